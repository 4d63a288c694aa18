"""The tables with which a report opens: each estimate and how sure it is; how far it moves, and its verdict."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.results import span
from momentmap.inference.breakdown import Breakdown
from momentmap.report.labels import Labels
from momentmap.report.records import Record
from momentmap.report.specifications import FEWEST, Specifications, specifications
from momentmap.report.tables import HELD, Table, estimate_cell, interval_cell, mark
from momentmap.report.verdicts import RULE, Verdict, answer, counted, left_out, mismatch, size_of, verdicts


class Overview(NamedTuple):
    """`columns` has, under each heading, a cell for each estimate by name, and `legend` explains them.
    `specifications` are those of each estimate that some study has estimated again on the data."""

    answer: list[str]
    verdicts: dict[str, Verdict]
    specifications: dict[str, Specifications]
    moves: Table
    columns: dict[str, dict[str, str]]
    legend: list[str]

    @property
    def errors(self) -> Table:
        rows = [[name, *(cells.get(name, "") for cells in self.columns.values())] for name in self.verdicts]
        return Table("errors", " ".join(self.legend), ["Parameter", *self.columns], rows)


def overview(
    main: Record, studies: Mapping[str, Record], thresholds: Mapping[str, float], labels: Labels | None = None
) -> Overview:
    labels, found, judges = labels or Labels(), verdicts(main, studies), counted(main, studies)
    pooled = {name: each for name in found if (each := specifications(name, judges)) is not None}
    values = main.tables["estimates"].set_index("parameter")["estimate"].to_dict()
    sentences = [*answer(found, labels), *_steadiness(values, found, pooled, labels), *left_out(main, studies)]
    moves = _moves(values, found, pooled, labels)
    return Overview(sentences, found, pooled, moves, *_errors(main, studies, thresholds))


def _errors(
    main: Record, studies: Mapping[str, Record], thresholds: Mapping[str, float]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    rows, is_trusted = list(main.tables["estimates"].itertuples()), main.facts["trusted"]
    columns = {"Estimate (standard error)": {row.parameter: estimate_cell(row) + mark(is_trusted) for row in rows}}
    legend = [] if main.facts["exact"] else ["The surrogate's approximation error is in brackets."]
    legend += [f"{HELD} Calibrated."] if "calibration" in main.tables else []
    if "worst_case_error" in main.tables["estimates"]:
        columns["Worst-case error"] = {row.parameter: _rounded(row.worst_case_error, is_trusted) for row in rows}

    intervals = {row.parameter: interval_cell(row.lower_95, row.upper_95, is_trusted) for row in rows}
    profiles = [each for each in studies.values() if each.facts["name"] == "profile" and not mismatch(each, main)]
    profiled = list(profiles[0].tables["intervals"].itertuples()) if profiles else []
    if len(profiled) == sum(row.kind != "fixed" for row in rows):
        intervals |= {row.parameter: interval_cell(row.lower_95, row.upper_95, row.trusted) for row in profiled}
        legend.append("The intervals are the profile's.")
    columns["95% interval"] = intervals

    if "breakdown" in main.tables:
        numbers = Breakdown(main.tables["breakdown"]).at(thresholds).table
        columns["Breakdown"] = {
            row.parameter: _rounded(row.breakdown, is_trusted) + (f" at {row.threshold:g}" if row.threshold else "")
            for row in numbers.itertuples()
        }
        legend.append(
            "The breakdown is by how many standard errors every targeted moment must be wrong for the estimate "
            f"to be no different from zero{', or from the value given' if thresholds else ''}."
        )
    elif thresholds:
        raise MomentmapError("This estimate has no breakdown, which needs moments with errors. Give no thresholds.")
    if any("*" in cell for cells in columns.values() for cell in cells.values()):
        legend.append("* Untrusted.")
    return columns, legend


def _moves(
    values: Mapping[str, float], found: Mapping[str, Verdict], pooled: Mapping[str, Specifications], labels: Labels
) -> Table:
    rows = []
    for name, verdict in found.items():
        cells = [name, verdict.word, labels.within(verdict.cause), "", "", ""]
        if (each := pooled.get(name)) is not None:
            cells[2] = labels.within(verdict.cause or each.cause)
            cells[3:] = span(*each.middle) if each.middle else "", span(*each.span), f"{len(each.rows):,}"
        rows.append(cells)
    header = ["Parameter", "Verdict", "What moves it most", "Middle 90%", "Span", "Rows"]
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    caption = RULE
    if pooled:
        caption += (
            " The rows are the trusted estimations on the data that identify the estimate, each set of choices once. "
            f"The middle needs {FEWEST} of them."
        )
    rows = [[row[place] for place in kept] for row in rows]
    return Table("verdicts", caption, [header[place] for place in kept], rows, sum(place < 3 for place in kept))


def _steadiness(
    values: Mapping[str, float], found: Mapping[str, Verdict], pooled: Mapping[str, Specifications], labels: Labels
) -> list[str]:
    """Where several estimates move, which of them do so least and most in the usual row."""
    reaches = {
        name: max(abs(end - values[name]) for end in each.middle)
        for name, each in pooled.items()
        if each.middle and values[name] and found[name].word == "Moved"
    }
    if len(reaches) < 3:
        return []
    least, *_, most = sorted(reaches, key=lambda name: reaches[name] / abs(values[name]))
    sizes = [size_of(reaches[name], values[name]) for name in (least, most)]
    return [
        f"Of those that move, {labels.full(least)} is the steadiest: the middle 90% of its rows lie within {sizes[0]} "
        f"of the estimate. For {labels.full(most)}, the least steady, that takes {sizes[1]}."
    ]


def _rounded(value: float, is_trusted: bool) -> str:
    return "" if pd.isna(value) else f"{float(f'{value:.2g}'):,g}".replace("inf", "∞") + mark(is_trusted)
