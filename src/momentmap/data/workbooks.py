"""A sheet of an Excel workbook as rows of text."""

import io
import re
import warnings
import zipfile
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.data.binary import reading
from momentmap.data.spelling import UNCALCULATED, is_number
from momentmap.data.text import Row


def sheet_rows(content: bytes, path: Path, sheet: str | None, decimal: str) -> tuple[str, list[Row]]:
    """The title and rows of a workbook's only sheet with numbers, or of the one named."""
    with reading(path, "Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        tables = _sheets(content, path, sheet, decimal)
    tables = {title: rows for title, rows in tables.items() if any(map(is_number, chain(*rows)))} or tables
    if len(tables) > 1:
        raise MomentmapError(f"{path} has several sheets: {listed(tables)}. Name one in the option `sheet`.")
    title, rows = next(iter(tables.items()), ("", []))
    width = max(map(len, rows), default=0)
    return title, [(number, row + [""] * (width - len(row))) for number, row in enumerate(rows, start=1)]


def _sheets(content: bytes, path: Path, sheet: str | None, decimal: str) -> dict[str, list[list[str]]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = b"".join(archive.read(name) for name in archive.namelist() if re.match("xl/work(sheets|book)", name))
    # Merged ranges are known only to the slower way of loading, and formulas only to a second pass.
    has_merges, has_formulas = b"mergeCell " in parts, re.search(rb"<(\w+:)?f[ >]", parts) is not None
    awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', parts) is not None
    pages = load_workbook(io.BytesIO(content), read_only=not has_merges, data_only=True).worksheets
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    if sheet is not None:
        pages = [pages[locate([sheet], [page.title for page in pages], "sheet", str(path))[0]]]
    tables = {}
    for page in (page for page in pages if sheet is not None or page.sheet_state == "visible"):
        cells = _cells(page)
        rows = [[_text(cell.value, decimal) for cell in row] for row in cells]
        for cell in chain(*_cells(formulas[page.title])) if formulas else ():
            if cell.data_type == "f" and _lacks_result(cells[cell.row - 1][cell.column - 1], awaits_calculation):
                rows[cell.row - 1][cell.column - 1] = f"{UNCALCULATED} {cell.coordinate}"
        for merged in page.merged_cells.ranges if has_merges else ():
            for row in rows[merged.min_row : merged.max_row]:  # downwards only: a title or heading is merged across
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        if any(map(any, rows)):
            tables[page.title] = rows
    return tables


def _cells(page: Any) -> list[tuple[Any, ...]]:
    if hasattr(page, "reset_dimensions"):
        page.reset_dimensions()  # some programs record a wrong size
    return list(page.iter_rows())


def _lacks_result(cell: Any, awaits_calculation: bool) -> bool:
    """A program that writes a formula stores nothing for it, or zero. A calculated "" is marked as text."""
    return cell.data_type == "n" and (cell.value is None or (cell.value == 0 and awaits_calculation))


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal shows that the mark in 1.234 separates no thousands.
        return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value)).replace(".", decimal)
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
