"""Formats that store their columns' names and types: Parquet, Arrow, Stata, Matlab, SAS, SPSS and R."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

import pandas as pd
import pyarrow as pa

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.data.matlab import matlab_table

_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel workbook. Save it as .xlsx or CSV.",
    rb"MATLAB 7\.3": "is in Matlab's 7.3 format. Save it with save(..., '-v7').",
    rb"# Created by Octave.*\n# name: ": "is in Octave's own format. Save it with save('-v7', ...).",
    rb"\x80[\x02-\x05]": "is a pickle, which is never loaded because it can run code. Save it as Parquet or CSV.",
    rb"(RDB[23]\n)?B\n[\x02\x03]\0\0\0": "is an R file in one machine's own form. Save it with saveRDS.",
    rb"\x89HDF|HDF5-based Julia": "is an HDF5 file. Save the table as Parquet or CSV.",
    rb"\x93NUMPY": "is a NumPy array, which has no names. Save it as CSV, with a header.",
    rb"SQLite format 3": "is an SQLite database. Save the table as Parquet or CSV.",
    rb"7z\xbc\xaf|Rar!\x1a": "is a 7-Zip or RAR archive. Unpack it.",
    rb"%PDF-": "is a PDF document. Save the table as CSV.",
    rb"version https://git-lfs": "only points to a file in Git LFS. Run `git lfs pull`.",
}


@dataclass(frozen=True)
class Stored:
    """A file's bytes, with the options that some formats need."""

    content: bytes
    path: Path
    encoding: str | None
    sheet: str | None
    names: Sequence[str]


def typed_table(file: Stored, suffixes: list[str]) -> tuple[str, pd.DataFrame] | None:
    """The format's name and the table, or None if the content is in no such format."""
    for signature, verdict in _REFUSED.items():
        if re.match(signature, file.content):
            raise MomentmapError(f"{file.path} {verdict}")
    found = [name for name, (signature, _, _) in _FORMATS.items() if re.match(signature, file.content, re.DOTALL)]
    found += [name for name, (_, suffix, _) in _FORMATS.items() if suffix in suffixes[-2:] and ".csv" not in suffixes]
    if not found:
        return None
    with reading(file.path, found[0]):
        frame = _FORMATS[found[0]][2](file)
    return found[0], frame.rename(columns=lambda name: str(name).strip())


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Whatever a library raises on a damaged file, as one message."""
    try:
        yield
    except (MomentmapError, MemoryError):
        raise
    except Exception as error:
        cause = "its text is in another code page; name it in `encoding`" if isinstance(error, UnicodeError) else error
        raise MomentmapError(f"Cannot read {path} in {kind} format ({cause}). Save it again, or as CSV.") from error


def _arrow(module: str, file: Stored) -> pd.DataFrame:
    table = import_module(module).read_table(pa.BufferReader(file.content))
    frame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)  # a gap must not round long identifiers
    is_row_number = frame.index.name is None and frame.index.dtype.kind in "iu"
    return frame.reset_index(drop=is_row_number, allow_duplicates=True)


def _stata(file: Stored) -> pd.DataFrame:
    read = partial(pd.read_stata, convert_categoricals=False, preserve_dtypes=False)
    frame = read(io.BytesIO(file.content))
    for name, dates in frame.select_dtypes("datetime").items():
        if dates.dropna().dt.is_year_start.all():  # `xtset, yearly` marks a plain year as a date
            stored = read(io.BytesIO(file.content), columns=[name], convert_dates=False)[name]
            frame[name] = stored if (stored == dates.dt.year)[dates.notna()].all() else dates
    return frame


def _readstat(function: str, program: str, file: Stored) -> pd.DataFrame:
    read = getattr(_extra("pyreadstat", program, file.path), function)
    with TemporaryDirectory() as folder:  # the content may have come out of an archive
        Path(folder, "table").write_bytes(file.content)
        return read(str(Path(folder, "table")), encoding=file.encoding)[0]


def _r(file: Stored) -> pd.DataFrame:
    """The one data frame or named matrix in an `.rds` or `.RData` file. No code in the file is run."""
    rdata = _extra("rdata", "R", file.path)
    dates = {
        "Date": lambda days, _: pd.to_datetime(days, unit="D"),
        "POSIXct": lambda seconds, attributes: _local_times(seconds, attributes.get("tzone", [""])[0]),
        "integer64": lambda bits, _: pd.Series(bits.view("i8"), dtype="Int64").mask(lambda x: x == -(2**63)).array,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that are read as their base class
        parsed = rdata.parser.parse_data(file.content, extension=".rda" if file.content[:2] == b"RD" else ".rds")
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **dates}
        stored = rdata.conversion.convert(parsed, classes, default_encoding=file.encoding or "utf-8")
    objects = stored if isinstance(stored, dict) else {"": stored}
    tables = {
        str(name): value.to_pandas() if hasattr(value, "to_pandas") else value
        for name, value in objects.items()
        if isinstance(value, pd.DataFrame) or len(getattr(value, "coords", ())) == getattr(value, "ndim", 0) == 2
    }
    if not tables:
        raise MomentmapError(f"{file.path} is an R file without a data frame. Save one, as in saveRDS(frame, file).")
    if len(tables) > 1 and file.sheet is None:
        raise MomentmapError(f"{file.path} has several R tables: {listed(tables)}. Name one in the option `sheet`.")
    place = locate([str(file.sheet)], list(tables), "table", str(file.path))[0] if len(tables) > 1 else 0
    frame = list(tables.values())[place]
    is_numbered = frame.index.astype(str).str.isdigit().all()
    return frame.rename_axis(index="unnamed_1", columns=None).reset_index(drop=is_numbered)


def _local_times(seconds: object, zone: str) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(str(zone) or "UTC").tz_localize(None)


def _extra(module: str, program: str, path: Path) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise MomentmapError(
            f"{path} is in {program} format, which needs the extra `formats`. Run: pip install {module}"
        ) from None


# Each format's first bytes, its suffix if those do not always tell, and its reader.
_FORMATS: dict[str, tuple[bytes, str | None, Callable[[Stored], pd.DataFrame]]] = {
    "Parquet": (rb"PAR1\x15", None, partial(_arrow, "pyarrow.parquet")),
    "Arrow": (rb"ARROW1\0\0", None, partial(_arrow, "pyarrow.feather")),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", ".dta", _stata),
    "Matlab": (rb"MATLAB 5\.0", ".mat", lambda file: matlab_table(file.content, file.path, file.names)),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", None, partial(_readstat, "read_sas7bdat", "SAS")),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", None, partial(_readstat, "read_xport", "SAS")),
    "SPSS": (rb"\$FL[23]", None, partial(_readstat, "read_sav", "SPSS")),
    "R": (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n", None, _r),
}
