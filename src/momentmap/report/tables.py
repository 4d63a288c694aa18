"""The report's tables, as text that the page and LaTeX both set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import floor, inf, isfinite, isinf, isnan, log10
from typing import Any, TypeGuard

import pandas as pd

from momentmap.core.results import brief, cell_text
from momentmap.inference.solution import USUAL_TABLES
from momentmap.report.records import Record

MOST_LINES = 46  # what fits a printed page
HELD = "†"  # marks a calibrated value
MATH = "\ue000"  # in a cell, before and after a LaTeX formula; a name may hold a dollar sign


@dataclass(frozen=True)
class Table:
    """The first `text_columns` columns hold words, and the others numbers. The last `footer` rows stand apart."""

    name: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    footer: int = 0

    @classmethod
    def of(cls, name: str, caption: str, frame: pd.DataFrame, text_columns: int = 1) -> "Table":
        rows = [[cell_text(value) for value in row] for row in frame.astype(object).to_numpy()]
        return cls(name, caption, list(frame.columns), rows, text_columns)


def with_error(value: float, error: float) -> str:
    """As "0.698 (0.0069)": the error to two digits, and the value to as many decimals."""
    if pd.isna(value):
        return ""
    if isinf(error):
        return f"{cell_text(value)} (∞)"
    if not (isfinite(error) and 1e-7 < error < 1e7):
        return cell_text(value) + (f" ({error:.1e})" if error > 0 else "")
    decimals = max(1 - floor(log10(error)), 0)
    return f"{value:.{decimals}f} ({error:.{decimals}f})"


def interval_cell(lower: float, upper: float, is_trusted: bool = True) -> str:
    """As "0.684 to 0.712": the width to two digits."""
    if pd.isna(lower) or pd.isna(upper):
        return ""
    if not 1e-7 < upper - lower < 1e7:
        return f"{lower:.4g} to {upper:.4g}".replace("inf", "∞") + mark(is_trusted)
    decimals = max(1 - floor(log10(upper - lower)), 0)
    return f"{lower:.{decimals}f} to {upper:.{decimals}f}{mark(is_trusted)}"


def mark(is_trusted: bool) -> str:
    return "" if is_trusted else " *"


def estimate_cell(row: Any) -> str:
    """From a row of the table `estimates`."""
    if row.kind == "fixed":
        return (
            f"{row.estimate:g} (fixed)"
            if pd.isna(row.std_error)
            else f"{with_error(row.estimate, row.std_error)} {HELD}"
        )
    rough = f" [{row.approximation_error:.2g}]" if 0 < row.approximation_error < inf else ""
    return with_error(row.estimate, row.std_error) + rough


def estimates_table(estimates: Mapping[str, Record]) -> Table:
    """Side by side, with the published ones last."""
    columns, notes = {}, ["Standard errors are in parentheses."]
    estimates = {title + mark(record.facts["trusted"]): record for title, record in estimates.items()}
    if not all(record.facts["trusted"] for record in estimates.values()):
        notes.append("* Untrusted.")
    for title, record in estimates.items():
        columns[title] = {row.parameter: estimate_cell(row) for row in record.tables["estimates"].itertuples()}
    if any("calibration" in record.tables for record in estimates.values()):
        notes.append(f"{HELD} Calibrated.")
    if not all(record.facts["exact"] for record in estimates.values()):
        notes.append("The surrogate's approximation errors are in brackets.")
    if published := next((record for record in estimates.values() if "published" in record.facts), None):
        rows = published.tables["estimates"].itertuples()
        columns["Published"] = {row.parameter: with_error(row.published, row.published_std_error) for row in rows}
        notes.append(f"Published: {published.facts['published']}.")
    footer = pd.DataFrame({title: _footer(record) for title, record in estimates.items()})
    frame = pd.concat([pd.DataFrame(columns), footer]).fillna("")
    return replace(Table.of("estimates", " ".join(notes), frame.rename_axis("").reset_index()), footer=len(footer))


def fit_table(estimates: Mapping[str, Record]) -> Table:
    """The first estimate's data, and each estimate's moments."""
    titles = [
        (title if len(estimates) > 1 else "Model") + mark(each.facts["trusted"]) for title, each in estimates.items()
    ]
    fits = {
        title: each.tables["fit"].set_index("moment") for title, each in zip(titles, estimates.values(), strict=True)
    }
    first = next(iter(fits.values()))
    frame = pd.DataFrame({"Moment": first.index, "Targeted": first["targeted"]})
    frame["Data"] = [with_error(*pair) for pair in zip(first["data"], first["std_error"], strict=True)]
    for place, (title, fit) in enumerate(fits.items()):
        frame[title] = fit["model"]
        if place == 0:
            frame["t"] = fit["t_statistic"].map(lambda t: "" if pd.isna(t) else f"{round(t, 1) + 0.0:.1f}")
    doubt = "" if all(each.facts["trusted"] for each in estimates.values()) else " * Untrusted."
    return Table.of(
        "fit", f"The model's moments at the estimate. t is the gap in its standard errors.{doubt}", frame, 2
    )


def calibration_table(estimate: Record) -> Table:
    frame = estimate.tables["calibration"]
    frame = frame.assign(variance_share=frame["variance_share"].map(lambda it: "" if pd.isna(it) else f"{it:z.0%}"))
    header = ["Estimate", "Constant", "Sensitivity", "Elasticity", "Share of variance"]
    caption = "How each estimate moves with each calibrated constant, and how much of its variance comes from there."
    return Table.of("calibration", caption, frame.set_axis(header, axis=1), 2)


def further_tables(estimate: Record) -> list[Table]:
    """A first stage, and the model's own tables, as far as they are short."""
    caption = "The table {}, at the estimate." + ("" if estimate.facts["trusted"] else " That estimate is untrusted.")
    return [
        Table.of(name, caption.format(name), frame, int(frame.dtypes.iloc[0].kind not in "iuf"))
        for name, frame in estimate.tables.items()
        if name not in USUAL_TABLES and frame.size and len(frame) <= MOST_LINES
    ]


def validation_table(record: Record) -> Table:
    scores = record.tables["scores"][["parameter", "one_minus_r2"]]
    frame = pd.DataFrame({"": scores["parameter"], "1 - R²": scores["one_minus_r2"].map("{:.2g}".format)})
    doubt = "" if record.tables["validation"]["trusted"].all() else " Untrusted estimates count too."
    return Table.of("validation", f"{record.facts['headline']}.{doubt}", frame)


def study_table(record: Record) -> Table | None:
    name, labels, estimated = record.facts["name"], list(record.facts["labels"]), record.facts["estimated"]
    table = record.tables["study"]
    if "intervals" in record.tables:
        return _profile_table(record) if name == "profile" else _percentile_table(record)
    if "overview" in record.tables:
        return Table.of(name, "Under the true model. Tests are at 5%.", record.tables["overview"])
    if "regression" in record.tables:
        caption = "Relative errors regressed on the departures, each divided by its largest size."
        fits = record.tables["regression"]
        columns = fits.iloc[:, 2:].T.set_axis(fits["quantity"] + ", " + fits["targets"], axis=1)
        return Table.of(name, caption, columns.map("{:.3f}".format).rename_axis("").reset_index())
    lines = 2 * len(table) if "trusted" in table else len(table)  # standard errors may go under their estimates
    if lines > MOST_LINES or name == "identification":
        return _moves_table(record) if "moves" in record.tables else None
    frame = table[labels].map(cell_text).rename(columns=lambda label: label.replace("_", " "))
    if "trusted" not in table:
        return Table.of(name, "1 - R² in validation.", frame.join(table[estimated].map(_score)), len(labels))
    frame.iloc[:, 0] += table["trusted"].map(mark)
    doubt = "" if table["trusted"].all() else " * The row failed, or is untrusted."
    for quantity in estimated:
        columns = table.reindex(
            columns=[f"{quantity}{suffix}" for suffix in ("", "_std_error", "_approximation_error")]
        )
        frame[quantity] = [_row_cell(*numbers) for numbers in columns.to_numpy(dtype=float).tolist()]
    if any("[" in cell for quantity in estimated for cell in frame[quantity]):
        doubt = f" An approximation error that is larger is in brackets.{doubt}"
    return Table.of(name, f"Standard errors are in parentheses.{doubt}", frame, len(labels))


def seeds_table(record: Record) -> Table | None:
    if "seeds" not in record.tables:
        return None
    header = ["", "Standard error", "Simulation error", "Spread", "Ratio", "p-value"]
    caption = "The standard deviation of the estimates over the seeds, beside the simulation error that is claimed."
    return Table.of("seeds", caption, record.tables["seeds"].set_axis(header, axis=1))


def _row_cell(value: float, error: float, approximation: float) -> str:
    return with_error(value, error) + (f" [{approximation:.2g}]" if 0 < error < approximation < inf else "")


def _moves_table(record: Record) -> Table:
    moves = record.tables["moves"]
    frame = moves[["parameter", "reference", "lowest", "highest", "moved", "counted"]]
    frame = frame.set_axis(["", "Reference", "Lowest", "Highest", "Rows moved", "Rows counted"], axis=1)
    frame["Left out"] = moves["rows"] + moves["failed"] - moves["counted"]
    caption = "Rows that failed, are untrusted or do not identify the estimate are left out."
    return Table.of(record.facts["name"], f"The reference is {record.facts['compared_with']}. {caption}", frame)


def _percentile_table(record: Record) -> Table:
    rounds, header = record.tables["study"].dropna(subset="objective"), ["Bootstrap error", "2.5%", "97.5%"]
    untrusted, is_trusted = int((~rounds["trusted"]).sum()), record.facts["reference"].get("trusted", True)
    header = [
        "",
        *(title + mark(is_trusted) for title in ("Estimate", "Standard error")),
        *(title + mark(not untrusted) for title in header),
    ]
    doubt = f" * {untrusted:,} of the {len(rounds):,} rounds are untrusted." if untrusted or not is_trusted else ""
    frame = record.tables["intervals"].iloc[:, : len(header)].set_axis(header, axis=1)
    return Table.of(record.facts["name"], f"Percentile intervals.{doubt}", frame)


def _profile_table(record: Record) -> Table:
    intervals, is_trusted = record.tables["intervals"], record.facts["reference"]["trusted"]
    rows = list(intervals.itertuples())
    frame = pd.DataFrame({"": intervals["parameter"]})
    frame["From the standard error"] = [interval_cell(row.wald_lower_95, row.wald_upper_95, is_trusted) for row in rows]
    frame["Profile interval"] = [interval_cell(row.lower_95, row.upper_95, row.trusted) for row in rows]
    caption = "95% intervals. The profile interval respects bounds and curvature."
    if "robust_lower_95" in intervals:
        frame["Robust set"] = [
            interval_cell(row.robust_lower_95, row.robust_upper_95, row.robust_trusted)
            or "empty" + mark(row.robust_trusted)
            for row in rows
        ]
        caption += " The robust set holds however weakly the moments identify the parameters."
    doubt = "" if is_trusted and intervals.filter(regex="trusted$").all(axis=None) else " * Untrusted."
    return Table.of("profile", caption + doubt, frame)


def _score(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.2g}"


def _footer(record: Record) -> dict[str, str]:
    facts = record.facts
    lines = {"Observations (N)": f"{facts['observations']:,}"} if facts.get("observations") else {}
    if "fit" in record.tables:
        lines["Targeted moments"] = str(record.tables["fit"]["targeted"].sum())
    lines |= {"Objective": _statistic(facts["objective"])} | statistics_of(record)
    if _is_a_test(test := facts.get("j_test")):
        lines |= {"J statistic": _statistic(test["statistic"]), "Degrees of freedom": str(test["degrees_of_freedom"])}
        lines["p-value of J"] = _p_value(test["p_value"])
    elif test and not test["degrees_of_freedom"]:
        lines |= {"J statistic": "none", "Degrees of freedom": "0"}
    return lines


def _statistic(value: float) -> str:
    return brief(value, 4 if abs(value) >= 1 else 3)


def _p_value(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else "< 0.001"


def _is_a_test(test: Mapping[str, Any] | None) -> TypeGuard[Mapping[str, Any]]:
    return bool(test and test["degrees_of_freedom"] and test["p_value"] is not None and not isnan(test["p_value"]))


def statistics_of(estimate: Record) -> dict[str, str]:
    """What only its estimator reports, as text."""
    values = {name.replace("_", " ").capitalize(): estimate.facts[name] for name in estimate.facts["statistics"]}
    return {name: f"{value:,.10g}" for name, value in values.items() if value is not None}


def j_line(estimate: Record) -> list[str]:
    return _test_line("J test", estimate.facts.get("j_test"))


def external_line(estimate: Record) -> list[str]:
    test = estimate.facts.get("external_validity") or {}
    if "refusal" in test:
        return [f"External validity was not tested. {test['refusal'].rstrip('.')}"]
    if not _is_a_test(test):
        return []
    [line], gaps = _test_line("External validity", test), test["t_statistics"]
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    moments = f"{len(gaps)} moments that were" if len(gaps) > 1 else "one moment that was"
    return [f"{line}, on {moments} not targeted. The largest gap is in {worst} (t = {gaps[worst]:.1f})"]


def _test_line(name: str, test: Mapping[str, Any] | None) -> list[str]:
    if not _is_a_test(test):
        return []
    p_value = f"= {test['p_value']:.3g}" if test["p_value"] >= 1e-10 else "< 1e-10"
    return [f"{name}: {_statistic(test['statistic'])} on {test['degrees_of_freedom']} d.f., p {p_value}"]
