"""Units followed over time: the one form that real and simulated data both take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate, require_distinct
from momentmap.core.results import Result
from momentmap.moments.layout import Grid, Ragged

if TYPE_CHECKING:
    import pandas as pd

IDENTIFIERS = ("unit", "time")


@dataclass(frozen=True, repr=False, eq=False)
class Panel(Result):
    """Named columns over units and periods. Build one with `Panel.balanced` or `Panel.from_frame`.

    Attributes:
        columns: The numeric columns, a value a row, sorted by unit and then time. NaN is a missing value.
        labels: The text columns, for fixed effects and splits. The empty text is a missing label.
        weight: The survey weight of each row, or None if all rows count alike.
        cluster: The group within which rows may be correlated, or None if that is the unit.
    """

    columns: Mapping[str, Array]
    _layout: Grid | Ragged
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    weight: Array | None = None
    cluster: NDArray[Any] | None = None

    @classmethod
    def balanced(cls, columns: Mapping[str, ArrayLike], *, weight: ArrayLike | None = None) -> Self:
        """A panel from arrays of shape (units, periods). C-ordered float arrays are shared, not copied."""
        _require_usable_names(list(columns))
        tables = {name: np.asarray(values, dtype=np.float64) for name, values in columns.items()}
        shapes = {name: table.shape for name, table in tables.items()}
        if weight is not None:
            shapes["the weight"] = np.shape(weight)
        shape = next(iter(shapes.values()), ())
        if len(set(shapes.values())) != 1 or len(shape) != 2 or 0 in shape:
            found = listed(f"{name} {found}" for name, found in shapes.items()) or "no columns"
            raise MomentmapError(f"A balanced panel needs arrays of one shape, (units, periods), but got {found}.")
        flat = {name: _read_only(table.reshape(-1)) for name, table in tables.items()}
        return cls(flat, Grid(*shape), weight=None if weight is None else _checked_weight(np.ravel(weight)))

    @classmethod
    def from_frame(
        cls,
        frame: "pd.DataFrame",
        *,
        unit: str,
        time: str | None,
        weight: str | None = None,
        cluster: str | None = None,
    ) -> Self:
        """A panel from a frame with a row for each unit and period, in any order.

        `time` counts whole periods, such as years; it is None for a cross-section. The other arguments name columns
        too. Columns that are not numeric become labels.
        """
        frame = frame.rename(columns=str)
        require_distinct(frame.columns, "column", "the panel")
        if frame.empty:
            raise MomentmapError("The panel has no rows. Check the file, and any screens applied to it.")
        roles = {"unit": unit, "time": time, "weight": weight, "cluster": cluster}
        given = {role: _complete_column(frame, name, role) for role, name in roles.items() if name is not None}
        periods = _whole_periods(given["time"]) if time is not None else np.zeros(len(frame), dtype=np.intp)
        order = np.lexsort((periods, given["unit"].factorize(sort=True)[0]))
        layout = Ragged(given["unit"].to_numpy()[order], periods[order])
        _require_single_rows(layout)

        rest = frame.drop(columns=list({given[role].name for role in given.keys() - {"cluster"}}))
        _require_usable_names(list(rest.columns))
        columns, labels = {}, {}
        for name, column in rest.infer_objects().items():
            if column.dtype.kind in "fiub":
                columns[name] = _read_only(column.to_numpy(dtype=np.float64, na_value=np.nan)[order])
            else:
                labels[name] = _read_only(column.astype("string").fillna("").to_numpy(dtype=object)[order])
        weights = _checked_weight(given["weight"].to_numpy()[order]) if weight is not None else None
        clusters = given["cluster"].to_numpy()[order] if cluster is not None else None
        return cls(columns, layout, labels, weights, clusters)

    def __len__(self) -> int:
        return len(self._layout)

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._spellings

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A numeric column, a label column, `"unit"` or `"time"`."""
        if name not in self:
            locate([name], list(self._spellings.values()), "column", "the panel")
        name = self._spellings[canonical(name)]
        if name in IDENTIFIERS:
            return getattr(self._layout, name)
        return self.columns[name] if name in self.columns else self.labels[name]

    @property
    def unit(self) -> NDArray[Any]:
        return self._layout.unit

    @property
    def time(self) -> Indices:
        return self._layout.time

    def lag(self, values: Array, periods: int = 1) -> Array:
        """For each row, the entry of `values` for the same unit `periods` earlier; NaN if there is no such row."""
        if periods < 1:
            raise MomentmapError(f"A lag of {periods} periods is not a lag. Give 1 or more.")
        return self._layout.lag(values, periods)

    def codes(self, name: str) -> Indices:
        """The distinct values of a column numbered from zero, with -1 where it is missing."""
        if canonical(name) == "unit":
            return self._layout.codes
        values = self[name]
        present = values != "" if values.dtype == object else ~np.isnan(values)
        codes = np.full(len(self), -1)
        codes[present] = np.unique(values[present], return_inverse=True)[1]
        return codes

    def where(self, keep: ArrayLike) -> Self:
        """The rows where `keep` is true. The others are gone: no lag reaches them."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != (len(self),):
            raise MomentmapError(f"Give one true or false for each of the {len(self):,} rows, as in panel.time > 1990.")
        if not keep.any():
            raise MomentmapError("No row of the panel is left. Choose a wider condition.")
        return type(self)(
            {name: _read_only(values[keep]) for name, values in self.columns.items()},
            Ragged(self.unit[keep], self.time[keep]),
            {name: _read_only(values[keep]) for name, values in self.labels.items()},
            None if self.weight is None else self.weight[keep],
            None if self.cluster is None else self.cluster[keep],
        )

    def split(self, by: str) -> dict[str, Self]:
        """A panel for each value of a column. A row where it is missing is in none of them."""
        codes, values = self.codes(by), self[by]
        parts = {}
        for code in range(codes.max() + 1):
            members = codes == code
            value = values[members.argmax()]
            parts[f"{value:.15g}" if isinstance(value, float) else str(value)] = self.where(members)
        return parts

    def to_frame(self) -> "pd.DataFrame":
        """The columns `unit` and `time`, the panel's own, then `weight` and `cluster` if it has them."""
        import pandas as pd

        design = {name: getattr(self, name) for name in ("weight", "cluster") if getattr(self, name) is not None}
        return pd.DataFrame({"unit": self.unit, "time": self.time, **self.columns, **self.labels, **design})

    def summary(self) -> str:
        return (
            f"Panel of {len(self):,} rows: {self._layout.codes[-1] + 1:,} units, periods {self.time.min()} to "
            f"{self.time.max()}. Columns: {listed([*self.columns, *self.labels])}."
        )

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {canonical(name): name for name in (*self.columns, *self.labels, *IDENTIFIERS)}


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def _require_usable_names(names: list[str]) -> None:
    require_distinct(names, "column", "the panel")
    taken = [name for name in names if canonical(name) in IDENTIFIERS]
    if taken:
        raise MomentmapError(f"'unit' and 'time' name a panel's identifiers. Rename the column {listed(taken)}.")


def _complete_column(frame: "pd.DataFrame", name: str, role: str) -> "pd.Series":
    column = frame.iloc[:, locate([name], list(frame.columns), "column", "the panel")[0]]
    if column.isna().any():
        raise MomentmapError(
            f"The {role} column '{name}' is missing in {column.isna().sum():,} rows. Fill them in or drop them."
        )
    return column


def _whole_periods(column: "pd.Series") -> Indices:
    import pandas as pd

    numbers = pd.to_numeric(column if column.dtype.kind in "fiu" else column.astype(str), errors="coerce")
    whole = (numbers % 1 == 0).fillna(False).to_numpy(dtype=bool)
    if not whole.all():
        raise MomentmapError(
            f"The time column '{column.name}' holds '{column[~whole].iloc[0]}'. Give whole numbers that rise by one "
            "each period, such as years."
        )
    return numbers.to_numpy(dtype=np.intp)


def _require_single_rows(layout: Ragged) -> None:
    repeats = np.flatnonzero((np.diff(layout.codes) == 0) & (np.diff(layout.time) == 0))
    if len(repeats):
        pairs = dict.fromkeys(f"{layout.unit[row]} in {layout.time[row]}" for row in repeats)
        raise MomentmapError(
            f"The panel has duplicate rows for {listed(pairs, 8)}. Keep one row for each unit and period."
        )


def _checked_weight(values: NDArray[Any]) -> Array:
    if values.dtype.kind not in "fiub" or not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise MomentmapError("Weights must be finite numbers, none negative and some positive. Mend or drop the rest.")
    return _read_only(values.astype(np.float64, copy=False))
