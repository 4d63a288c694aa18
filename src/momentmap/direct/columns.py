"""The columns that a model needs, and the values that they can hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, suggestion
from momentmap.moments import Panel


@dataclass(frozen=True)
class Column:
    """A numeric column that a model needs.

    Attributes:
        low: The lowest possible value.
        high: The highest.
        values: The only possible values, such as (0, 1).
        whole: Whether it holds whole numbers.
        blank: Whether a value may be missing.
        check: `check(values)` raises a `MomentmapError` if the column as a whole will not do.
    """

    low: float = -inf
    high: float = inf
    _: KW_ONLY
    values: Sequence[float] = ()
    whole: bool = False
    blank: bool = False
    check: Callable[[Array], None] | None = None

    def faults(self, values: Array) -> dict[str, Mask]:
        """For each way in which a value can be impossible, the rows where it is."""
        finite = np.isfinite(values)
        faults = {"infinite": np.isinf(values), f"below {self.low:g}": values < self.low}
        faults[f"above {self.high:g}"] = values > self.high
        if not self.blank:
            faults["blank"] = np.isnan(values)
        if self.values:
            faults[f"none of {listed(f'{value:g}' for value in self.values)}"] = finite & ~np.isin(values, self.values)
        if self.whole:
            faults["not a whole number"] = finite & (values != np.round(values))
        return faults


def require_columns(panel: Panel, columns: Mapping[str, Column]) -> None:
    """Refuse a panel that lacks one of the columns, or holds an impossible value in one."""
    present = [*panel.columns, *panel.labels]
    if missing := [f"'{name}'{suggestion(name, present)}" for name in columns if name not in panel]:
        raise MomentmapError(
            f"The model needs the column {listed(missing)}, and the panel has {listed(present)}. Add it, or give "
            "yours its name with data.columns."
        )
    for name, column in columns.items():
        if (values := panel[name]).dtype.kind not in "fiu":
            raise MomentmapError(
                f"The column '{name}' holds text, not numbers. Convert it, and blank any codes for missing values."
            )
        for fault, rows in column.faults(values).items():
            if rows.any():
                example = "" if fault == "blank" else f" The first is {values[rows.argmax()]:g}."
                raise MomentmapError(
                    f"The column '{name}' is {fault} in {described_rows(panel, rows)}.{example} Fix those rows, or "
                    "screen them out."
                )
        if column.check is not None:
            column.check(values[panel.has_weight])


def described_rows(panel: Panel, rows: Mask) -> str:
    """Such as "2 rows (unit 7 in 1990, unit 9 in 1991)"."""
    places = np.flatnonzero(rows)
    dated = np.ptp(panel.time) > 0
    named = [f"unit {panel.unit[row]}" + (f" in {panel.time[row]}" if dated else "") for row in places[:3]]
    return f"{len(places):,} row{'s' * (len(places) > 1)} ({', '.join(named)}{', ...' * (len(places) > 3)})"
