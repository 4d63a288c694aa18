"""Which of a file's first rows is its header, and the names in it."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical
from momentmap.data.spelling import SPREADSHEET_ERROR, is_number, unescaped
from momentmap.data.text import Delimited, Row


def header_of(head: list[Row], path: Path, given: Sequence[str], text: Delimited | None) -> tuple[int, list[str]]:
    """How many of the first rows come before the data, and a name, perhaps blank, for every column.

    `given` names the columns of a file that has no header, or the entries of its one column.
    """
    rows = [[cell.strip() for cell in cells] for _, cells in head]
    first_data = next((place for place, cells in enumerate(rows) if _is_data(cells)), len(rows))
    body = [cells for cells in rows[first_data:] or rows if not _is_comment(cells)] or rows
    width = Counter(map(len, body)).most_common(1)[0][0]
    if first_data == 0 or (given and all(_is_comment(cells) for cells in rows[:first_data])):
        return first_data, _named(given, max(map(extent, body)), head[first_data][0], path)

    position = _below_titles(head[:first_data], width)
    names = [unescaped(" ".join(name.split())) for name in _uncommented(rows[position])]
    if len(names) == width - 1 and _has_row_names(names, body, text, head[position][0], head[-1][0]):
        names.insert(0, "")
    return position + 1, names


def is_behind_hash(cell: str) -> bool:
    return cell.lstrip().startswith("#") and not re.match(SPREADSHEET_ERROR, cell.lstrip())


def _named(given: Sequence[str], width: int, line: int, path: Path) -> list[str]:
    if not given:
        raise MomentmapError(
            f"{path} starts with numbers on line {line}. Add a first row that names the columns, or list their names "
            "in the option `names`."
        )
    if width not in (1, len(given)):
        raise MomentmapError(f"{path} has {width} columns, but the option `names` has {len(given)}. Name each one.")
    return list(given) if width == len(given) else [""]


def _has_row_names(names: list[str], body: list[list[str]], text: Delimited | None, header: int, last: int) -> bool:
    """Whether each row starts with a name of its own, above which R writes no header.

    The other way to have a cell too many in each row is a decimal comma among commas.
    """
    firsts = [canonical(cells[0]) for cells in body]
    if len(set(firsts)) < len(firsts):
        return False
    if text and text.starts_quoted(header) and text.starts_quoted(last) and text.delimiter != ",":
        return True
    is_quoted = text is not None and text.starts_quoted(last)
    may_skip = is_quoted or (text is not None and text.delimiter != ",")
    is_numbered = all(map(str.isdigit, firsts)) and (may_skip or firsts == [str(row + 1) for row in range(len(body))])
    is_matrix = set(firsts) <= set(map(canonical, names))
    return all(cells[-1] for cells in body) and ((is_numbered and len(body) > 1) or is_matrix)


def _below_titles(above: list[Row], width: int) -> int:
    """Which of the rows above the data is the header: the first that spans the table, unless it stands apart."""

    def rank(place: int) -> tuple[int, bool, bool]:
        line, cells = above[place]
        names = _uncommented([cell.strip() for cell in cells])
        span = extent(names)
        is_plausible = span <= min(width, 2 * sum(map(bool, names)))
        stands_apart = place + 1 < len(above) and above[place + 1][0] > line + 1
        return span * is_plausible, not _is_comment(cells), not stands_apart

    return max(range(len(above)), key=rank)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds numbers, and too many for a title or a header that mentions a year."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = sum(map(bool, cells)) - len(numbers)
    only_years = all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    return bool(numbers) and not _is_comment(cells) and not (only_years and words)


def _is_comment(cells: list[str]) -> bool:
    return is_behind_hash(cells[0]) and not re.match(r"#\d", cells[0])


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy writes its header as a comment."""
    if not _is_comment(cells):
        return cells
    return cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]


def extent(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
