"""Units followed over time: the one form that real and simulated data both take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate, require_distinct
from momentmap.core.results import Result
from momentmap.moments.cells import is_code, require_exact
from momentmap.moments.layout import Grid, Ragged
from momentmap.moments.weighted import average
from momentmap.moments.weights import WeightType, are_counts, checked_weight, expansion

if TYPE_CHECKING:
    import pandas as pd

IDENTIFIERS = ("unit", "time")
CLUSTERS = ("cluster", "second_cluster")


@dataclass(frozen=True, repr=False, eq=False)
class Panel(Result):
    """Named columns over units and periods. Build one with `Panel.balanced` or `Panel.from_frame`.

    Attributes:
        columns: The numeric columns, a value a row, sorted by unit and then time. NaN is a missing value.
        labels: The text columns, for fixed effects and splits. The empty text is a missing label.
        weight: The survey weight of each row, or None if all rows count alike. A row of weight zero is not in the
            sample, though a lag can reach it.
        cluster: The group within which rows may be correlated, or None if that is the unit.
        second_cluster: A second such group, for clustering in two ways.
        serial_lags: How many periods apart rows may be correlated, for Newey-West errors. See `clustered`.
        is_expanded: Whether the rows were repeated by their counts.
    """

    columns: Mapping[str, Array]
    _layout: Grid | Ragged
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    weight: Array | None = None
    cluster: NDArray[Any] | None = None
    second_cluster: NDArray[Any] | None = None
    serial_lags: int | None = None
    is_expanded: bool = False

    def __post_init__(self) -> None:
        lags = self.serial_lags
        if lags is not None and (isinstance(lags, bool) or not isinstance(lags, int | np.integer) or lags < 0):
            raise MomentmapError(f"serial_lags is {lags!r}. Give a whole number of periods, 0 or more.")

    @classmethod
    def balanced(
        cls, columns: Mapping[str, ArrayLike], *, weight: ArrayLike | None = None, weight_type: WeightType = "sampling"
    ) -> Self:
        """A panel from arrays of shape (units, periods). Masked cells are missing. Plain float arrays are shared."""
        _require_usable_names(list(columns))
        tables = {name: _unmasked(values, np.nan) for name, values in columns.items()}
        shapes = {name: table.shape for name, table in tables.items()}
        if weight is not None:
            shapes["the weight"] = np.shape(weight)
        shape = next(iter(shapes.values()), ())
        if len(set(shapes.values())) != 1 or len(shape) != 2 or 0 in shape:
            found = listed(f"{name} {found}" for name, found in shapes.items()) or "no columns"
            raise MomentmapError(f"A balanced panel needs arrays of one shape, (units, periods), but got {found}.")
        flat = {name: table.reshape(-1) for name, table in tables.items()}
        labels = {name: _read_only(flat.pop(name).astype(str).astype(object)) for name in tables if is_code(flat[name])}
        numbers = {name: _read_only(values.astype(np.float64, copy=False)) for name, values in flat.items()}
        weights = None if weight is None else _read_only(checked_weight(_unmasked(weight, 0).ravel()))
        return cls(numbers, Grid(*shape), labels, weights).weighted_as(weight_type)

    @classmethod
    def from_frame(
        cls,
        frame: "pd.DataFrame",
        *,
        unit: str | None,
        time: str | None,
        weight: str | None = None,
        cluster: str | Sequence[str] | None = None,
        serial_lags: int | None = None,
        weight_type: WeightType = "sampling",
    ) -> Self:
        """A panel from a frame with a row for each unit and period, in any order.

        `time` counts whole periods, such as years; it is None for a cross-section. Without a `unit` the rows are
        one time series, or, without `time` too, each is a unit. `cluster` and `serial_lags` are as in `clustered`.
        Columns that are not numeric become labels, and so do identifiers that a float would round. For `weight_type`
        see `weighted_as`.
        """
        frame = frame.rename(columns=str)
        require_distinct(frame.columns, "column", "the panel")
        if frame.empty:
            raise MomentmapError("The panel has no rows. Check the file, and any screens applied to it.")
        roles = {"unit": unit, "time": time, "weight": weight, **cluster_roles(cluster)}
        given = {role: _complete_column(frame, name, role) for role, name in roles.items() if name is not None}
        for role in given.keys() - {"time", "weight"}:
            require_exact(given[role].to_numpy(), str(given[role].name))
        periods = _whole_periods(given["time"]) if time is not None else np.zeros(len(frame), dtype=np.intp)
        if unit is None:
            units = ranks = np.arange(len(frame)) if time is None else np.zeros(len(frame), dtype=np.intp)
        else:
            units, ranks = given["unit"].to_numpy(), given["unit"].factorize(sort=True)[0]
        order = np.lexsort((periods, ranks))
        layout = Ragged(units[order], periods[order])
        _require_single_rows(layout)

        rest = frame.drop(columns=list({given[role].name for role in given.keys() - set(CLUSTERS)}))
        _require_usable_names(list(rest.columns))
        columns, labels = {}, {}
        for name, column in rest.infer_objects().items():
            if column.dtype.kind in "fiub" and not (column.dtype.kind in "iu" and is_code(column.dropna().to_numpy())):
                columns[name] = _read_only(column.to_numpy(dtype=np.float64, na_value=np.nan)[order])
            else:
                labels[name] = _read_only(column.astype("string").fillna("").to_numpy(dtype=object)[order])
        weights = _read_only(checked_weight(given["weight"].to_numpy()[order])) if weight is not None else None
        first, second = (given[role].to_numpy()[order] if role in given else None for role in CLUSTERS)
        return cls(columns, layout, labels, weights, first, second, serial_lags).weighted_as(weight_type)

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

    @cached_property
    def has_weight(self) -> Mask:
        """Which rows are in the sample."""
        return _read_only(np.ones(len(self), dtype=bool) if self.weight is None else self.weight > 0)

    def average(self, name: str) -> float:
        """The weighted mean of a column over the rows that have it; NaN if none does."""
        if self.weight is None and not np.isnan(mean := average(self[name], None)):
            return mean
        kept = self.has_weight & ~np.isnan(self[name])
        return average(self[name][kept], None if self.weight is None else self.weight[kept]) if kept.any() else np.nan

    def clustered(self, by: str | Sequence[str] | None = None, *, serial_lags: int | None = None) -> Self:
        """The same rows, with another rule for which of them may be correlated.

        Args:
            by: One column or two, which may be `"unit"` and `"time"`. By default, the unit.
            serial_lags: Rows of a cluster are then correlated only up to this many periods apart (Newey-West). If the
                clusters are the periods, those up to this far apart are correlated too (Driscoll-Kraay).
        """
        names = cluster_roles(by)
        for name in names.values():
            if missing := int(np.count_nonzero(self.codes(name) < 0)):
                raise MomentmapError(f"The cluster column '{name}' is missing in {missing:,} rows. Fill or drop them.")
            require_exact(self[name], name)
        first, second = (self[names[role]] if role in names else None for role in CLUSTERS)
        return replace(self, cluster=first, second_cluster=second, serial_lags=serial_lags)

    def weighted_as(self, weight_type: WeightType) -> Self:
        """The panel whose weights mean what `weight_type` says.

        Args:
            weight_type: "sampling" weights (Stata's pweight) say whom a row stands for, and add no data. "counts"
                (fweight) say how many units have these very rows. Each unit is then repeated so often, as new units
                that stay in any cluster that is named.
        """
        if not are_counts(weight_type, self.weight is not None):
            return self
        assert self.weight is not None
        return replace(self.taken(*expansion(self._layout, self.weight)), weight=None, is_expanded=True)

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
        if values.dtype.kind == "f" and not np.isnan(values[0]) and (values[1:] >= values[:-1]).all():
            return np.cumsum(np.r_[False, values[1:] != values[:-1]])  # no need to sort
        present = values != "" if values.dtype == object else ~np.isnan(values)
        codes = np.full(len(self), -1)
        codes[present] = np.unique(values[present], return_inverse=True)[1]
        return codes

    def where(self, keep: ArrayLike) -> Self:
        """The rows where `keep` is true. The others are gone: no lag reaches them."""
        keep = _unmasked(keep, False)
        if keep.dtype != bool or keep.shape != (len(self),):
            raise MomentmapError(f"Give one true or false for each of the {len(self):,} rows, as in panel.time > 1990.")
        if not keep.any():
            raise MomentmapError("No row of the panel is left. Choose a wider condition.")
        return self.taken(keep, Ragged(self.unit[keep], self.time[keep]))

    def taken(self, rows: Mask | Indices, layout: Ragged) -> Self:
        """Some rows, perhaps more than once, as the units and periods of `layout`."""
        columns, labels = (
            {name: _read_only(values[rows]) for name, values in each.items()} for each in (self.columns, self.labels)
        )
        design: dict[str, Any] = {name: values[rows] for name, values in self._design.items()}
        return replace(self, columns=columns, _layout=layout, labels=labels, **design)

    def split(self, by: str) -> dict[str, Self]:
        """A panel for each value of a column. A row where it is missing is in none of them."""
        codes, values = self.codes(by), self[by]
        parts = {}
        for code in range(codes.max() + 1):
            members = codes == code
            value = values[members.argmax()]
            name = f"{value:.15g}" if isinstance(value, float) else str(value)
            if isinstance(value, float) and (name in parts or abs(value) >= 1e15):
                name = np.format_float_positional(value, trim="-")
            parts[name + "'" * (name in parts)] = self.where(members)
        return parts

    def to_frame(self) -> "pd.DataFrame":
        """The columns `unit` and `time`, the panel's own, then its weight and clusters if it has them."""
        import pandas as pd

        return pd.DataFrame({"unit": self.unit, "time": self.time, **self.columns, **self.labels, **self._design})

    @property
    def weights_note(self) -> str:
        """What the weights were taken to mean; empty if there were none."""
        if self.is_expanded:
            return f"The weights are taken as counts, which give {len(self):,} rows."
        if self.weight is None or (self.weight[self.has_weight] == 1).all():
            return ""
        return "The weights are taken as sampling weights. If each is a number of like rows, set weight_type=counts."

    def summary(self) -> str:
        return (
            f"Panel of {len(self):,} rows: {self._layout.codes[-1] + 1:,} units, periods {self.time.min()} to "
            f"{self.time.max()}. Columns: {listed([*self.columns, *self.labels])}."
        )

    @property
    def _design(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ("weight", *CLUSTERS) if getattr(self, name) is not None}

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {canonical(name): name for name in (*self.columns, *self.labels, *IDENTIFIERS)}


def cluster_roles(cluster: str | Sequence[str] | None) -> dict[str, str]:
    """The column for each way of clustering."""
    names = list(cluster) if isinstance(cluster, Sequence) and not isinstance(cluster, str) else [cluster]
    names = [name for name in names if name is not None]
    if len(names) > len(CLUSTERS):
        raise MomentmapError(f"Cannot cluster in {len(names)} ways: {listed(map(str, names))}. Give one column or two.")
    require_distinct(map(str, names), "column", "the clusters")
    return dict(zip(CLUSTERS, map(str, names), strict=False))


def _unmasked(values: ArrayLike, missing: float) -> NDArray[Any]:
    """A plain array with `missing` in each masked cell. `np.asarray` alone would measure what the mask hides."""
    masked: Any = np.ma.asarray(values, order="K")
    return np.where(masked.mask, missing, masked.data) if np.ma.is_masked(masked) else np.asarray(masked.data)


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
