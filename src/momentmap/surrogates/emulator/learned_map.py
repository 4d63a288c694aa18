"""The emulator's settings, and the map that it learns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array, Indices, Mask, smallest
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.results import Result, text_table
from momentmap.surrogates.base import STARTS, Anchor, Focus, MomentMap
from momentmap.surrogates.coverage import require_independent
from momentmap.surrogates.emulator.descent import Schedule
from momentmap.surrogates.emulator.errors import MapErrors, Posterior, Surroundings
from momentmap.surrogates.emulator.interpolation import Interpolant, Judged, around_network, corrected, interpolant
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.learning import CROWD, Roles, regressed
from momentmap.surrogates.emulator.neighbours import nearest
from momentmap.surrogates.emulator.process import Design
from momentmap.surrogates.emulator.surface import Regression, Surface

if TYPE_CHECKING:
    import pandas as pd

NETWORK_FROM = 30  # draws for each parameter and one more: with fewer the process does better. Twice that if aimed
FEW, SPREAD_CENTRES = 1_500, 300  # centres of the process, which costs their cube: at most so many aimed, and spread
RETRAINING = 1.2  # the factor by which the aimed draws grow before the network learns them too
TRIALS = 15  # of the kernel
UNCORRECTED = 0.1  # the share of a network's error that is taken for noise
STEPS_PER_DRAW, FEWEST_STEPS, MOST_STEPS = 2.3, 1_000, 60_000
SETTLING_STEPS = 9_000
FIRST, LATER, LAST = (0.02, 0.01), (0.006, 0.01), (0.012, 0.003)  # the rate and kink of each training


@dataclass(frozen=True)
class Emulator:
    """One map for the whole box: a Gaussian process, which from many draws on corrects a network or a polynomial.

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
            with threadpool_limits(1):
                roles = Roles.of(training.usable, self.seed)
            memo[repr(self)] = self._learned(training, roles, self._first_training(training), None)
        learned: LearnedMap = memo[repr(self)]
        if len(learned.draws) < len(training):  # it was first asked for without the failed draws
            learned = memo[repr(self)] = replace(learned, draws=training)
        return learned

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> "MapFit":
        return self.learn(draws).fit(draws, focus, anchor)

    def interpolated(self, draws: Draws, kernel: Kernel, spread: int) -> "LearnedMap":
        """The map of a loop's solves, at once: the process alone. The first `spread` draws were a head start."""
        usable = draws.usable
        roles = Roles(*np.zeros((3, 0), dtype=bool)).extended(usable, draws.succeeded[:spread].sum())
        centres = np.flatnonzero(~roles.ignored)[-FEW:]
        with threadpool_limits(1):
            judged = interpolant(usable.points[centres], usable.values[centres], kernel)
        return self._map_of(draws, judged, roles, 0, ())

    def _learned(
        self, draws: Draws, roles: Roles, schedule: Schedule | None, earlier: "LearnedMap | None"
    ) -> "LearnedMap":
        """Without a schedule, the base stays as it was."""
        usable, base = draws.usable, None if earlier is None else earlier.base
        # The number of threads changes the last bits of a sum, and training makes those grow.
        with threadpool_limits(1):
            needed = NETWORK_FROM * (len(draws.space) + 1) * (2 if roles.aimed.any() else 1)
            if schedule is not None and (base is not None or np.sum(~roles.ignored) >= min(needed, FEW)):
                hidden = [self.units or min(16 * (len(draws.space) + 1), 96)] * self.layers
                base = regressed(usable, roles, hidden, schedule, self.seed, base)
            centres = _centres(roles)
            fitted = _corrected(usable, centres, roles, base, earlier) if len(centres) or base is None else base
        trained_on = earlier.trained_on if earlier and schedule is None else len(usable)
        return self._map_of(draws, fitted, roles, trained_on, earlier.lineage if earlier else ())

    def _map_of(
        self, draws: Draws, fitted: Interpolant | Surface, roles: Roles, trained_on: int, lineage: tuple[str, ...]
    ) -> "LearnedMap":
        usable, lineage = draws.usable, (*lineage, draws.usable.digest)
        if isinstance(fitted, Surface):
            misses = fitted.scaled(usable.points[roles.held_out]) - fitted.scale.forward(usable.values[roles.held_out])
            return LearnedMap(self, draws, fitted, roles, misses, UNCORRECTED, lineage, trained_on)
        # Far from its draws a process says little of a network's errors, which `Surroundings` judges better.
        witnesses = fitted.uncertainty.witnesses if fitted.surface.base is None or roles.aimed.any() else None
        nugget = float(
            np.median(fitted.process.nuggets).clip(*((0, None) if witnesses is not None else (1e-7, UNCORRECTED)))
        )
        return LearnedMap(self, draws, fitted.surface, roles, fitted.misses, nugget, lineage, trained_on, witnesses)

    def _first_training(self, draws: Draws) -> Schedule:
        return Schedule(self.steps or min(FEWEST_STEPS + int(STEPS_PER_DRAW * len(draws.usable)), MOST_STEPS), *FIRST)


@dataclass(frozen=True, repr=False, eq=False)
class LearnedMap(Result):
    """A model's moments and outcomes at any parameters, from `Emulator.learn` or `load_map`. It serves as a surrogate.

    Attributes:
        emulator: Its settings.
        draws: All that it was learned from, the failed ones too.

    The other fields are the library's own. The base has learned the first `trained_on` usable draws, and `lineage` has
    their digest at each stage of learning. `misses` are the errors at the `witnesses` among the process's centres, or
    without those at the held-out draws.
    """

    emulator: Emulator
    draws: Draws
    surface: Surface
    roles: Roles
    misses: Array
    nugget: float
    lineage: tuple[str, ...]
    trained_on: int = 0
    witnesses: Indices | None = None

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
        return self.grown(draws, 0, steps)

    def grown(self, draws: Draws, spread: int, steps: int | None = None) -> "LearnedMap":
        """The same, where the first `spread` of the draws cover the box, and only the rest were aimed."""
        joined, schedule = self.draws.joined(draws), None
        if self.base is None:
            schedule = self.emulator._first_training(joined)
        elif steps or self.roles.aimed.sum() + len(draws) > RETRAINING * self.roles.aimed[: self.trained_on].sum() + 50:
            steps = steps or min(max(len(joined), FEWEST_STEPS), 2 * FEWEST_STEPS, self.emulator.steps or MOST_STEPS)
            schedule = Schedule(steps, *LATER)
        return self.emulator._learned(
            joined, self.roles.extended(joined.usable, draws.succeeded[:spread].sum()), schedule, self
        )

    def settled(self) -> "LearnedMap":
        """The map after a long training on the same draws, which is worth its time once no more are to come.

        After many spread draws the first training was as long, and another gains nothing.
        """
        if "network" not in self._learners or STEPS_PER_DRAW * np.sum(~self.roles.aimed) > SETTLING_STEPS:
            return self
        steps = min(int(2 * STEPS_PER_DRAW * len(self.draws)), SETTLING_STEPS, self.emulator.steps or MOST_STEPS)
        return self.emulator._learned(self.draws, self.roles, Schedule(steps, *LAST), self)

    def to_frame(self) -> "pd.DataFrame":
        """For each moment and outcome: what gives it, and its median error and its spread over the box."""
        import pandas as pd

        usable, scale = self.draws.usable, self.surface.scale
        fitted = self.surface.scaled(self._witness_points)
        errors = np.abs(scale.backward(fitted + self.misses)[0] - scale.backward(fitted)[0])
        return pd.DataFrame(
            {
                "moment": usable.names,
                "learned_by": self._learners,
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

    @cached_property
    def judged(self) -> Judged:
        if self.witnesses is not None:
            return Interpolant(
                self.surface, Posterior(self.surface.processes[-1], self.witnesses, not self.roles.aimed.any())
            )
        points, roles = self.draws.usable.points, self.roles
        fitted = np.asfortranarray(points[~roles.ignored])
        return Judged(self.surface, Surroundings(fitted, points[roles.held_out], self.misses, self.nugget))

    @property
    def base(self) -> Surface | None:
        """The network or polynomial alone, if there were draws enough for one."""
        return None if self.surface.base is None else replace(self.surface, processes=())

    @property
    def design(self) -> tuple[Design, float]:
        """The process by which to judge what a further draw would tell, and a nugget that is typical of the names."""
        if self.surface.processes and self.surface.processes[-1].nuggets.any():
            return self.surface.processes[-1].design, self.nugget
        return around_network(self.draws.usable.points[: 10 * len(self.draws.space)]), UNCORRECTED

    def errors_at(self, points: Array, values: Array) -> MapErrors:
        return self.judged.errors_at(points, values)

    def is_surrounded(self, points: Array) -> Mask:
        """Whether most of the draws nearest to each of these points were aimed there."""
        if not self.roles.aimed.any():
            return np.zeros(len(points), dtype=bool)
        fitted = ~self.roles.ignored
        return self.roles.aimed[fitted][nearest(points, self.draws.usable.points[fitted], CROWD)[0]].mean(axis=1) > 0.5

    @property
    def _learners(self) -> list[str]:
        if not isinstance(base := self.surface.base, Regression):
            return ["process"] * len(self.draws.names)
        return ["polynomial" if each else "network" for each in base.polynomial]

    @property
    def _witness_points(self) -> Array:
        if self.witnesses is None:
            return self.draws.usable.points[self.roles.held_out]
        return self.surface.processes[-1].design.centres[self.witnesses]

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


def _centres(roles: Roles) -> Indices:
    """All of a few draws. Of more, the aimed ones and some others: the rest would slow the map and tell it little."""
    centres = np.flatnonzero(~roles.ignored)
    if len(centres) <= FEW or not roles.aimed.any():
        return centres[: FEW * (len(centres) <= FEW)]
    aimed, spread = centres[roles.aimed[centres]][-FEW:], centres[~roles.aimed[centres]]
    return np.sort(np.append(aimed, spread[np.argsort(~roles.held_out[spread], kind="stable")][:SPREAD_CENTRES]))


def _corrected(
    draws: Draws, centres: Indices, roles: Roles, base: Surface | None, earlier: LearnedMap | None
) -> Interpolant:
    points, values = draws.points[centres], draws.values[centres]
    if base is not None:
        return corrected(base, points, values, np.flatnonzero(roles.held_out[centres]))
    kernel = Kernel.untuned(len(draws.space)) if earlier is None else earlier.design[0].kernel
    return interpolant(points, values, kernel, trials=TRIALS)


def require_draws(parameters: int, draws: int) -> None:
    if draws < (needed := 2 * parameters + 3):
        raise MomentmapError(
            f"A map of {parameters} parameters needs at least {needed} usable draws that differ, and there are "
            f"{draws}. Simulate more: a hundred for each parameter is a good start."
        )
