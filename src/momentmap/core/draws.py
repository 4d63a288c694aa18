"""A model's moments at many parameter vectors: a training set or a validation set."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array, Indices, Mask, frozen
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds, ParameterSpace
from momentmap.core.results import Result

if TYPE_CHECKING:
    import pandas as pd

FAILURE = "failure"


@dataclass(frozen=True, repr=False, eq=False)
class Draws(Result):
    """Parameter vectors with their moments. `simulate` and `read_draws` make them.

    Attributes:
        space: The parameters and their bounds.
        theta: The parameters, as [draw, parameter].
        names: The moments and outcomes.
        values: Their values, as [draw, name].
        failures: Why each draw is left out; empty for one that is used.
        outcomes: The names that are never targeted.
        jacobians: For a validation set, the true derivatives as [draw, name, parameter].
        observations: The size of the simulated sample behind each draw, if that matters.
        definitions: How each moment was measured, if by a recipe.
        model_hash: The fingerprint of the model that was solved, if it is known.
        doubts: Why no surrogate's estimate on these draws is to be trusted.
        scales: By which each name is weighed where targets have no errors, if not by its spread.
    """

    space: ParameterSpace
    theta: Array
    names: tuple[str, ...]
    values: Array
    failures: NDArray[np.object_]
    outcomes: tuple[str, ...] = ()
    jacobians: Array | None = None
    observations: int | None = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    model_hash: str = ""
    doubts: tuple[str, ...] = ()
    scales: Array | None = None

    def __len__(self) -> int:
        return len(self.theta)

    @property
    def moments(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.outcomes)

    @cached_property
    def succeeded(self) -> Mask:
        return np.asarray(self.failures == "", dtype=bool)

    @cached_property
    def points(self) -> Array:
        """The parameters in the unit cube."""
        return frozen(self.space.to_unit(self.theta))

    @cached_property
    def by_name(self) -> Array:
        """The values as [name, draw], in which one moment is quick to scan."""
        return frozen(np.ascontiguousarray(self.values.T))

    @cached_property
    def squared_norms(self) -> Array:
        """Of the points."""
        return frozen(np.einsum("dp,dp->d", self.points, self.points))

    @cached_property
    def extremes(self) -> Array:
        """Each name's lowest value, and its highest."""
        return frozen([self.by_name.min(axis=1), self.by_name.max(axis=1)])

    @cached_property
    def spreads(self) -> Array:
        """A positive scale for each name, which neither a few huge values nor a pile at zero sets: the mean gap to
        the median, with the largest twentieth of the gaps cut down to the rest."""
        gaps = np.abs(self.by_name - np.median(self.by_name, axis=1, keepdims=True))
        return frozen([np.minimum(row, np.quantile(row[row > 0], 0.95)).mean() if row.any() else 1.0 for row in gaps])

    @cached_property
    def usable(self) -> Self:
        return self if self.succeeded.all() else self.rows(self.succeeded)

    @cached_property
    def digest(self) -> str:
        """A hash of the contents, the same wherever they came from."""
        content = hashlib.sha256(repr((self.space, self.names, self.outcomes)).encode())
        for array in (self.theta, self.succeeded, self.usable.values):
            content.update(np.ascontiguousarray(array).tobytes())
        return content.hexdigest()[:16]

    @cached_property
    def memo(self) -> dict[str, Any]:
        """Where a surrogate keeps what it learns from these draws for every target."""
        return {}

    def rows(self, chosen: Indices | Mask | slice) -> Self:
        jacobians = None if self.jacobians is None else self.jacobians[chosen]
        return replace(
            self,
            theta=self.theta[chosen],
            values=self.values[chosen],
            failures=self.failures[chosen],
            jacobians=jacobians,
        )

    def within(self, constraints: Sequence[str]) -> Self:
        """Those that meet these constraints, which every estimate on them then keeps."""
        space = ParameterSpace.from_bounds(self.space.bounds, constraints)
        if not space.constraints or space == self.space:
            return self
        if not (space.allows(self.theta) & self.succeeded).any():
            raise MomentmapError(f"No draw meets the constraints: {'; '.join(space.constraints)}. Check their signs.")
        return replace(self.rows(space.allows(self.theta)), space=space)

    def joined(self, other: "Draws") -> Self:
        """These draws and then those, which are matched by name."""
        places = locate(self.space.names, other.space.names, "parameter", "the further draws")
        locate(other.space.names, self.space.names, "parameter", "the earlier draws")
        theta, values = other.theta[:, places], np.full((len(other), len(self.names)), np.nan)
        if np.any(np.abs(self.space.to_unit(theta) - 0.5) > 0.5 + 1e-9):
            raise MomentmapError(
                "Some of the further draws lie outside the bounds of the earlier ones. Leave them out."
            )
        if other.succeeded.any():
            values = other.values[:, locate(self.names, other.names, "moment", "the further draws")]
        return replace(
            self,
            theta=frozen(np.vstack([self.theta, theta])),
            values=frozen(np.vstack([self.values, values])),
            failures=np.concatenate([self.failures, other.failures]),
            jacobians=None,
        )

    def screened(self, plausible: Bounds) -> Self:
        """The same draws, with a reason to leave out each that has an undefined or an implausible value."""
        failures = self.failures.copy()
        for name, column in zip(self.names, self.values.T, strict=True):
            failures[(failures == "") & ~np.isfinite(column)] = f"{name} is undefined"
        columns = locate(plausible, self.names, "moment", "the plausible ranges")
        for column, (low, high) in zip(columns, plausible.values(), strict=True):
            values, name = self.values[:, column], self.names[column]
            failures[(failures == "") & (values < low)] = f"outlier: {name} is below {low:g}"
            failures[(failures == "") & (values > high)] = f"outlier: {name} is above {high:g}"
        return replace(self, failures=failures)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(np.hstack([self.theta, self.values]), columns=[*self.space.names, *self.names])
        return frame.assign(**{FAILURE: self.failures})

    def summary(self) -> str:
        reasons = Counter(self.failures[~self.succeeded]).most_common()
        lines = [
            f"{len(self):,} draws of {len(self.space)} parameters and {len(self.moments)} moments; "
            f"{len(self) - len(self.usable):,} left out"
        ]
        lines += [f"  {count:,}: {reason}" for reason, count in reasons[:8]]
        if len(reasons) > 8:
            lines.append(f"  {sum(count for _, count in reasons[8:]):,}: other reasons")
        return "\n".join(lines)
