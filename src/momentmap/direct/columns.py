"""The columns that a model needs, and the values that they can hold."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, fields
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, suggestion
from momentmap.direct.calling import FunctionError
from momentmap.moments import Panel
from momentmap.moments.cells import described_rows, described_text, words_in

STRAY = 0.2  # the largest share of words in a column that was meant to hold numbers
_ABOUT_TEXT = r"\bstr\b|string|sequence|ufunc|dtype|real numbers"  # how Python, NumPy and we say it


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
            raise MomentmapError(described_text(panel, name, values))
        for fault, rows in column.faults(values).items():
            if rows.any():
                example = "" if fault == "blank" else f" The first is {values[rows.argmax()]:g}."
                raise MomentmapError(
                    f"The column '{name}' is {fault} in {described_rows(panel, rows)}.{example} Fix those rows, or "
                    "screen them out."
                )
        if column.check is not None:
            column.check(values[panel.has_weight])


@dataclass(frozen=True, repr=False, eq=False)
class _Watched(Panel):
    """Remembers the columns that were read."""

    read: set[str] = field(default_factory=set)

    def __getitem__(self, name: str) -> NDArray[Any]:
        self.read.add(canonical(name))
        return super().__getitem__(name)

    def codes(self, name: str) -> Indices:
        """A column that only tells groups apart may well be text."""
        was_read, codes = canonical(name) in self.read, super().codes(name)
        if not was_read:
            self.read.discard(canonical(name))
        return codes


def watched(panel: Panel) -> Panel:
    """The same rows, of which `stray_text` can later tell what a model read."""
    return _Watched(**{each.name: getattr(panel, each.name) for each in fields(Panel)}) if panel.labels else panel


def stray_text(panel: Panel) -> Iterator[str]:
    """For each column that was read and is text only because of a few cells, a sentence that names them.

    A comparison with a number raises no error: it is false in every row.
    """
    for name, labels in _texts_read(panel).items():
        if 0 < words_in(labels).sum() <= STRAY * np.count_nonzero(labels != ""):
            yield described_text(panel, name, labels)


@contextmanager
def blaming_text(panel: Panel) -> Iterator[None]:
    """Where a function fails on the text that it read from a `watched` panel, the fault is the column's."""
    try:
        yield
    except FunctionError as error:
        if not (read := _texts_read(panel)) or not re.search(_ABOUT_TEXT, str(error)):
            raise
        name = min(read, key=lambda name: words_in(read[name]).mean() or STRAY)  # the one that is nearest to numbers
        raise MomentmapError(described_text(panel, name, read[name])) from error


def _texts_read(panel: Panel) -> dict[str, NDArray[Any]]:
    return {name: labels for name, labels in panel.labels.items() if canonical(name) in getattr(panel, "read", ())}
