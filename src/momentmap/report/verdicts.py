"""For each estimate, in plain words: is it robust, or what moves it?"""

from collections.abc import Mapping
from math import isinf
from typing import NamedTuple

from momentmap.report.records import Record
from momentmap.studies.moves import SHARE, STD_ERRORS
from momentmap.studies.study import BASELINE

RULE = (
    f"An estimate counts as moved if a study shifts it by over {STD_ERRORS:g} standard errors of the difference and "
    f"by over {SHARE:.0%} of its value."
)


class Verdict(NamedTuple):
    word: str
    reasons: list[str]


def verdicts(estimate: Record, studies: Mapping[str, Record]) -> dict[str, Verdict]:
    """`studies` are by title. Those count that compare their rows with the baseline."""
    moves = {
        title: study.tables["moves"].set_index("parameter")
        for title, study in studies.items()
        if "moves" in study.tables and study.facts["compared_with"] == BASELINE
    }
    found = {}
    for row in estimate.tables["estimates"].itertuples():
        checks = {title: table.loc[row.parameter] for title, table in moves.items() if row.parameter in table.index}
        reasons = [
            f"{title}: by {move['cause']}; spans {move['lowest']:.3g} to {move['highest']:.3g}"
            + ("" if move["moved_and_trusted"] else " (only in rows where the surrogate is out of its depth)")
            for title, move in checks.items()
            if move["moved"]
        ]
        if row.kind == "fixed" or isinf(row.std_error):
            found[row.parameter] = Verdict("Fixed" if row.kind == "fixed" else "Not identified", [])
        elif reasons or not checks:
            found[row.parameter] = Verdict("Moved" if reasons else "Not checked", reasons)
        else:
            count = sum(move["rows"] for move in checks.values())
            found[row.parameter] = Verdict("Robust", [f"Not moved in any of {count:,} estimations"])
    return found
