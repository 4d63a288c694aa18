"""For each estimate, in plain words: is it robust, or what moves it?"""

import re
from collections.abc import Mapping
from math import hypot, isinf, isnan
from typing import Any, NamedTuple

import pandas as pd

from momentmap.core.names import listed
from momentmap.core.results import brief, span
from momentmap.report.labels import Labels
from momentmap.report.records import Record
from momentmap.studies.moves import FALSE_ALARMS, SHARE
from momentmap.studies.study import BASELINE

MOST_LISTED = 3  # estimates that move, beyond which they are told by their causes
APART = 5.0  # errors, between two estimates that cannot be of one model
RULE = (
    f"An estimate has moved if a trusted row shifts it by more than chance would in any row of that study, at the "
    f"{FALSE_ALARMS:.0%} level, and by what could be {SHARE:.0%} of its value or of its range. A variant of the model "
    "also moves it by leaving its 95% interval."
)


class Verdict(NamedTuple):
    """`gist` is the main reason, in a few words; `reasons` has one for each study; `cause` is what moves it most."""

    word: str
    reasons: list[str]
    gist: str = ""
    cause: str = ""


def mismatch(study: Record, estimate: Record) -> str:
    """What sets the study's starting point apart from this estimate; empty if nothing does."""
    models = study.facts["model"], estimate.facts["model"]
    if models[0] != models[1] if all(models) else _lies_apart(study, estimate):
        return "another model"
    return "" if study.facts["problem"] == estimate.facts["problem"] else "other targets, weights or bounds"


def verdicts(estimate: Record, studies: Mapping[str, Record]) -> dict[str, Verdict]:
    """`studies` are by title. Those count that compare their rows with this estimation of this model."""
    moves = {title: table.set_index("parameter") for title, table in _moves(estimate, studies).items()}
    found = {}
    for row in estimate.tables["estimates"].itertuples():
        checks = {title: table.loc[row.parameter] for title, table in moves.items() if row.parameter in table.index}
        found[row.parameter] = _verdict(row, checks, estimate)
    return found


def answer(found: Mapping[str, Verdict], labels: Labels | None = None) -> list[str]:
    """The verdicts as the sentences with which a report opens."""
    labels = labels or Labels()
    found = {labels.words.get(name) or labels.short(name): verdict for name, verdict in found.items()}
    named: dict[str, list[str]] = {}
    for name, verdict in found.items():
        named.setdefault(verdict.word, []).append(name)
    if "Robust" in named:
        lines = [f"{_are(named['Robust'])} robust: no check moves {_them(named['Robust'])}."]
    else:
        lines = ["No estimate is shown to be robust."] if {"Moved", "Inconclusive"} & named.keys() else []
    if len(moved := named.get("Moved", [])) > MOST_LISTED:
        causes = _gathered({name: re.sub(r" \(\d+% of the spread\)", "", found[name].cause) for name in moved})
        lines += [f"{_are(names)} moved most by {labels.within(cause)}." for cause, names in causes.items()]
    else:
        lines += [f"{name} {labels.within(found[name].gist)}." for name in moved]
    doubts = _gathered({name: found[name].gist for name in named.get("Inconclusive", ())})
    for doubt, names in doubts.items():
        lines.append(f"{_joined(names)} cannot be called robust: {labels.within(doubt)}.")
    for word in ("Not identified", "Weakly identified", "On a bound"):
        if word in named:
            lines.append(f"{_are(named[word])} {word.lower()}.")
    if "Not checked" in named:
        lines.append(f"No study has checked {listed(named['Not checked'])}. Run one, such as splits.")
    return lines


def left_out(estimate: Record, studies: Mapping[str, Record]) -> list[str]:
    """The sentence on the rows that no verdict rests on, if there are any."""
    total = sum(table.iloc[0][["rows", "untrusted", "failed"]] for table in _moves(estimate, studies).values())
    if not isinstance(total, pd.Series) or not (count := total["untrusted"] + total["failed"]):
        return []
    return [f"This leaves out {count:,} of {total['rows'] + total['failed']:,} rows, which are untrusted or failed."]


def _moves(estimate: Record, studies: Mapping[str, Record]) -> dict[str, pd.DataFrame]:
    return {title: study.tables["moves"] for title, study in counted(estimate, studies).items()}


def counted(estimate: Record, studies: Mapping[str, Record]) -> dict[str, Record]:
    """The studies on which the verdicts rest."""
    return {
        title: study
        for title, study in studies.items()
        if "moves" in study.tables and study.facts["compared_with"] == BASELINE and not mismatch(study, estimate)
    }


def _lies_apart(study: Record, estimate: Record) -> bool:
    """A result of the first release does not name its model, but on the same targets one model has one estimate."""
    reference = study.facts["reference"]
    if study.facts["problem"] != estimate.facts["problem"] or study.facts["compared_with"] != BASELINE:
        return False
    for row in estimate.tables["estimates"].itertuples():
        value, error = (reference.get(f"{row.parameter}{suffix}") for suffix in ("", "_approximation_error"))
        if value is not None and error is not None:
            noise = hypot(0.0 if isnan(row.std_error) else row.std_error, row.approximation_error, error)
            if abs(value - row.estimate) > max(APART * noise, SHARE * abs(row.estimate)):
                return True
    return False


def _verdict(row: Any, checks: Mapping[str, pd.Series], estimate: Record) -> Verdict:
    if row.kind == "fixed":
        return Verdict("Fixed" if isnan(row.std_error) else "Calibrated", [])
    if isinf(row.std_error):
        return Verdict("Not identified", [])
    if moved := {title: move for title, move in checks.items() if move["moved"]}:
        largest = max(moved, key=lambda title: abs(moved[title]["shift"]))
        gist = f"{_size(moved[largest])}, most by {moved[largest]['cause']}; see '{largest}'"
        return Verdict("Moved", [_moved(title, move) for title, move in moved.items()], gist, moved[largest]["cause"])
    if row.parameter in estimate.facts["weakly_identified"]:
        return Verdict("Weakly identified", [])
    if row.parameter in estimate.facts["on_bound"]:
        return Verdict("On a bound", [])
    if row.parameter in estimate.facts.get("rivalled", ()):
        return Verdict("Inconclusive", ["A rival optimum fits about as well"], "a rival optimum fits about as well")
    return _unmoved(pd.DataFrame(checks.values()), estimate.facts["trusted"]) if checks else Verdict("Not checked", [])


def _size(move: pd.Series) -> str:
    ends = min(move["lowest"], move["reference"]), max(move["highest"], move["reference"])
    return f"moves by up to {size_of(move['shift'], move['reference'])} ({span(*ends)})"


def size_of(shift: float, reference: float) -> str:
    """As a share of the reference, unless that is all but zero."""
    return f"{abs(shift / reference):,.0%}" if abs(shift) < 100 * abs(reference) else brief(abs(shift))


def _moved(title: str, move: pd.Series) -> str:
    return (
        f"{title}: in {move['moved']:,} of {move['counted']:,} rows, most by {move['cause']}; spans "
        f"{span(move['lowest'], move['highest'])}{_left_out(move)}"
    )


def _unmoved(checks: pd.DataFrame, is_trusted: bool) -> Verdict:
    total = checks[["rows", "counted", "failed", "untrusted", "unidentified", "suspected"]].sum()
    spans = f"; spans {span(checks['lowest'].min(), checks['highest'].max())}" if total["counted"] else ""
    reason = f"Not moved in any of {total['counted']:,} estimations{spans}{_left_out(total)}"
    if total["unidentified"]:
        cause = checks.loc[checks["unidentified"] > 0, "unidentified_by"].iloc[0]
        doubt = f"it loses its identification by {cause}"
    elif "undecided" in checks and (undecided := checks["undecided"] > 0).any():
        doubt = checks.loc[undecided, "undecided_by"].iloc[0]
    elif total["suspected"]:
        doubt = f"it may move in {total['suspected']:,} of the untrusted rows"
    elif 2 * total["counted"] <= total["rows"] + total["failed"]:
        doubt = "half of the rows or more failed or are untrusted"
    elif not is_trusted:
        doubt = "the estimate itself is untrusted"
    else:
        return Verdict("Robust", [reason])
    return Verdict("Inconclusive", [doubt[0].upper() + doubt[1:], reason], doubt)


def _left_out(counts: pd.Series) -> str:
    lost = counts["rows"] - counts["untrusted"] - counts["counted"]  # an untrusted row is counted once
    numbers = {"untrusted": counts["untrusted"], "unidentified": lost, "failed": counts["failed"]}
    kinds = [f"{number:,} {kind}" for kind, number in numbers.items() if number]
    return f"; left out: {', '.join(kinds)}" if kinds else ""


def _are(names: list[str]) -> str:
    return f"{_joined(names)} {'is' if len(names) == 1 else 'are'}"


def _joined(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{listed(names[:-1])} and {names[-1]}"


def _gathered(texts: Mapping[str, str]) -> dict[str, list[str]]:
    """The names that share each text, the most common text first."""
    names: dict[str, list[str]] = {}
    for name, text in texts.items():
        names.setdefault(text, []).append(name)
    return dict(sorted(names.items(), key=lambda pair: -len(pair[1])))


def _them(names: list[str]) -> str:
    return "it" if len(names) == 1 else "them"
