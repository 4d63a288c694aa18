"""The emulator's settings, and the map that it learns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array, Mask, smallest
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.results import Result, text_table
from momentmap.surrogates.base import STARTS, Anchor, Focus, MomentMap
from momentmap.surrogates.coverage import require_independent
from momentmap.surrogates.emulator.correction import NUGGETS, count_within, decay, nearest, unknown
from momentmap.surrogates.emulator.descent import Schedule
from momentmap.surrogates.emulator.learning import CROWD, Roles, learn
from momentmap.surrogates.emulator.surface import Surface

if TYPE_CHECKING:
    import pandas as pd

WITNESSES = 16  # the held-out draws from which the error at a point is judged
POOLED = 3.0  # lengths of the kernel, within which the map averages a simulation's roughness over the draws
MOST_POOLING = 10.0
STEPS_PER_DRAW, FEWEST_STEPS, MOST_STEPS = 2.3, 1_000, 60_000
SETTLING_STEPS = 9_000
FIRST, LATER, LAST = (0.02, 0.01), (0.006, 0.01), (0.012, 0.003)  # the rate and kink of each training


@dataclass(frozen=True)
class Emulator:
    """One map for the whole box: a neural network or a polynomial for each moment, and a kernel correction.

    Attributes:
        layers: The network's hidden layers.
        units: In each layer; by default 96, and fewer for under five parameters.
        steps: Of training; by default 1,000 and 2.3 more for each draw, up to 60,000.
        seed: Of the first weights, and of which draws are held out.
    """

    layers: int = 4
    units: int | None = None
    steps: int | None = None
    seed: int = 0

    refits: ClassVar[int] = 0

    def __post_init__(self) -> None:
        limits = {"layers": (1, 12), "units": (1, 512), "steps": (1, 1_000_000), "seed": (0, 2**32)}
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if value is None and name in ("units", "steps"):
                continue
            if not (isinstance(value, int | np.integer) and least <= value <= most):
                raise MomentmapError(
                    f"The emulator's {name} is {value!r}. Give a whole number from {least} to {most:,}."
                )

    def learn(self, training: Draws) -> "LearnedMap":
        """The map of these draws. It is learned once, and kept with them for as long as they live."""
        if not isinstance(training, Draws):
            raise MomentmapError(f"The draws are a {type(training).__name__}. Make them with simulate or read_draws.")
        memo = training.usable.memo
        if repr(self) not in memo:
            require_draws(len(training.space), len(np.unique(training.usable.theta[:10_000], axis=0)))
            require_independent(training.usable)
            steps = self.steps or min(FEWEST_STEPS + int(STEPS_PER_DRAW * len(training.usable)), MOST_STEPS)
            with threadpool_limits(1):
                roles = Roles.of(training.usable, self.seed)
            memo[repr(self)] = self._learned(training, roles, Schedule(steps, *FIRST), None)
        learned: LearnedMap = memo[repr(self)]
        if len(learned.draws) < len(training):  # it was first asked for without the failed draws
            learned = memo[repr(self)] = replace(learned, draws=training)
        return learned

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> "MapFit":
        return self.learn(draws).fit(draws, focus, anchor)

    def _learned(self, draws: Draws, roles: Roles, schedule: Schedule, earlier: "LearnedMap | None") -> "LearnedMap":
        hidden = [self.units or min(16 * (len(draws.space) + 1), 96)] * self.layers
        start = earlier.surface if earlier else None
        # The number of threads changes the last bits of a sum, and training makes those grow.
        with threadpool_limits(1):
            surface, misses, nugget = learn(draws.usable, roles, hidden, schedule, self.seed, start)
        lineage = (*(earlier.lineage if earlier else ()), draws.usable.digest)
        return LearnedMap(self, draws, surface, roles, misses, nugget, lineage)


class MapErrors(NamedTuple):
    """What the map may get wrong at some points.

    Attributes:
        levels: Likely errors of the values, as [point, witness, name]. Each is the error at a held-out draw nearby,
            rescaled for how well the draws surround this point and that one.
        slopes: [point, parameter, parameter]. An error e in a value goes with an error in its gradient whose
            covariance is e² times this.
    """

    levels: Array
    slopes: Array


@dataclass(frozen=True, repr=False, eq=False)
class LearnedMap(Result):
    """A model's moments and outcomes at any parameters, from `Emulator.learn` or `load_map`. It serves as a surrogate.

    Attributes:
        emulator: Its settings.
        draws: All that it was learned from, the failed ones too.

    The other fields are the library's own. `lineage` has the digest of the usable draws at each stage of learning.
    """

    emulator: Emulator
    draws: Draws
    surface: Surface
    roles: Roles
    misses: Array
    nugget: float
    lineage: tuple[str, ...]

    refits: ClassVar[int] = 0

    def moments(self, theta: Mapping[str, float]) -> dict[str, float]:
        """The moments and outcomes at these parameters."""
        return dict(zip(self.draws.names, self.surface(self._point(theta))[0][0].tolist(), strict=True))

    def jacobian(self, theta: Mapping[str, float]) -> "pd.DataFrame":
        """Their derivatives, with a row for each and a column for each parameter."""
        import pandas as pd

        space = self.draws.space
        return pd.DataFrame(self.surface(self._point(theta))[1][0] / space.width, self.draws.names, space.names)

    def errors(self, theta: Mapping[str, float]) -> dict[str, float]:
        """Their root mean square errors, judged from draws nearby that the map has not seen."""
        point = self._point(theta)
        levels = self.errors_at(point, self.surface(point)[0]).levels[0]
        return dict(zip(self.draws.names, np.sqrt(np.mean(levels**2, axis=0)).tolist(), strict=True))

    def extended(self, draws: Draws, *, steps: int | None = None) -> "LearnedMap":
        """The map that has also learned these further draws of the model, and is most accurate near them.

        Args:
            steps: Of further training; by default one for each draw, from 1,000 to 2,000, and at most the emulator's.
        """
        joined = self.draws.joined(draws)
        steps = steps or min(max(len(joined), FEWEST_STEPS), 2 * FEWEST_STEPS, self.emulator.steps or MOST_STEPS)
        return self.emulator._learned(joined, self.roles.extended(joined.usable), Schedule(steps, *LATER), self)

    def settled(self) -> "LearnedMap":
        """The map after a long training on the same draws, which is worth its time once no more are to come.

        After many spread draws the first training was as long, and another gains nothing.
        """
        if self.surface.polynomial.all() or STEPS_PER_DRAW * np.sum(~self.roles.aimed) > SETTLING_STEPS:
            return self
        steps = min(int(2 * STEPS_PER_DRAW * len(self.draws)), SETTLING_STEPS, self.emulator.steps or MOST_STEPS)
        return self.emulator._learned(self.draws, self.roles, Schedule(steps, *LAST), self)

    def to_frame(self) -> "pd.DataFrame":
        """For each moment and outcome: what gives it, and its median error and its spread over the box."""
        import pandas as pd

        usable, scale = self.draws.usable, self.surface.scale
        true = usable.values[self.roles.held_out]
        errors = np.abs(scale.backward(scale.forward(true) + self.misses)[0] - true)
        return pd.DataFrame(
            {
                "moment": usable.names,
                "learned_by": np.where(self.surface.polynomial, "polynomial", "network"),
                "median_error": np.median(errors, axis=0),
                "spread": usable.spreads,
            }
        )

    def summary(self) -> str:
        lines = [
            f"This is {self}. Its errors are measured on {len(self.misses):,} of them.",
            text_table(self.to_frame()),
        ]
        if ignored := int(self.roles.ignored.sum()):
            lines.append(f"{ignored:,} draws are not fitted: they repeat another, or lie over 1,000 spreads out.")
        return "\n".join(lines)

    def __str__(self) -> str:
        return f"the emulator's map of {len(self.draws.usable):,} draws"

    def learn(self, training: Draws) -> "LearnedMap":
        """Itself, once it is certain that it was learned from these draws."""
        if training.usable.digest not in self.lineage:
            raise MomentmapError(
                "The map was learned from other draws than this training set. Give its own, which are its `draws`, "
                "or learn a map of these."
            )
        return self

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> "MapFit":
        return MapFit(self.learn(draws), focus)

    def errors_at(self, points: Array, values: Array) -> MapErrors:
        """At points of the unit cube, where the map has these values."""
        variances, slopes = self._unknown(points)
        witnesses = nearest(points, self._witness_points, WITNESSES)[0]
        stretch = self.surface.scale.backward(self.surface.scale.forward(values))[1] * np.sqrt(variances)[:, None]
        roughness = min(np.log10(self.nugget / NUGGETS[0]), 1.0) if self.roles.aimed.any() else 0.0
        if roughness:
            variances = variances * self._pooling(points) ** roughness
        return MapErrors(self._surprises[witnesses] * stretch[:, None, :], slopes / variances[:, None, None])

    def is_surrounded(self, points: Array) -> Mask:
        """Whether most of the draws nearest to each of these points were aimed there."""
        if not self.roles.aimed.any():
            return np.zeros(len(points), dtype=bool)
        return self.roles.aimed[~self.roles.ignored][nearest(points, self._fitted_points, CROWD)[0]].mean(axis=1) > 0.5

    def _unknown(self, points: Array) -> tuple[Array, Array]:
        # A held-out draw is judged without itself. So that like is set against like, any point loses its nearest draw.
        places = nearest(points, self._fitted_points, self._neighbours + 1)[0]
        return unknown(points, self._fitted_points[places[:, 1:]], self.nugget)

    def _pooling(self, points: Array) -> Array:
        """How many times more draws the map averages over than the few from which its slopes are judged."""
        near = count_within(points, self._fitted_points, POOLED / decay(points.shape[1]))
        return np.clip(near / self._neighbours, 1, MOST_POOLING)

    @property
    def _neighbours(self) -> int:
        return 2 * len(self.draws.space) + 10

    @cached_property
    def _fitted_points(self) -> Array:
        return np.asfortranarray(self.draws.usable.points[~self.roles.ignored])

    @cached_property
    def _witness_points(self) -> Array:
        return self.draws.usable.points[self.roles.held_out]

    @cached_property
    def _surprises(self) -> Array:
        """The misses, each over the size that its place among the draws leads one to expect."""
        return self.misses / np.sqrt(self._unknown(self._witness_points)[0])[:, None]

    def _point(self, theta: Mapping[str, float]) -> Array:
        return self.draws.space.to_unit(self.draws.space.vector(theta))[None]


@dataclass(frozen=True)
class MapFit:
    """A `Fit`: the one map, whatever the targets."""

    learned: LearnedMap
    focus: Focus
    shortage: ClassVar[str] = ""

    @property
    def map(self) -> MomentMap:
        return self.learned.surface

    @property
    def starts(self) -> Array:
        draws = self.learned.draws.usable
        return draws.points[smallest(self.focus.objectives(draws), STARTS)]

    def held_out_errors(self, point: Array) -> Array:
        return self.learned.errors_at(point[None], self.map(point[None])[0]).levels[0]


def require_draws(parameters: int, draws: int) -> None:
    if draws < (needed := 2 * parameters + 3):
        raise MomentmapError(
            f"A map of {parameters} parameters needs at least {needed} usable draws that differ, and there are "
            f"{draws}. Simulate more: a hundred for each parameter is a good start."
        )
