"""How a program marks a solve as failed, in its row of moments or in a table of draws. Nothing here needs pandas."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import isclose, isfinite, isnan

from momentmap.core.names import canonical
from momentmap.data.spelling import FALSE, TRUE, is_missing, is_number, number_in

MARKED = "marked as failed"
FLAGS = {"failed": True, "converged": False, "success": False}  # the answer that means a failure
REASON = "failure"
CODE_HINT = ", taken for a failure code (see failure_codes)"
_YES, _NO = (*TRUE, "yes", "y"), (*FALSE, "no", "n")
_FINE = ("ok", "success", "converged", "nothing", "-")
_TROUBLE = ("error", "fail", "failed", "failure", "undefined", "diverged", "not_converged", "did_not_converge")
# One row shows no range to compare with, so these are the codes that no moment equals by chance.
_PLAIN_CODES = {
    *(1.0 - 10**digits for digits in range(2, 10)),
    *(10.0**digits - 1 for digits in range(5, 10)),
    *(-99.9, -99.99, -999.9, -999.99),
    *(float(f"{sign}1e{power}") for sign in "+-" for power in (10, 12, 15, 20, 30, 99, 100, 300)),
}


def failure_in(row: Mapping[str, float | str], codes: Sequence[float] | None, theta: Sequence[float]) -> str:
    """Why a program's row is a failed solve, or the empty text. Without `codes`, the usual ones are detected."""
    marks = {name: cell for name, cell in row.items() if isinstance(cell, str) or is_status(name)}
    for name, cell in marks.items():
        text = cell if isinstance(cell, str) else f"{cell:g}"
        if canonical(name) == REASON and (reason := reason_in(text)):
            return reason
        if flagged(text, canonical(name)) or canonical(text) in _TROUBLE:
            return f"{MARKED}: {name} is {text}"
    moments = {name: float(cell) for name, cell in row.items() if name not in marks}
    if codes is None and _is_one_code([*moments.values()], theta):
        return coded("every moment", next(iter(moments.values())))
    for name, value in moments.items():
        if value in _PLAIN_CODES if codes is None else is_among(value, codes):
            return coded(name, value)
    return ""


@lru_cache(maxsize=4096)
def is_status(name: str) -> bool:
    return canonical(name) in (REASON, *FLAGS)


def is_among(value: float, codes: Sequence[float]) -> bool:
    return any(isclose(value, code, rel_tol=1e-7) for code in codes)


def coded(subject: str, code: float) -> str:
    return f"{subject} is {code:g}{CODE_HINT}"


def code_in(reason: str) -> float | None:
    """The number in what `coded` gives."""
    return float(reason.removesuffix(CODE_HINT).split()[-1]) if reason.endswith(CODE_HINT) else None


def answer_in(cell: str) -> bool | None:
    """Yes, no, or None if the cell is neither."""
    if is_number(cell):
        return {0.0: False, 1.0: True}.get(number_in(cell, "," if "," in cell else ".") or 0.0)
    return True if cell.casefold() in _YES else False if cell.casefold() in _NO else None


def reason_in(cell: str) -> str:
    """What a cell of the column `failure` says."""
    if is_missing(cell) or answer_in(cell) is False or cell.casefold() in _FINE:
        return ""
    return MARKED if answer_in(cell) or is_number(cell) else cell


def flagged(cell: str, name: str) -> bool:
    return name in FLAGS and answer_in(cell) is FLAGS[name]


def _is_one_code(values: list[float], theta: Sequence[float]) -> bool:
    """Two moments may well both be zero or one, as when no firm ever acts; and several may repeat a parameter."""
    numbers = [value for value in values if not isnan(value)]
    if len(numbers) < 2 or len(set(numbers)) > 1 or not isfinite(code := numbers[0]) or code in theta:
        return False
    return code == round(code, 2) and (len(numbers) > 2 or code not in (0, 1))
