"""Rows of cells into named columns of text: where the header is, and which rows are data."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, require_distinct
from momentmap.data.spelling import is_number, unescaped
from momentmap.data.text import Row

SNIFFED_ROWS = 100
BATCH_CELLS = 200_000  # Python strings are large, so only this many exist at once


def text_columns(rows: Iterator[Row], path: Path, wanted: set[str] | None) -> dict[str, pa.ChunkedArray]:
    """The trimmed cells under each name. Titles above the header, empty rows and `#` comments are no data."""
    rows = (row for row in rows if "".join(row[1]).strip())
    head = list(islice(rows, SNIFFED_ROWS))
    if not head:
        raise MomentmapError(f"{path} is empty. Check that it was saved in full.")
    position, names = _header(head, path)
    kept = [place for place, name in enumerate(names) if wanted is None or canonical(name) in wanted]
    body = _fitted(chain(head[position + 1 :], rows), names, path)
    chunks: list[list[pa.Array]] = [[] for _ in kept]
    while batch := list(islice(body, BATCH_CELLS // len(names) + 1)):
        for place, column in zip(kept, chunks, strict=True):
            column.append(pc.utf8_trim_whitespace(pa.array([cells[place] for cells in batch], pa.string())))

    named = []
    for place, column in zip(kept, chunks, strict=True):
        cells = pa.chunked_array(column, pa.string())
        if names[place] or pc.any(pc.not_equal(cells, "")).as_py():
            named.append((names[place] or f"unnamed_{place + 1}", cells))
    require_distinct((name for name, _ in named), "column", str(path))
    return dict(named)


def _header(head: list[Row], path: Path) -> tuple[int, list[str]]:
    """The header's place among the first rows, and a name, perhaps blank, for every column."""
    rows = [[cell.strip() for cell in cells] for _, cells in head]
    first_data = next((place for place, cells in enumerate(rows) if _is_data(cells)), len(rows))
    body = [cells for cells in rows[first_data:] or rows if not _is_comment(cells)] or rows
    width = Counter(map(len, body)).most_common(1)[0][0]
    if first_data == 0:
        raise MomentmapError(
            f"{path} starts with numbers on line {head[0][0]}. Add a first row that names the columns."
        )

    position = _below_titles(head[:first_data], width)
    names = [unescaped(" ".join(name.split())) for name in _uncommented(rows[position])]
    return position, ["", *names] if len(names) == width - 1 and _has_row_names(names, body) else names


def _has_row_names(names: list[str], body: list[list[str]]) -> bool:
    """Whether rows start with their number or, in a matrix, a column's name. R writes no header above those."""
    firsts = [canonical(cells[0]) for cells in body]
    is_numbered = len(body) > 1 and firsts == [str(row + 1) for row in range(len(body))]
    return all(cells[-1] for cells in body) and (is_numbered or set(firsts) <= set(map(canonical, names)))


def _below_titles(above: list[Row], width: int) -> int:
    """Which of the rows above the data is the header: the first that spans the table, unless it stands apart."""

    def rank(place: int) -> tuple[int, bool, bool]:
        line, cells = above[place]
        names = _uncommented([cell.strip() for cell in cells])
        extent = _extent(names)
        is_plausible = extent <= min(width, 2 * sum(map(bool, names)))
        stands_apart = place + 1 < len(above) and above[place + 1][0] > line + 1
        return extent * is_plausible, not _is_comment(cells), not stands_apart

    return max(range(len(above)), key=rank)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds numbers, and too many for a title or a header that mentions a year."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = sum(map(bool, cells)) - len(numbers)
    only_years = all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    return bool(numbers) and not _is_comment(cells) and not (only_years and words)


def _is_comment(cells: list[str]) -> bool:
    return cells[0] == "#" or cells[0].startswith(("# ", "##"))


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy writes its header as a comment."""
    if not _is_comment(cells):
        return cells
    return cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]


def _extent(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)


def _fitted(rows: Iterator[Row], names: list[str], path: Path) -> Iterator[list[str]]:
    """Each row with one cell for each name. A row that lacks some, or has more, cannot be lined up."""
    width, named = len(names), _extent(names)
    for line, cells in rows:
        if len(cells) == width:
            yield cells
        elif len(cells) >= named and _extent(cells) <= width:
            yield [*cells, *[""] * width][:width]
        elif not cells[0].startswith("#"):
            raise MomentmapError(
                f"Line {line} of {path} has {len(cells)} cell(s), starting with '{cells[0][:40]}', but the header has "
                f"{named}. Complete or remove the line, and put quotes around a cell that holds the delimiter."
            )
