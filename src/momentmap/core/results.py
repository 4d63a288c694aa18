"""What every result offers: a text summary, a tidy frame and a notebook view."""

from abc import ABC, abstractmethod
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Result(ABC):
    """Subclasses are frozen dataclasses with `repr=False`."""

    @abstractmethod
    def summary(self) -> str:
        """The result as text, for people."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result as a tidy frame."""

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def text_table(frame: "pd.DataFrame") -> str:
    """A frame as aligned text: words to the left, numbers to the right with four significant digits."""
    columns = []
    for name, column in frame.items():
        cells = [str(name), *map(cell_text, column)]
        align = str.rjust if column.dtype.kind in "fiu" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def cell_text(value: object) -> str:
    """One entry of a table. A missing number is left blank."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if value != value:
            return ""
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value + 0.0:#.4g}"
    return "" if value is None else str(value)


def brief(value: float, digits: int = 3) -> str:
    """A number for a sentence."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def span(lowest: float, highest: float) -> str:
    """As "0 to 0.0424": what is negligible beside the larger end is not shown. Close ends get more digits."""
    size = max(abs(lowest), abs(highest))
    ends = [end if abs(end) >= 1e-3 * size else 0.0 for end in (lowest, highest)]
    digits = next((count for count in (3, 4, 5) if brief(ends[0], count) != brief(ends[1], count)), 3)
    return " to ".join(brief(end, digits) for end in ends)
