"""A column of text into numbers, truth values, words or identifiers. A missing cell is null."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentmap.data.spelling import FORMULA_START, MISSING, NUMBER, is_missing, rewrites

SNIFFED_CELLS = 100
EXACT_DIGITS = 15  # a float holds every whole number of this length


def blanked(cells: pa.ChunkedArray, spellings: Iterable[str]) -> pa.ChunkedArray:
    return _without(cells, pc.is_in(cells, pa.array(spellings, pa.string())))


def all_match(cells: pa.ChunkedArray, pattern: str) -> bool:
    """The first cells settle it for most columns that do not."""
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (cells[:SNIFFED_CELLS], cells)
    )


def first_match(cells: pa.ChunkedArray, pattern: str) -> str | None:
    found = cells.filter(pc.match_substring_regex(cells, pattern))
    return found[0].as_py() if len(found) else None


def plain_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The quick way for the usual column: short whole numbers, or numbers whose point is surely a decimal mark."""
    with suppress(pa.ArrowInvalid):
        if pc.all(pc.ascii_is_decimal(cells)).as_py() and not _has_long_cell(cells):
            return cells.cast(pa.float64() if cells.null_count else pa.int64())
        if first_match(cells[:SNIFFED_CELLS], r"^-?0?\.\d|\.(\d{1,2}|\d{4,})$"):
            return cells.cast(pa.float64())
    return None


def among_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells without the spellings of a missing number."""
    return _without(cells, pc.match_substring_regex(cells, MISSING))


def possible_marks(cells: pa.ChunkedArray) -> list[str]:
    """The decimal marks under which every cell is a number."""
    return [mark for mark in ".," if all_match(cells, NUMBER[mark])]


def shows_both_marks(cells: pa.ChunkedArray) -> bool:
    """Whether a cell such as `1,234.5` or `1,234,567` proves which mark separates thousands."""
    return first_match(cells, "[.,].*[.,]") is not None


def numbers(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    """Whole numbers that a float would round stay text, since they are identifiers."""
    if mark != "." or first_match(cells, r"[^\d.eE+-]|[\d.][+-]"):
        for pattern, replacement in rewrites(mark):
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    if cells.null_count == 0 and all_match(cells, r"^-?\d{1,18}$"):
        return cells.cast(pa.int64())
    return cells if _has_long_cell(cells) and all_match(cells, r"^\d+$") else cells.cast(pa.float64())


def differing_in_zeros(cells: pa.ChunkedArray) -> str | None:
    """Two cells such as 10.1 and 10.10, among the first. No program writes one number in both ways."""
    first = cells[: 100 * SNIFFED_CELLS].unique()
    padded = first.filter(pc.match_substring_regex(first, r"^\d+\.\d*[1-9]0+$"))
    both = padded.filter(pc.is_in(pc.utf8_rtrim(padded, "0"), first)).to_pylist()
    return f"{both[0].rstrip('0')} and {both[0]}" if both and possible_marks(pa.chunked_array([first])) else None


def truth_values(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    if not all_match(cells, "^(?i:true|false)$"):
        return None
    values = pc.starts_with(cells, "t", ignore_case=True)
    return values.cast(pa.float64()) if values.null_count else values


def words(cells: pa.ChunkedArray) -> pd.Series:
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pc.replace_substring_regex(cells, f"^'({FORMULA_START})", r"\1")
    is_ascii = pc.all(pc.string_is_ascii(cells), min_count=0).as_py()
    return cells.to_pandas() if is_ascii else cells.to_pandas().str.normalize("NFC")


def whole_identifiers(cells: pa.ChunkedArray) -> pd.Series | None:
    """The cells as whole numbers, if that keeps apart all that are written differently. `12.0` is 12."""
    if not pc.all(pc.ascii_is_decimal(cells)).as_py():
        cells = among_numbers(cells)
        if not all_match(cells, r"^-?\d+([.,]0)?$"):
            return None
        cells = pc.replace_substring_regex(cells, "[.,]0$", "")
    distinct = cells.unique()
    with suppress(pa.ArrowInvalid):
        if len(distinct.cast(pa.int64()).unique()) == len(distinct):
            return cells.cast(pa.int64()).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get).astype("Int64")
    return None


def first_non_number(column: pd.Series) -> tuple[int, str]:
    """The row and text of the first cell that keeps a column from being numeric."""
    cells = [(row, str(cell)) for row, cell in column.dropna().drop_duplicates().items() if not is_missing(str(cell))]
    misfits = [[(row, cell) for row, cell in cells if not re.match(pattern, cell)] for pattern in NUMBER.values()]
    return (min(misfits, key=len) or cells or [(0, str(column.iloc[0]))])[0]


def _without(cells: pa.ChunkedArray, is_missing: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(is_missing, None, cells) if pc.any(is_missing).as_py() else cells


def _has_long_cell(cells: pa.ChunkedArray) -> bool:
    return (pc.max(pc.binary_length(cells)).as_py() or 0) > EXACT_DIGITS
