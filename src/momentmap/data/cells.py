"""Cells of text into numbers, however a locale or a program spells them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentmap.core.errors import MomentmapError
from momentmap.data.spelling import FORMULA_START, MISSING, NUMBER, is_missing, rewrites


def typed(
    columns: Mapping[str, pa.ChunkedArray],
    path: Path,
    decimal: str | None,
    has_semicolons: bool,
    codes: Sequence[str | float],
) -> pd.DataFrame:
    """A frame in which each column is numeric if all its cells are numbers or missing, and text otherwise."""
    missing = pa.array(map(str, codes), pa.string())
    present = {
        name: pc.if_else(pc.or_(pc.is_in(cells, missing), pc.match_substring_regex(cells, MISSING)), None, cells)
        for name, cells in columns.items()
    }
    marks = {name: _possible_marks(cells, decimal) for name, cells in present.items()}
    evidence = {possible[0] for possible in marks.values() if len(possible) == 1}
    frame = {}
    for name, possible in marks.items():
        if not possible:
            frame[name] = _words(columns[name])
        else:
            mark = possible[0] if len(possible) == 1 else _settled(present[name], evidence, has_semicolons, name, path)
            frame[name] = _numbers(present[name], mark).to_pandas()
    return pd.DataFrame(frame)


def without_codes(frame: pd.DataFrame, codes: Sequence[str | float]) -> pd.DataFrame:
    """The frame with the user's codes for a missing value blanked."""
    numeric = [float(code) for code in pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()]
    return frame.mask(frame.isin([*codes, *numeric])) if codes else frame


def first_non_number(column: pd.Series) -> tuple[int, str]:
    """The row and text of the first cell that keeps a column from being numeric."""
    cells = [(row, str(cell)) for row, cell in enumerate(column) if pd.notna(cell) and not is_missing(str(cell))]
    misfits = [[(row, cell) for row, cell in cells if not re.match(pattern, cell)] for pattern in NUMBER.values()]
    return (min(misfits, key=len) or cells or [(0, str(column.iloc[0]))])[0]


def _words(cells: pa.ChunkedArray) -> pd.Series:
    """A column that is not numeric: truth values if it holds nothing else, and otherwise text."""
    if pc.all(pc.is_in(cells, pa.array(["True", "False", "TRUE", "FALSE"]))).as_py():
        return pc.starts_with(cells, "T").to_pandas()
    cells = pc.replace_substring_regex(cells, f"^'({FORMULA_START})", r"\1")
    texts = pc.if_else(pc.equal(cells, ""), None, cells).to_pandas()
    return texts if pc.all(pc.string_is_ascii(cells)).as_py() else texts.str.normalize("NFC")


def _possible_marks(cells: pa.ChunkedArray, decimal: str | None) -> list[str]:
    """The decimal marks under which every cell is a number."""

    def fits(part: pa.ChunkedArray, mark: str) -> bool:
        return pc.all(pc.match_substring_regex(part, NUMBER[mark]), min_count=0).as_py()

    return [mark for mark in decimal or ".," if fits(cells[:100], mark) and fits(cells, mark)]


def _settled(cells: pa.ChunkedArray, evidence: set[str], has_semicolons: bool, name: str, path: Path) -> str:
    """The decimal mark of a column like `1,234`, which could be read with either."""
    if evidence == {"."} or (evidence == {","} and has_semicolons):
        return next(iter(evidence))
    # Without semicolons, a point is a decimal mark unless another column speaks against it.
    suspects = "[.,]" if has_semicolons else "[.]" if evidence == {","} else ","
    doubtful = cells.filter(pc.match_substring_regex(cells, suspects))
    if len(doubtful):
        raise MomentmapError(
            f"In {path}, '{doubtful[0]}' in the column '{name}' may have a decimal mark or a thousands separator. Set "
            "the option decimal to '.' or ',', or save the file with decimal points and no separators."
        )
    return "," if evidence == {","} else "."


def _numbers(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    if mark != "." or pc.any(pc.match_substring_regex(cells, r"[^\d.eE+-]|[\d.][+-]")).as_py():
        for pattern, replacement in rewrites(mark):
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    is_whole = cells.null_count == 0 and pc.all(pc.match_substring_regex(cells, r"^-?\d{1,18}$")).as_py()
    return cells.cast(pa.int64() if is_whole else pa.float64())
