"""The table with which a report opens: each estimate, how sure it is, and its verdict."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.inference.breakdown import Breakdown
from momentmap.report.records import Record
from momentmap.report.tables import estimate_cell, interval_cell, mark
from momentmap.report.verdicts import RULE, Verdict, answer, left_out, mismatch, verdicts


class Overview(NamedTuple):
    """`columns` has, under each heading, a cell for each estimate by name. `legend` explains them."""

    answer: list[str]
    verdicts: dict[str, Verdict]
    columns: dict[str, dict[str, str]]
    legend: list[str]


def overview(main: Record, studies: Mapping[str, Record], thresholds: Mapping[str, float]) -> Overview:
    rows, is_trusted = list(main.tables["estimates"].itertuples()), main.facts["trusted"]
    columns = {"Estimate (standard error)": {row.parameter: estimate_cell(row) + mark(is_trusted) for row in rows}}
    legend = [] if main.facts["exact"] else ["The surrogate's approximation error is in brackets."]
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
    found = verdicts(main, studies)
    return Overview(answer(found) + left_out(main, studies), found, columns, [*legend, RULE])


def _rounded(value: float, is_trusted: bool) -> str:
    return "" if pd.isna(value) else f"{float(f'{value:.2g}'):,g}".replace("inf", "∞") + mark(is_trusted)
