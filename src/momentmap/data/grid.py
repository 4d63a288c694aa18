"""Rows of cells into named columns of text, with a count of the rows that are no data."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from momentmap.core.errors import MomentmapError
from momentmap.core.names import require_distinct
from momentmap.data.header import extent, header_of, is_behind_hash
from momentmap.data.text import Delimited, Row

SNIFFED_ROWS = 100
BATCH_CELLS = 200_000  # Python strings are large, so only this many exist at once
COMMENTED = "not behind #"
REPEATED = "not a repeat of the header"


@dataclass
class Grid:
    """The cells of a text file or a sheet.

    Attributes:
        text: The file, if it is text.
        comments: Whether a row that starts with `#` is a comment.
        skipped: How many rows as wide as the table were left out, by the test that they failed.
        is_quoted: Whether the header is in quotes, as R writes all text.
    """

    rows: Callable[[], Iterable[Row]]
    path: Path
    text: Delimited | None
    comments: bool
    skipped: Counter[str] = field(default_factory=Counter)
    is_quoted: bool = False

    def columns(self, wanted: Callable[[str], bool], given: Sequence[str]) -> dict[str, pa.ChunkedArray]:
        """The trimmed cells under each wanted name. Titles above the header, empty rows and comments are no data."""
        head = list(islice((row for row in self.rows() if "".join(row[1]).strip()), SNIFFED_ROWS))
        if not head:
            raise MomentmapError(f"{self.path} is empty. Check that it was saved in full.")
        above, names = header_of(head, self.path, given, self.text)
        header_line = head[above - 1][0] if above else 0
        self.is_quoted = bool(self.text and above and self.text.starts_quoted(header_line))
        self.comments &= not self._hashes_are_data(head[above:])
        kept = [place for place, name in enumerate(names) if wanted(name)]
        columns = self._if_regular(head[above][0], names, kept) if head[above:] else None
        if columns is None:
            columns = _transposed(self._data(header_line, names), kept, len(names))
        self._require_closed_quotes(columns, len(names))
        named = [
            (names[place] or f"unnamed_{place + 1}", cells)
            for place, cells in zip(kept, columns, strict=True)
            if names[place] or pc.any(pc.not_equal(cells, "")).as_py()
        ]
        require_distinct((name for name, _ in named), "column", str(self.path))
        return dict(named)

    def _hashes_are_data(self, body: list[Row]) -> bool:
        """They are if every row starts like `#12`, or if the file puts them in quotes."""
        if self.text and b'\n"#' in self.text.content and b"\n#" not in self.text.content:
            return True
        return all(is_behind_hash(cells[0]) and cells[0][1:2].strip() for _, cells in body) and all(
            is_behind_hash(cells[0]) for line, cells in self.rows() if cells and body and line > body[0][0]
        )

    def _if_regular(self, line: int, names: list[str], kept: list[int]) -> list[pa.ChunkedArray] | None:
        """The columns by Arrow's far quicker parser, or None if any row from `line` on may need a closer look."""
        text = self.text
        if text is None or text.delimiter == " " or len(names) == 1:
            return None
        if b'"' in text.content and (text.content.count(b'"') % 2 or f'{text.delimiter} "'.encode() in text.content):
            return None
        read = [str(place) for place in sorted({0, *kept})]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(text.content)[text.offset(line) :]),
                pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(names)))), use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=text.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(read, pa.string()), include_columns=read),
            )
        except ValueError:
            return None
        columns = {int(place): pc.utf8_trim_whitespace(table[place]) for place in read}
        is_odd = pc.or_(pc.is_in(columns[0], pa.array(["", names[0]])), pc.match_substring_regex(columns[0], '^[#"]'))
        return None if pc.any(is_odd).as_py() else [columns[place] for place in kept]

    def _data(self, header_line: int, names: list[str]) -> Iterator[list[str]]:
        """Each row with one cell for each name. A row that lacks some, or has more, cannot be lined up."""
        width, named, empty_lines = len(names), extent(names), 0
        for line, cells in self.rows():
            if line <= header_line:
                continue
            if not "".join(cells).strip() and not (width == 1 and cells == [""] and self.text):
                empty_lines += 1
            elif "#" in cells[0] and is_behind_hash(cells[0]) and (self.comments or extent(cells) == 1 < width):
                self.skipped[COMMENTED] += len(cells) >= width and extent(cells) > min(1, width - 1)
            elif cells[-1].strip() == names[-1] and [cell.strip() for cell in cells] == names and any(names):
                self.skipped[REPEATED] += 1
            elif len(cells) == width > 1:
                yield cells
            elif len(cells) >= named and extent(cells) <= width:
                # With one column, an empty line is how a missing value looks.
                yield from [[""]] * (empty_lines if width == 1 else 0)
                yield [*cells, *[""] * width][:width]
                empty_lines = 0
            else:
                raise MomentmapError(
                    f"Line {line} of {self.path} has {len(cells)} cell(s), starting with '{cells[0][:40]}', but the "
                    f"header has {named}. Complete or remove the line, and put quotes around a cell that holds the "
                    "delimiter."
                )

    def _require_closed_quotes(self, columns: list[pa.ChunkedArray], width: int) -> None:
        """Two stray quotes make one cell of all the rows between them."""
        if self.text is None or b'"' not in self.text.content or width == 1:
            return
        for cells in columns:
            for cell in cells.filter(pc.match_substring(cells, "\n")).to_pylist():
                if cell.count(self.text.delimiter) == cell.count("\n") * (width - 1) and width > 2:
                    raise MomentmapError(
                        f"In {self.path}, the quote before '{cell[:30].splitlines()[0]}' is closed only on a later "
                        "row. Close or remove it."
                    )


def _transposed(rows: Iterator[list[str]], kept: list[int], width: int) -> list[pa.ChunkedArray]:
    chunks: list[list[pa.Array]] = [[] for _ in kept]
    for first in rows:
        batch = list(chain([first], islice(rows, BATCH_CELLS // width)))
        for place, column in zip(kept, chunks, strict=True):
            column.append(pc.utf8_trim_whitespace(pa.array([cells[place] for cells in batch], pa.string())))
    return [pa.chunked_array(column, pa.string()) for column in chunks]
