"""For each estimate, in plain words: is it robust, or what moves it?"""

from collections.abc import Mapping
from math import isinf
from typing import NamedTuple

import pandas as pd

from momentmap.report.records import Record
from momentmap.studies.moves import SHARE, STD_ERRORS
from momentmap.studies.study import BASELINE

RULE = (
    f"An estimate counts as moved if a study shifts it by over {STD_ERRORS:g} standard errors of the difference and "
    f"by over {SHARE:.0%} of its value or of its range."
)


class Verdict(NamedTuple):
    word: str
    reasons: list[str]


def is_about(study: Record, estimate: Record) -> bool:
    """Whether the study started from the same targets, weights and bounds."""
    return bool(study.facts["problem"] == estimate.facts["problem"])


def verdicts(estimate: Record, studies: Mapping[str, Record]) -> dict[str, Verdict]:
    """`studies` are by title. Those count that compare their rows with this estimation."""
    moves = {
        title: study.tables["moves"].set_index("parameter")
        for title, study in studies.items()
        if "moves" in study.tables and study.facts["compared_with"] == BASELINE and is_about(study, estimate)
    }
    found = {}
    for row in estimate.tables["estimates"].itertuples():
        checks = {title: table.loc[row.parameter] for title, table in moves.items() if row.parameter in table.index}
        if row.kind == "fixed" or isinf(row.std_error):
            found[row.parameter] = Verdict("Fixed" if row.kind == "fixed" else "Not identified", [])
        elif reasons := [_reason(title, move) for title, move in checks.items() if move["moved"]]:
            found[row.parameter] = Verdict("Moved", reasons)
        elif row.parameter in estimate.facts["weakly_identified"]:
            found[row.parameter] = Verdict("Weakly identified", [])
        elif row.parameter in estimate.facts["on_bound"]:
            found[row.parameter] = Verdict("On a bound", [])
        else:
            found[row.parameter] = _unmoved(list(checks.values()))
    return found


def _reason(title: str, move: pd.Series) -> str:
    doubt = "" if move["moved_and_trusted"] else " (only in rows where the surrogate is out of its depth)"
    return f"{title}: by {move['cause']}; spans {move['lowest']:.3g} to {move['highest']:.3g}{doubt}"


def _unmoved(checks: list[pd.Series]) -> Verdict:
    if not checks:
        return Verdict("Not checked", [])
    rows, failed, untrusted = (sum(move[name] for move in checks) for name in ("rows", "failed", "untrusted"))
    reason = f"Not moved in any of {rows:,} estimations"
    if failed or untrusted:
        reason += f"; {untrusted:,} of them are untrusted, and {failed:,} more failed"
    return Verdict("Robust" if 2 * (failed + untrusted) < rows + failed else "Inconclusive", [reason])
