"""The header and one row that a user's program writes. It is read once a solve, so without pandas."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, require_distinct
from momentmap.data.spelling import FALSE, SPACERS, TRUE, is_missing, is_number, number_in
from momentmap.data.text import decoded

_DELIMITERS = (";", "\t", "|", ",", " ")  # the earlier is the less likely inside a cell
_REMARKS = re.compile(r"(^|[\W_])(remark|note|comment|message|msg|warning|status|info|reason)s?$", re.IGNORECASE)
# A complex number, or two that have run together; but no date.
_GARBLED = re.compile(r"(?!\d{4}-\d\d-)[(+-]*\.?\d[\d.,eEdD+*() -]*((i|j|im)\)?)?")
_FORM = "Write a line of names, and under it a line with a number for each."


def read_row(path: str | Path) -> dict[str, float | str]:
    """The numbers and remarks in a file's one row, by the names in its header.

    The two lines may have different delimiters, and the numbers may run over several lines, as Fortran's `write(*, *)`
    has it. A blank cell, `NaN` and an overflowed field of stars are NaN. Errors name the file without its folder, so
    that the same fault reads the same in every solve.
    """
    file = Path(path).name
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise MomentmapError(f"Cannot open {file}: {error.strerror}. Let the program write it.") from error
    lines = [line.strip(" \0") for line in decoded(content, Path(file), None).splitlines() if line.strip(" \t\0")]
    rows = [line for line in lines if not line.startswith(("#", "%", "!")) or line.startswith("#N/A")]
    if rows and _starts_with_number(rows[0]) and (above := lines[: lines.index(rows[0])]):
        rows.insert(0, above[-1].lstrip("#%! "))  # NumPy and Octave write the header as a comment
    if not rows or _starts_with_number(rows[0]):
        raise MomentmapError(f"{file} {'has no header' if rows else 'is empty'}. {_FORM}")
    if len(rows) == 1:
        raise MomentmapError(f"{file} has a header but no numbers. {_FORM}")

    header, *body = rows
    body = [line for line in body if line.strip(",;")] or body[:1]
    names = _cells(header, next(mark for mark in _DELIMITERS if mark in header or mark == " "))
    while names and not names[-1]:
        names.pop()
    if names and not names[0]:  # R and pandas number the row, under a blank name
        names, body[0] = names[1:], re.sub(r"^[^,;\t ]+ *[,;\t ]", "", body[0])
    else:
        body[0] = re.sub(r'^"1"\s+', "", body[0])  # `write.table` does so under no name at all
    if not all(names):
        raise MomentmapError(f"A name is blank in the header of {file}. {_FORM}")
    require_distinct(names, "name", file)
    decimal_commas = "," not in header and len(names) > 1 and len(body) == 1
    return dict(zip(names, _values(body, names, decimal_commas, file), strict=True))


def _values(lines: list[str], names: list[str], decimal_commas: bool, file: str) -> list[float | str]:
    """The reading of the lines that gives a cell for each name, and the most numbers."""
    readings = []
    for delimiter in _DELIMITERS:
        cells = [cell for line in lines[:-1] for cell in _cells(line.removesuffix(delimiter), delimiter)]
        cells = list(_repeats_spelled_out(cells + _cells(lines[-1], delimiter)))
        if len(cells) == len(names) + 1 and not cells[-1]:
            cells.pop()
        values = [_value(cell) if decimal_commas or "," not in cell else None for cell in cells]
        count = sum(value is not None for value in values)
        readings.append((len(cells) == len(names) and count > 0, count, len(cells) == len(names), cells, values))
        if count == len(cells) == len(names):
            break
    _, count, fits, cells, values = max(readings, key=lambda reading: reading[:3])
    if not fits:
        hint = "Write the file afresh for each solve." if len(lines) > 1 else "Put a comma or a blank between numbers."
        counts = f"{len(cells)} values for {len(names)} names ({listed(names, 6)})"
        raise MomentmapError(f"{file} has {counts}. {_FORM} {hint}")
    row: list[float | str] = []
    for name, cell, value in zip(names, cells, values, strict=True):
        if value is None and (not count or (_GARBLED.fullmatch(cell) and not _REMARKS.search(name))):
            raise MomentmapError(f"In {file}, the value of {name} is not a real number. Write one, or NaN.")
        # Under a name such as `note`, a blank says that there is nothing to remark.
        row.append(cell if value is None else "" if is_missing(cell) and _REMARKS.search(name) else value)
    return row


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'").strip() for cell in cells]


def _repeats_spelled_out(cells: list[str]) -> Iterator[str]:
    """Some Fortran compilers write three zeros as `3*0.0`."""
    for cell in cells:
        repeat = re.fullmatch(r"(\d{1,4})\*([^*]+)", cell)
        yield from [repeat[2]] * int(repeat[1]) if repeat else [cell]


def _value(cell: str) -> float | None:
    """A program writes no thousands separators, so a comma in a cell is a decimal mark."""
    if cell.casefold() in (*TRUE, *FALSE):
        return float(cell.casefold() in TRUE)
    if any(spacer in cell for spacer in SPACERS) or ("," in cell and "." in cell):
        return None
    return number_in(cell, "," if "," in cell else ".")


def _starts_with_number(line: str) -> bool:
    first = re.split(r"[\s,;|]", line)[0]
    return is_number(first) or first.casefold() == "nan" or first.startswith("***")
