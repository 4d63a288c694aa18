"""The one reader behind every file that a user brings."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import pandas as pd
import pyarrow as pa

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate, require_distinct, suggestion
from momentmap.data import binary, text
from momentmap.data.cells import first_non_number, typed, without_codes
from momentmap.data.grid import text_columns

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh9": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_ZIP = b"PK\x03\x04"


class TableOptions(TypedDict, total=False):
    """What a file cannot always say about itself. Every reader takes these.

    Attributes:
        encoding: The encoding of a text file that is neither Unicode nor Western European.
        decimal: The decimal mark, if the numbers leave it open, as `1,234` does.
        sheet: The sheet to read, if a workbook has several.
        missing: More codes for a missing number, such as `[-999, "C"]`.
    """

    encoding: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None
    missing: Sequence[str | float] | None


def read_table(
    path: str | Path, *, only: Collection[str] | None = None, **options: Unpack[TableOptions]
) -> pd.DataFrame:
    """A file's table, from delimited text, Excel, Stata, Parquet or Matlab, compressed or not.

    The format is told from the content. A column is numeric if all of its cells are numbers or missing. With `only`,
    columns that it does not name are skipped, which saves memory on a wide file.
    """
    locate(options, list(TableOptions.__annotations__), "option", f"reading {path}")
    decimal = options.get("decimal")
    if decimal not in (None, ".", ","):
        raise MomentmapError(f"decimal is {decimal!r}. Give '.' or ','.")
    path = Path(path).expanduser()
    content = _unpacked(_content(path), path)
    codes = options.get("missing")
    codes = [codes] if isinstance(codes, str | int | float) else list(codes or ())
    wanted = None if only is None else {canonical(name) for name in only}

    frame = binary.typed_table(content, path)
    if frame is None:
        delimiter = None
        if content.startswith(_ZIP):
            rows = binary.sheet_rows(content, path, options.get("sheet"), decimal or ".")
        else:
            delimiter, rows = text.delimited_rows(content, path, options.get("encoding"))
        frame = typed(text_columns(rows, path, wanted), path, decimal, delimiter == ";", codes)
    else:
        require_distinct(frame.columns, "column", str(path))
        frame = frame[[name for name in frame.columns if wanted is None or canonical(name) in wanted]].copy()
        # Stata exports hold codes such as `sic` as text, and must read as the same file in CSV would.
        texts = {name: _as_cells(column) for name, column in frame.items() if column.dtype.kind == "O"}
        for name, column in typed(texts, path, decimal, False, codes).items():
            frame[name] = column
    if len(frame.columns) and frame.empty:
        raise MomentmapError(f"{path} has column names but no rows. Check that it was saved in full.")
    return without_codes(frame, codes)


def column_named(frame: pd.DataFrame, name: str, path: str | Path) -> pd.Series:
    """The column of a file that matches `name` in any case or spacing."""
    return frame.iloc[:, locate([name], list(frame.columns), "column", str(path))[0]]


def numbers_in(column: pd.Series, path: str | Path) -> pd.Series:
    """A column as floats, or an error that shows the first cell that is not a number."""
    if column.dtype.kind in "fiub" or column.isna().all():
        return column.astype(float)
    row, cell = first_non_number(column)
    raise MomentmapError(
        f"In {path}, the column '{column.name}' holds '{cell}' in data row {row + 1}. Write plain numbers, all with "
        "the same decimal mark, and leave a missing one blank or name its code in the option `missing`."
    )


def _as_cells(column: pd.Series) -> pa.ChunkedArray:
    return pa.chunked_array([column.astype("string").fillna("").str.strip().to_numpy(dtype=object)], pa.string())


def _content(path: Path) -> bytes:
    if path.is_dir():
        raise MomentmapError(f"{path} is a folder. Name a file in it.")
    try:
        return path.read_bytes()
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise MomentmapError(f"There is no file {path}{suggestion(path.name, neighbours)}. Check the path.") from None
    except OSError as error:
        raise MomentmapError(f"Cannot open {path}: {error.strerror}. Check the path and its permissions.") from error


def _unpacked(content: bytes, path: Path) -> bytes:
    """The content of a compressed file, or of the only file in a zip archive. A workbook stays as it is."""
    try:
        for signature, decompress in _DECOMPRESSORS.items():
            if content.startswith(signature):
                return decompress(content)
        if not content.startswith(_ZIP):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if "[Content_Types].xml" in names:
                return content
            if len(names) != 1:
                raise MomentmapError(
                    f"{path} holds {len(names)} files ({listed(names, 5)}). Save one table on its own."
                )
            return archive.read(names[0])
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise MomentmapError(f"{path} is damaged or cut short ({error}). Save or download it again.") from error
