"""A table as a booktabs `tabular`, to `\\input` into a paper."""

import re
import unicodedata

from momentmap.report.tables import MATH, Table

WIDE = 6  # columns, beyond which headers break and standard errors go under their estimates
LONG = 40  # characters, beyond which a cell of words breaks
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it and * would be read as options of \\
    "]": "{]}",
    "*": "{*}",
    "†": r"$^\dagger$",
    "²": "$^2$",
    "∞": r"$\infty$",
    "\N{INCREMENT}": r"$\Delta$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK THETA SYMBOL}": r"$\vartheta$",
    "\N{GREEK RHO SYMBOL}": r"$\varrho$",
    "\N{GREEK PI SYMBOL}": r"$\varpi$",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"$\varsigma$",
    "ο": "o",  # noqa: RUF001
}
_GREEK = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega")
_LIKE_LATIN = {  # LaTeX has no command for these capitals
    "alpha": "A", "beta": "B", "epsilon": "E", "zeta": "Z", "eta": "H", "iota": "I", "kappa": "K", "mu": "M", "nu": "N",
    "omicron": "O", "rho": "P", "tau": "T", "chi": "X",
}  # fmt: skip


def tabular(table: Table) -> str:
    columns = "l" * table.text_columns
    columns += (r"@{\hspace{5pt}}r" if len(table.header) > WIDE else "r") * (len(table.header) - table.text_columns)
    header = [_escaped(title) for title in table.header]
    blocks = [table.rows[: len(table.rows) - table.footer], table.rows[len(table.rows) - table.footer :]]
    if len(table.header) > WIDE:
        blocks = [[line for row in rows for line in _stacked(row, table.text_columns)] for rows in blocks]
        header[table.text_columns :] = map(_broken, table.header[table.text_columns :])
    lines = [f"% {' '.join(table.caption.split())}", rf"\begin{{tabular}}{{{columns}}}"]
    lines += [r"\toprule", _row(header)]
    for rows in filter(None, blocks):
        lines.append(r"\midrule")
        lines += [
            _row([*map(_words, row[: table.text_columns]), *map(_number, row[table.text_columns :])]) for row in rows
        ]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(row: list[str], text_columns: int) -> list[list[str]]:
    parts = [cell.partition(" (") for cell in row[text_columns:]]
    values, errors = [part[0] for part in parts], [f"({part[2]}" if part[1] else "" for part in parts]
    return [row[:text_columns] + values, *([[""] * text_columns + errors] if any(errors) else [])]


def _broken(title: str) -> str:
    """A word to a line."""
    if MATH in title:
        return _escaped(title)
    return r"\shortstack[r]{" + r"\\".join(map(_escaped, re.split(r"[_ ]+", title))) + "}"


def _words(cell: str) -> str:
    return _escaped(cell) if len(cell) <= LONG else rf"\parbox[t]{{12em}}{{\raggedright {_escaped(cell)}\strut}}"


def _number(cell: str) -> str:
    text = re.sub(r"(\d)e\+?(-?)0*(\d+)", r"\1$\\times10^{\2\3}$", _escaped(cell))
    return re.sub(r"(?<![{\w])-(?=\d)", "$-$", text)


def _escaped(text: str) -> str:
    pieces = enumerate(text.split(MATH))
    return "".join(f"${piece}$" if place % 2 else "".join(map(_plain, piece)) for place, piece in pieces)


def _plain(character: str) -> str:
    return _SPECIAL.get(character) or _settable(character)


def _settable(character: str) -> str:
    """pdfLaTeX knows Latin letters, and Greek ones by name. Anything else is shown by its code."""
    if ord(character) < 0x180:
        return " " if character.isspace() else character
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "CAPITAL" and name in _LIKE_LATIN:
            return _LIKE_LATIN[name]
        if name in _LIKE_LATIN or name in _GREEK:
            return f"$\\{name.capitalize() if greek[1] == 'CAPITAL' else name}$"
    if (plain := unicodedata.normalize("NFKD", character)) != character:  # a subscript, or a letter in another face
        return _escaped("".join(part for part in plain if not unicodedata.combining(part)))
    return f"U+{ord(character):04X}"
