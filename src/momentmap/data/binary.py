"""Files that are not text: Parquet, Stata, Matlab and Excel."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.data.spelling import is_number
from momentmap.data.text import Row

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as .xlsx or CSV.",
    b"MATLAB 7.3": "is in Matlab's 7.3 format. Save it with save(..., '-v7').",
    **dict.fromkeys(
        [bytes([0x80, protocol]) for protocol in range(2, 6)],
        "is a pickle, which is never loaded because it can run code. Save the table as Parquet or CSV.",
    ),
}


def typed_table(content: bytes, path: Path) -> pd.DataFrame | None:
    """The table in a format that stores its columns' names and types, or None if the content is in no such format."""
    for signature, verdict in _REFUSED.items():
        if content.startswith(signature):
            raise MomentmapError(f"{path} {verdict}")
    if content.startswith(b"PAR1") and b"\0" in content:
        with _reading(path, "Parquet"):
            frame = pd.read_parquet(io.BytesIO(content))
        is_row_number = frame.index.name is None and frame.index.dtype.kind in "iu"
        frame = frame.reset_index(drop=is_row_number, allow_duplicates=True)
    elif content.startswith(b"<stata_dta>") or ".dta" in map(str.lower, path.suffixes):
        with _reading(path, "Stata"):
            frame = _stata_table(content)
    elif content.startswith(b"MATLAB 5.0") or path.suffix.lower() == ".mat":
        frame = _matlab_table(content, path)
    else:
        return None
    return frame.rename(columns=lambda name: str(name).strip())


def sheet_rows(content: bytes, path: Path, sheet: str | None, decimal: str) -> Iterator[Row]:
    """The rows of a workbook's only sheet with numbers, or of the one named, as text."""
    with _reading(path, "Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        pages = pd.ExcelFile(io.BytesIO(content), engine="openpyxl").book.worksheets
        if sheet is not None:
            pages = [pages[locate([sheet], [page.title for page in pages], "sheet", str(path))[0]]]
        tables = {}
        for page in pages:
            page.reset_dimensions()  # some programs record a wrong size
            rows = [[_cell_text(value, decimal) for value in row] for row in page.iter_rows(values_only=True)]
            if any(map(any, rows)) and (sheet is not None or page.sheet_state == "visible"):
                tables[page.title] = rows
    tables = {title: rows for title, rows in tables.items() if any(map(is_number, chain(*rows)))} or tables
    if len(tables) > 1:
        raise MomentmapError(f"{path} has several sheets: {listed(tables)}. Name one in the option `sheet`.")
    rows = next(iter(tables.values()), [])
    width = max(map(len, rows), default=0)
    return ((number, row + [""] * (width - len(row))) for number, row in enumerate(rows, start=1))


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (MomentmapError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise MomentmapError(f"Cannot read {path} as a {kind} file ({error}). Save it again, or as CSV.") from error


def _stata_table(content: bytes) -> pd.DataFrame:
    read = partial(pd.read_stata, convert_categoricals=False, preserve_dtypes=False)
    frame = read(io.BytesIO(content))
    for name, dates in frame.select_dtypes("datetime").items():
        if dates.dropna().dt.is_year_start.all():  # `xtset, yearly` marks a plain year as a date
            stored = read(io.BytesIO(content), columns=[name], convert_dates=False)[name]
            frame[name] = stored if (stored == dates.dt.year)[dates.notna()].all() else dates
    return frame


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _matlab_table(content: bytes, path: Path) -> pd.DataFrame:
    """Vectors become columns, and so does a matrix `X` whose columns are named in `X_names` or `names`."""
    from scipy.io import loadmat

    with _reading(path, "Matlab"):
        stored = loadmat(io.BytesIO(content), simplify_cells=True)
    variables = dict(_flattened({name: value for name, value in stored.items() if not name.startswith("__")}))
    remedy = "Save vectors of one length, or a matrix X with its column names in a cell array X_names."
    if any(values.dtype.names for values in variables.values()):
        raise MomentmapError(f"{path} holds a Matlab table or string, which only Matlab can read. {remedy}")

    columns: list[tuple[str, Any]] = []
    headings = set()
    for name, matrix in variables.items():
        if matrix.ndim > 1:
            heading = f"{name}_names" if f"{name}_names" in variables else "names"
            if heading not in variables or matrix.shape[1:] != variables[heading].shape:
                raise MomentmapError(
                    f"In {path}, the matrix {name} of size {matrix.shape} lacks column names. {remedy}"
                )
            headings.add(heading)
            columns += zip(variables[heading], matrix.T, strict=True)
    columns += [(name, values) for name, values in variables.items() if values.ndim == 1 and name not in headings]
    if len({len(values) for _, values in columns}) != 1:
        lengths = listed(f"{name} {len(values)}" for name, values in columns)
        raise MomentmapError(f"The variables in {path} do not share one length: {lengths}. {remedy}")
    return pd.concat([pd.Series(values, name=name) for name, values in columns], axis=1).infer_objects()


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each variable as an array, with the fields of a struct as variables of their own."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _flattened({field: [record[field] for record in value] for field in value[0]})
        else:
            values = np.atleast_1d(value)
            yield name, np.char.strip(values) if values.dtype.kind == "U" else values
