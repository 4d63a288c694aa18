"""How programs and locales spell a number, a missing value and a truth value. Nothing here needs pandas."""

import re

MINUS = "\N{MINUS SIGN}"
SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
OTHER_MARK = {".": ",", ",": "."}
FORMULA_START = r"'*[=+\-@#]"  # or the start of a comment
UNCALCULATED = "#UNCALCULATED"  # with its address, this stands for a spreadsheet's formula that has no result
SPREADSHEET_ERROR = r"#(N/A|NAME\?|[A-Z/0]+!|UNCALCULATED)"
TRUE = ("true", "t", ".true.")
FALSE = ("false", "f", ".false.")

_WORDS = r"n/?a|<na>|#n/a|null|none|missing"
_NOT_A_NUMBER = r"[+-]?(nan[qs]?(\(\w*\))?|1\.#(ind|qnan|snan)\d*)"  # as C and Fortran libraries print it
_STATA = r"\.[a-z]?"
_OVERFLOW = r"\*{3,}"  # Fortran's field for a number that does not fit its format
MISSING = rf"(?i)^({_WORDS}|{_NOT_A_NUMBER}|{_STATA}|{_OVERFLOW})?$"
"""What stands for a missing value among numbers."""
MISSING_TEXT = ("", ".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null")
"""What does so among text. `NA` is also Namibia, and `NAN` and `None` may be names."""


def _number(mark: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{OTHER_MARK[mark]}{SPACERS}][0-9]{{3}})+)"
    fraction = rf"({whole}[{mark}][0-9]*|[{mark}][0-9]+)"
    # Fortran writes D for E, and no letter at all before an exponent of three digits.
    exponent = rf"[eEdD][+{MINUS}-]?[0-9]+|[+-][0-9]{{3}}"
    forms = rf"{whole}([eE][+-]?[0-9]+|[dD][+-][0-9]+)?|{fraction}({exponent})?|(?i:inf|infinity)"
    return rf"^[+{MINUS}-]?({forms})$"


NUMBER = {mark: _number(mark) for mark in OTHER_MARK}
"""For each decimal mark, the pattern of a number. Python and Arrow read these patterns alike."""


def rewrites(mark: str) -> list[tuple[str, str]]:
    """The substitutions that turn a match of `NUMBER[mark]` into what `float` reads."""
    return [
        (f"[{OTHER_MARK[mark]}{SPACERS}]", ""),
        (",", "."),
        (MINUS, "-"),
        ("[dD]", "e"),
        (r"([0-9.])([+-])", r"\1e\2"),
    ]


def is_number(cell: str) -> bool:
    return any(re.match(pattern, cell) for pattern in NUMBER.values())


def is_missing(cell: str) -> bool:
    return re.match(MISSING, cell) is not None


def number_in(cell: str, mark: str) -> float | None:
    """The value of one cell, NaN if it is missing, or None if it is no number."""
    if is_missing(cell):
        return float("nan")
    if not re.match(NUMBER[mark], cell):
        return None
    for pattern, replacement in rewrites(mark):
        cell = re.sub(pattern, replacement, cell)
    return float(cell)


def escaped(cell: object) -> object:
    """Text that a spreadsheet would run as a formula, behind the apostrophe that marks plain text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(FORMULA_START, cell) and not is_number(cell) else cell


def unescaped(cell: str) -> str:
    return cell[1:] if re.match(f"'{FORMULA_START}", cell) else cell
