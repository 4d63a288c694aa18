"""An opened file. A column is interpreted only when it is asked for, so a fault in an unused one stops nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate
from momentmap.data import cells as parse
from momentmap.data.spelling import MISSING_TEXT, OTHER_MARK, UNCALCULATED, number_in

Codes = Sequence[str | float]

_HEADINGS = (r"\((\w+)\) .+", r"(\w+) -- .+")  # WRDS puts an item's label behind its name
_ROUNDED = r"^\d[.,](\d{1,5}E\+1[1-4]|\d+[eE]\+(1[5-9]|[2-9]\d))$"


@dataclass
class Table:
    """The columns of a file.

    Attributes:
        stored: Under each heading, cells of text, or values if the format has types.
        form: The file's format, in words.
        delimiter: That of a text file.
        decimal: The decimal mark, if it is given.
        usual_decimal: The mark for a column that leaves it open.
        codes: The user's codes for a missing value, under a column's name, or under "" for all columns.
        as_text: The columns to keep as they are written.
        na_is_missing: Whether a bare `NA` among text is missing; None if only the numbers can tell.
        labels: Other headings under which a name may stand.
        skipped: How many rows were no data, by the test that they failed.
        notes: What had to be inferred.
    """

    path: Path
    stored: Mapping[str, pa.ChunkedArray | pd.Series]
    form: str
    delimiter: str | None = None
    decimal: str | None = None
    usual_decimal: str | None = None
    codes: Mapping[str, Codes] = field(default_factory=dict)
    as_text: Sequence[str] = ()
    na_is_missing: bool | None = False
    labels: Mapping[str, str] = field(default_factory=dict)
    skipped: Mapping[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _columns: dict[str, pd.Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.stored.values()), ()))

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._headings

    def __getitem__(self, name: str) -> pd.Series:
        """A column: numbers if every cell is one or is missing, and otherwise text, truth values or dates."""
        heading = self.heading(name)
        if heading not in self._columns:
            read = self.texts if self._is_text(heading) else self._typed
            self._columns[heading] = read(heading).rename(heading)
        return self._columns[heading]

    @property
    def names(self) -> list[str]:
        return list(self.stored)

    def heading(self, name: str) -> str:
        """The heading that matches `name` in any case or spacing."""
        if name not in self:
            locate([name], self.names, "column", str(self.path))
        return self._headings[canonical(name)]

    def numbers(self, name: str, remedy: str = "") -> pd.Series:
        """A column as floats, or an error that shows the first cell that is not a number."""
        column = self[name]
        if column.dtype.kind in "fiub" or (column.dtype.kind == "O" and column.dropna().str.isdigit().all()):
            return column.astype(float)
        row, cell = parse.first_non_number(column)
        raise MomentmapError(
            f"In {self.path}, the column '{column.name}' holds '{cell}' in data row {row + 1}. Write plain numbers, "
            "all with the same decimal mark, and leave a missing one blank or name its code in the option `missing`."
            + remedy
        )

    def texts(self, name: str) -> pd.Series:
        """A column as it is written."""
        heading = self.heading(name)
        cells = parse.blanked(self._cells(heading), MISSING_TEXT)
        if self.delimiter is not None and pc.any(pc.equal(cells, "NA")).as_py():
            is_among_codes = parse.all_match(cells, r"\d|^NA$")  # such as dates
            if is_among_codes or (self._writes_na if self.na_is_missing is None else self.na_is_missing):
                cells = parse.blanked(cells, ["NA"])
            else:
                self._note(f"In {heading}, NA is read as a name. If it means missing, give the option missing=[NA].")
        return parse.words(cells).rename(heading)

    def identifiers(self, name: str) -> pd.Series:
        """A column in which values that are written differently stay different: whole numbers, or else text."""
        heading = self.heading(name)
        stored = self.stored[heading]
        if self._is_text(heading):
            return self.texts(heading)
        if isinstance(stored, pd.Series) and stored.dtype.kind == "i" and not self._codes(heading):
            return stored.astype("Int64").rename(heading)
        cells = self._cells(heading)
        whole = parse.whole_identifiers(cells)
        floats = stored.dropna().unique() if isinstance(stored, pd.Series) and stored.dtype.kind == "f" else np.empty(0)
        rounded = parse.first_match(cells.unique(), _ROUNDED) if whole is None else None
        if rounded := rounded or next(iter(floats[abs(floats) > 2**53]), None):
            raise MomentmapError(
                f"In {self.path}, the identifier '{rounded}' in the column '{heading}' was rounded when saved, so "
                "different ones may have merged. Export the column again, as text."
            )
        if len(large := np.asarray(floats[abs(floats) > 2**24], dtype=float)) and (np.float32(large) == large).all():
            self._note(
                f"{heading} may be stored in single precision, as Stata's float is, which merges identifiers of over "
                "seven digits. If so, save it again as a long integer or text."
            )
        if whole is not None:
            return whole.rename(heading)
        if parse.possible_marks(parse.among_numbers(cells.unique())):
            return parse.words(parse.among_numbers(cells)).rename(heading)
        return self.texts(heading)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: self[name] for name in self.names})

    @cached_property
    def _headings(self) -> dict[str, str]:
        others = {canonical(short_name(heading, self.labels)): heading for heading in self.stored}
        return others | {canonical(heading): heading for heading in self.stored}

    def _is_text(self, heading: str) -> bool:
        return any(self._headings.get(canonical(name)) == heading for name in self.as_text)

    def _codes(self, heading: str) -> Codes:
        named = [codes for name, codes in self.codes.items() if not name or self._headings.get(name) == heading]
        return [code for codes in named for code in codes]

    def _numeric_codes(self, heading: str) -> list[float]:
        values = [number_in(str(code), "," if "," in str(code) else ".") for code in self._codes(heading)]
        return [value for value in values if value is not None and not np.isnan(value)]

    def _cells(self, heading: str) -> pa.ChunkedArray:
        """The column as text, without blanks and the user's codes."""
        cells = self.stored[heading]
        if isinstance(cells, pd.Series):
            cells = _as_cells(cells.mask(self._is_code(cells, heading)) if cells.dtype.kind == "f" else cells)
        whole = [f"{code:.0f}" for code in self._numeric_codes(heading) if code % 1 == 0]
        cells = parse.blanked(cells, ["", *map(str, self._codes(heading)), *whole, *(f"{code}.0" for code in whole)])
        if self.delimiter is None and (formula := parse.first_match(cells, f"^{UNCALCULATED}")):
            raise MomentmapError(
                f"In {self.path}, the cell {formula.split()[-1]} holds a formula that has not been calculated. Open "
                "the workbook in a spreadsheet and save it, or write values."
            )
        return cells

    def _is_code(self, column: pd.Series, heading: str) -> pd.Series:
        """Stata and Parquet may hold a code such as -99.9 in single precision."""
        codes = self._numeric_codes(heading)
        with np.errstate(over="ignore"):
            return column.astype(float).isin([*codes, *np.array(codes, np.float32).tolist()])

    def _typed(self, heading: str) -> pd.Series:
        column = self.stored[heading]
        is_long = isinstance(column, pd.Series) and column.dtype.kind in "iu" and column.hasnans
        # Stata exports hold codes such as `sic` as text, and must read as the same file in CSV would.
        if isinstance(column, pa.ChunkedArray) or column.dtype.kind == "O" or is_long:
            column = self._parsed(heading)
        elif column.dtype.kind in "fiub" and not isinstance(column.dtype, np.dtype):
            column = column.astype(float if column.hasnans else column.dtype.numpy_dtype)
        if column.dtype.kind in "fiu" and self._codes(heading) and (is_code := self._is_code(column, heading)).any():
            return column.mask(is_code)
        return column

    def _parsed(self, heading: str) -> pd.Series:
        cells = self._cells(heading)
        if self.delimiter is not None and (alike := parse.differing_in_zeros(cells)):
            self._note(f"In {heading}, {alike} are one number. If they are two codes, set the option text=[{heading}].")
        if self.decimal != "," and (plain := parse.plain_numbers(cells)) is not None:
            return plain.to_pandas()
        cells = parse.among_numbers(cells)
        if marks := [mark for mark in parse.possible_marks(cells) if self.decimal in (None, mark)]:
            return parse.numbers(cells, marks[0] if len(marks) == 1 else self._mark(heading, cells)).to_pandas()
        truth = parse.truth_values(cells)
        return self.texts(heading) if truth is None else truth.to_pandas()

    def _mark(self, heading: str, cells: pa.ChunkedArray) -> str:
        """The decimal mark of a column like `1,234`, which could be read with either."""
        doubtful = {mark: cell for mark in ".," if (cell := parse.first_match(cells, re.escape(mark)))}
        if not doubtful:
            return "."
        if (mark := self.usual_decimal or self._evident_mark("," in doubtful)) is None:
            raise MomentmapError(
                f"In {self.path}, '{next(iter(doubtful.values()))}' in the column '{heading}' may have a decimal mark "
                "or a thousands separator. Set the option decimal to '.' or ',', or save the file with decimal points "
                "and no separators."
            )
        if cell := doubtful.get(OTHER_MARK[mark]):
            self._note(f"In {heading}, {cell} is read as {number_in(cell, mark):g}. If that is wrong, set `decimal`.")
        return mark

    def _evident_mark(self, has_commas: bool) -> str | None:
        """What the other columns and the delimiter show. A column like 10.11 may hold codes, and proves little."""
        marks, proven = self._evidence
        if len(proven) == 1:
            return next(iter(proven))
        if marks == {","}:
            return "," if has_commas or self.delimiter == ";" else None
        if has_commas:
            return "." if marks == {"."} and self.delimiter == "," else None
        return "." if marks == {"."} or self.delimiter != ";" else None

    @cached_property
    def _evidence(self) -> tuple[set[str], set[str]]:
        """The marks that other columns need, and those of them that a cell with two marks proves."""
        marks, proven = set(), set()
        for cells in self._text_columns:
            cells = parse.among_numbers(cells)
            if len(possible := parse.possible_marks(cells)) == 1:
                marks.add(possible[0])
                proven |= set(possible) if parse.shows_both_marks(cells) else set()
        return marks, proven

    @cached_property
    def _writes_na(self) -> bool:
        """Whether `NA` stands among the file's numbers, and so is its word for missing."""
        having = (cells for cells in self._text_columns if pc.any(pc.equal(cells, "NA")).as_py())
        return any(parse.possible_marks(parse.among_numbers(cells)) for cells in having)

    @property
    def _text_columns(self) -> list[pa.ChunkedArray]:
        return [cells for cells in self.stored.values() if isinstance(cells, pa.ChunkedArray)]

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def short_name(heading: str, labels: Mapping[str, str] | None = None) -> str:
    """The item's name in a heading like `(at) Assets - Total`, or the name that `labels` gives the heading."""
    for pattern in _HEADINGS:
        if match := re.fullmatch(pattern, heading):
            return match[1]
    for name, label in (labels or {}).items():
        if canonical(heading) in (canonical(label), canonical(f"{label} ({name})")):
            return name
    return heading


def _as_cells(column: pd.Series) -> pa.ChunkedArray:
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all() and column.abs().max() < 2**63:
        column = column.astype("Int64")
    if column.dtype.kind in "iu":
        return pa.chunked_array([pa.array(column).cast(pa.string())])
    texts = column.astype("string").fillna("").str.strip()
    return pa.chunked_array([texts.to_numpy(dtype=object)], pa.string())
