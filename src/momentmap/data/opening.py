"""The one reader behind every file that a user brings."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate, require_distinct
from momentmap.data.archives import ZIP, unpacked
from momentmap.data.binary import Stored, typed_table
from momentmap.data.grid import COMMENTED, REPEATED, Grid
from momentmap.data.table import Codes, Table, short_name
from momentmap.data.text import Delimited
from momentmap.data.workbooks import sheet_rows


class TableOptions(TypedDict, total=False):
    """What a file cannot always say about itself. Every reader takes these.

    Attributes:
        encoding: The encoding of a file that is neither Unicode nor Western European.
        decimal: The decimal mark, if the numbers leave it open, as `1,234` does.
        sheet: The sheet to read, if a workbook has several; or the table, if an R file has.
        missing: More codes for a missing value, such as `[-999, "C"]`; or some for each column, as `{"age": [99]}`.
        names: The columns' names, for a file that has no header.
        text: Columns to keep as they are written, such as industry codes in which 10.10 is not 10.1.
        comments: False if a row that starts with `#` is data.
    """

    encoding: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None
    missing: Codes | Mapping[str, Codes] | None
    names: Sequence[str] | None
    text: Sequence[str] | None
    comments: bool | None


def read_table(
    path: str | Path, *, only: Collection[str] | None = None, **options: Unpack[TableOptions]
) -> pd.DataFrame:
    """A file's table, from delimited text, Excel, Stata, Parquet, Matlab, SAS, SPSS or R, compressed or not.

    The format is told from the content. A column is numeric if all of its cells are numbers or missing. With `only`,
    columns that it does not name are skipped, which saves memory on a wide file.
    """
    return open_table(path, options, only=only).to_frame()


def open_table(
    path: str | Path,
    options: TableOptions,
    *,
    only: Collection[str] | None = None,
    labels: Mapping[str, str] | None = None,
    beside: TableOptions | None = None,
) -> Table:
    """The file's columns, to be read one by one.

    `labels` gives another heading for a name. `beside` has the options of a file that this one goes with: their codes
    hold here too, and their decimal mark and encoding settle what this file leaves open.
    """
    locate(options, list(TableOptions.__annotations__), "option", f"reading {path}")
    path, beside, decimal = Path(path).expanduser(), beside or {}, options.get("decimal")
    if decimal not in (None, ".", ","):
        raise MomentmapError(f"decimal is {decimal!r}. Give '.' or ','.")
    content, suffixes = unpacked(path)
    encoding = options.get("encoding") or (beside.get("encoding") if not _is_utf8(content, beside) else None)
    names, sheet = [str(name) for name in _several(options.get("names"))], options.get("sheet")
    wanted = None if only is None else {canonical(name) for name in only}

    def is_wanted(heading: str) -> bool:
        return wanted is None or bool({canonical(heading), canonical(short_name(heading, labels))} & wanted)

    opened = partial(
        Table,
        path,
        decimal=decimal,
        usual_decimal=beside.get("decimal"),
        codes=_codes(options.get("missing", beside.get("missing"))),
        as_text=_several(options.get("text")),
        labels=labels or {},
    )
    comments = options.get("comments") is not False
    if typed := typed_table(Stored(content, path, encoding, sheet, names), suffixes):
        form, frame = typed
        require_distinct(frame.columns, "column", str(path))
        table = opened({name: column for name, column in frame.items() if is_wanted(name)}, form)
    elif content.startswith(ZIP):
        title, rows = sheet_rows(content, path, sheet, decimal or ".")
        grid = Grid(lambda: rows, path, None, comments)
        table = opened(grid.columns(is_wanted, names), f"the Excel sheet '{title}'", skipped=+grid.skipped)
    else:
        text = Delimited.of(content, path, encoding)
        grid = Grid(text.rows, path, text, comments)
        table = opened(grid.columns(is_wanted, names), text.form, text.delimiter, skipped=+grid.skipped)
        # R puts all text in quotes, so its bare NA is no name.
        table.na_is_missing = False if b'"NA"' in text.content else grid.is_quoted or None
    _require_usable(table, options, has_all_columns=only is None)
    if count := table.skipped.get(COMMENTED):
        table.notes.append(f"{count:,} row(s) of {path} start with # and are skipped. comments=false reads them.")
    if count := table.skipped.get(REPEATED):
        table.notes.append(f"{count:,} row(s) of {path} repeat the header, and are skipped.")
    return table


def _require_usable(table: Table, options: TableOptions, has_all_columns: bool) -> None:
    if table.names and not len(table):
        raise MomentmapError(f"{table.path} has column names but no rows. Check that it was saved in full.")
    if has_all_columns:
        for name in (*table.as_text, *filter(None, _codes(options.get("missing")))):
            table.heading(name)


def _codes(missing: Codes | Mapping[str, Codes] | None) -> dict[str, Codes]:
    by_column = missing if isinstance(missing, Mapping) else {"": missing}
    return {canonical(name): _several(codes) for name, codes in by_column.items()}


def _several(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int | float) else list(given)


def _is_utf8(content: bytes, beside: TableOptions) -> bool:
    return not beside.get("encoding") or content.decode(errors="ignore").encode() == content
