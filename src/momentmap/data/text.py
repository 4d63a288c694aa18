"""Delimited text into rows of cells: the encoding and the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

from momentmap.core.errors import MomentmapError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SNIFFED_LINES = 100
# Of two that fit equally, the earlier is the less likely inside a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "blanks"}
_AS_FORMULA = rb'(?m)(^|[,;\t])="(?=[^"]*"[,;\t\r\n]|[^"]*"$)'  # esttab writes ="0.01", so that Excel leaves it alone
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


@dataclass(frozen=True)
class Delimited:
    """A text file.

    Attributes:
        content: Its text, as UTF-8.
        delimiter: A blank stands for any number of them.
        declarations: How many rows at the top only declare the delimiter.
    """

    content: bytes
    path: Path
    delimiter: str
    declarations: int

    @classmethod
    def of(cls, content: bytes, path: Path, encoding: str | None) -> Self:
        content = decoded(content, path, encoding).encode()
        head = list(islice((line for line in _lines(content) if line.strip()), SNIFFED_LINES))
        if head and "\0" in head[0]:
            raise _not_text(path)
        if head and head[0].lstrip().startswith(("{", "[{", "<?xml", "<!")):
            raise MomentmapError(f"{path} holds JSON or markup, not a table. Save it as CSV, Excel, Stata or Parquet.")
        if any(re.search(_AS_FORMULA, line.encode()) for line in head):
            content = re.sub(_AS_FORMULA, rb'\1"', content)
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', head[0]) if head else None
        delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda candidate: _fit(head, candidate))
        if delimiter == " ":
            content = content.replace(b'\\"', b'""')  # R's `write.table` escapes a quote so
        # Fixed-width exports pad with zero bytes, and Python's csv module doubles the carriage return on Windows.
        return cls(content.replace(b"\0", b"").replace(b"\r\r\n", b"\r\n"), path, delimiter, bool(declared))

    @property
    def form(self) -> str:
        return f"text separated by {_DELIMITERS.get(self.delimiter, repr(self.delimiter))}"

    def rows(self) -> Iterator[Row]:
        return islice(_rows(_lines(self.content), self.delimiter, self.path), self.declarations, None)

    def offset(self, line: int) -> int:
        """Where a line starts in the content."""
        return sum(len(earlier.encode()) for earlier in islice(_lines(self.content), line - 1))

    def starts_quoted(self, line: int) -> bool:
        return self.content.startswith(b'"', self.offset(line))


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _not_text(path: Path) -> MomentmapError:
    return MomentmapError(f"{path} is not text, nor in a format that is read. Save it as CSV, Excel, Stata or Parquet.")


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
    if b"\0\0" in content[:1000] and not marked:
        raise _not_text(path)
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
        lines = (line.replace("\t", " ").strip() for line in lines)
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
