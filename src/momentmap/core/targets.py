"""The data moments that an estimation tries to match."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.counts import MOST_MOMENTS, require_at_most, require_sample_size
from momentmap.core.curves import Curve, curves_in, unfolded
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix, aligned, require_symmetric
from momentmap.core.names import listed, locate, require_distinct
from momentmap.core.results import Result, text_table
from momentmap.core.shares import Shares

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Targets(Result):
    """Data moments with their sampling covariance. Build them with `Targets.of`.

    Attributes:
        names: All the moments measured in the data.
        values: Their values.
        covariance: Their covariance, or None if it is unknown.
        targeted: The moments to match. The others only check the fit.
        observations: The size of the data's sample, which sets the weight of simulation error.
        definitions: How each moment was measured, to compare with the model's recipe.
        notes: What a reader of the estimates should know about these moments.
        clusters: How many independent clusters the covariance rests on, or None if that is unknown.
        shares: Each cluster's share in the moments' errors, if they were measured on a panel.
        patterns: The names of the moments that form curves; see `with_curves`.
        effective_clusters: For each moment of a panel, the number of like clusters that its standard error rests on.
    """

    names: tuple[str, ...]
    values: Array
    covariance: Array | None
    targeted: tuple[str, ...]
    observations: int | None = None
    definitions: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    clusters: int | None = None
    shares: Shares | None = None
    patterns: tuple[str, ...] = ()
    effective_clusters: Array | None = None

    @classmethod
    def of(
        cls,
        values: Mapping[str, float],
        *,
        std_errors: Mapping[str, float] | None = None,
        covariance: NamedMatrix | None = None,
        observations: int | None = None,
        definitions: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
        clusters: int | None = None,
        shares: Shares | None = None,
    ) -> Self:
        """Targets from named values, all of them targeted.

        `covariance` is a frame, or a dict of dicts, with the moments' names on both sides. Without it, `std_errors`
        give a diagonal covariance.
        """
        require_at_most(len(values), MOST_MOMENTS, "targets", "Use wider bins, or leave some out.")
        require_sample_size(observations)
        require_distinct(values.keys(), "moment", "the targets")
        values = {str(name): value for name, value in values.items()}  # as a model's labels become text
        names = tuple(values)
        numbers = frozen(list(values.values()))
        if not names:
            raise MomentmapError("There are no targets. Give at least one moment and its value.")
        _require(np.isfinite(numbers), names, "No finite value for", "Give one, or leave the moment out.")
        if clusters is not None and clusters < 2:
            raise MomentmapError(f"clusters is {clusters}, and a covariance takes at least two. Give their number.")
        matrix = None
        if covariance is not None:
            matrix = aligned(covariance, names, "the covariance")
        elif std_errors is not None:
            require_distinct(std_errors.keys(), "moment", "the standard errors")
            std_errors = dict(std_errors)
            errors = np.array(list(std_errors.values()), dtype=float)
            errors = errors[locate(names, list(std_errors), "moment", "the standard errors")]
            matrix = np.diag(errors * np.abs(errors))  # keeps a negative sign for the check below
        if matrix is not None:
            variances = np.diag(matrix)
            remedy = "Give a positive one, or leave the moment out."
            _require(np.isfinite(variances) & (variances > 0), names, "No positive standard error for", remedy)
            matrix = frozen(require_symmetric(matrix, names, "the covariance"))
        return cls(names, numbers, matrix, names, observations, dict(definitions or {}), tuple(notes), clusters, shares)

    def targeting(self, moments: Iterable[str]) -> Self:
        """The same data, with these moments or curves as the ones to match."""
        moments = unfolded(moments, {name: curve.moments for name, curve in self.curves.items()})
        require_distinct(moments, "moment", "the targeted moments")
        return replace(self, targeted=tuple(self.names[position] for position in self.positions(moments)))

    def with_values(self, values: Mapping[str, float]) -> Self:
        """The same targets and covariance, with other values for the moments named."""
        require_distinct(values.keys(), "moment", "the new values")
        numbers = self.values.copy()
        numbers[self.positions(values.keys())] = list(dict(values).values())
        _require(np.isfinite(numbers), self.names, "No finite value for", "Give one, or leave the moment out.")
        return replace(self, values=frozen(numbers), shares=None)

    def with_curves(self, patterns: str | Iterable[str]) -> Self:
        """The same targets, of which those named as in "wealth_{age}" form a curve along that index.

        The index is a number, or a range such as 23_25. With `*`, as in "*_{age}", each text in its place is a curve.
        """
        patterns = (patterns,) if isinstance(patterns, str) else tuple(patterns)
        curves_in(self.names, patterns)
        return replace(self, patterns=patterns)

    @property
    def curves(self) -> Mapping[str, Curve]:
        """By names such as "wealth by age"."""
        return curves_in(self.names, self.patterns)

    def positions(self, moments: Iterable[str]) -> list[int]:
        return locate(moments, self.names, "moment", "the targets")

    @property
    def std_errors(self) -> Array:
        return np.full(len(self.names), np.nan) if self.covariance is None else np.sqrt(np.diag(self.covariance))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"moment": self.names, "value": self.values, "std_error": self.std_errors})

    def summary(self) -> str:
        table = self.to_frame().assign(targeted=[name in self.targeted for name in self.names])
        return "\n".join([text_table(table), *(f"Note: {note}" for note in self.notes)])


def _require(holds: Iterable[bool], names: Sequence[str], fault: str, remedy: str) -> None:
    offenders = [name for name, fine in zip(names, holds, strict=True) if not fine]
    if offenders:
        raise MomentmapError(f"{fault} {listed(offenders)}. {remedy}")
