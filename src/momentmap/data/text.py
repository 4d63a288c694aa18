"""Delimited text into rows of cells: the encoding and the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from momentmap.core.errors import MomentmapError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SNIFFED_LINES = 100
_DELIMITERS = ("\t", ";", "|", ",", " ")  # of two that fit equally, the earlier is the less likely inside a cell
# A letter in UTF-8, or a whole word outside ASCII: such a file is damaged or in another script, not Western European.
_NOT_WESTERN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\x80-\xff]{4}")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decoded(content: bytes, path: Path, encoding: str | None) -> str:
    """The file as text, in the encoding given or else the one that its bytes show."""
    content = content.removesuffix(b"\x1a")  # the end-of-file mark of some Windows tools
    return content.decode(_encoding(content, path, encoding))


def delimited_rows(content: bytes, path: Path, encoding: str | None) -> tuple[str, Iterator[Row]]:
    """The file's delimiter, and its rows with their line numbers."""
    content = content.removesuffix(b"\x1a")  # the end-of-file mark of some Windows tools
    encoding = _encoding(content, path, encoding)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(content), encoding=encoding, newline="")

    head = list(islice((line for line in lines() if line.strip()), SNIFFED_LINES))
    if any("\0" in line for line in head):
        raise MomentmapError(f"{path} holds zero bytes, so it is not text. Save it as CSV, Excel, Stata or Parquet.")
    if head and head[0].lstrip().startswith(("{", "[{", "<?xml", "<!")):
        raise MomentmapError(f"{path} holds JSON or markup, not a table. Save it as CSV, Excel, Stata or Parquet.")
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', head[0]) if head else None
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda candidate: _fit(head, candidate))
    return delimiter, islice(_rows(lines(), delimiter, path), 1 if declared else 0, None)


def _encoding(content: bytes, path: Path, given: str | None) -> str:
    marked = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    if marked or given:
        candidates = marked[:1] or [str(given)]
    elif 0 in content[:2] and content[:2] != b"\0\0":
        candidates = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    elif content.isascii() or _NOT_WESTERN.search(content):
        candidates = ["utf-8"]
    else:
        candidates = ["utf-8", "cp1252", "latin-1"]
    for candidate in candidates:
        try:
            content.decode(candidate)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
        except LookupError:
            raise MomentmapError(f"Unknown encoding '{candidate}'. Give a name such as utf-8 or cp1251.") from None
        else:
            return candidate
    raise MomentmapError(
        f"Line {line} of {path} is not {candidates[0]} text. Save the file as UTF-8, or set the option `encoding`."
    )


def _fit(lines: list[str], delimiter: str) -> float:
    """How many lines the delimiter cuts into the same number of cells, which must be several."""
    lines = [line for line in lines if not line.startswith("#")]
    try:
        widths = Counter(len(cells) for cells in _reader(lines, delimiter) if len(cells) > 1)
    except csv.Error:
        return 0
    agreeing = max(widths.values(), default=0)
    if delimiter == " ":
        return agreeing / 2  # names hold spaces, so a space must win clearly
    return agreeing if agreeing else 0.1 * (delimiter == ",")


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    read = start = 0
    is_exhausted = False

    def counted() -> Iterator[str]:
        nonlocal read, is_exhausted
        for line in lines:
            read += 1
            yield line
        is_exhausted = True

    try:
        for cells in _reader(counted(), delimiter):
            if is_exhausted:  # only an open quote makes the parser read past the last line
                raise csv.Error
            yield start + 1, cells
            start = read
    except csv.Error:
        raise MomentmapError(f"In {path}, a quote on line {start + 1} is never closed. Close or remove it.") from None
