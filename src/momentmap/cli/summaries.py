"""A result as text for the terminal, and as metrics for MLflow."""

from collections.abc import Mapping
from statistics import fmean

import pandas as pd

from momentmap.core.results import text_table
from momentmap.inference.result import shown_columns
from momentmap.report.overview import overview
from momentmap.report.records import Record
from momentmap.report.tables import external_line, j_line, statistics_of


def estimate_summary(record: Record, *, with_fit: bool = False) -> str:
    table = shown_columns(record.tables["estimates"], record.facts["exact"])
    lines = [record.facts["headline"], text_table(table)]
    if "calibration" in record.tables:
        lines += ["", text_table(record.tables["calibration"])]
    if with_fit and "fit" in record.tables:
        lines += ["", text_table(record.tables["fit"].round({"t_statistic": 2}))]
    lines += [f"{name}: {value}" for name, value in statistics_of(record).items()]
    return "\n".join(lines + j_line(record) + external_line(record) + _remarks(record))


def report_summary(main: Record, records: Mapping[str, Record]) -> str:
    studies = {title: record for title, record in records.items() if record.kind == "study"}
    opening = overview(main, studies, {})
    table = main.tables["estimates"].filter(
        ["parameter", "estimate", "std_error", "worst_case_error", "published", "published_std_error"]
    )
    moves = pd.DataFrame(opening.moves.rows, columns=opening.moves.header).rename(columns=str.lower)
    table = table.join(moves.filter(["middle 90%", "span"])).assign(verdict=moves["verdict"].str.lower())
    return "\n".join([main.facts["headline"], text_table(table), *opening.answer, *_remarks(main)])


def metrics_of(record: Record) -> dict[str, float]:
    if record.kind == "validation":
        scores = record.tables["scores"].set_index("parameter")["one_minus_r2"]
        metrics = {f"one_minus_r2.{name}": score for name, score in scores.items()}
        return metrics | {"mean_one_minus_r2": fmean(scores), "validation_draws": record.facts["counts"]["estimated"]}
    if record.kind == "study":
        name = record.facts["name"]
        return {f"{name}.{key}": value for key, value in _of_study(record).items()}
    metrics = {name: record.facts[name] for name in ("objective", "model_solves", *record.facts["statistics"])}
    if "training" in record.facts:
        metrics["solves"] = record.facts["model_solves"] + record.facts["derivative_solves"]
        metrics["converged"] = float(record.facts["converged"])
    metrics |= {name: record.facts[name] for name in ("roughness", "std_error_accuracy") if name in record.facts}
    for row in record.tables["estimates"].itertuples():
        metrics |= {f"estimate.{row.parameter}": row.estimate, f"std_error.{row.parameter}": row.std_error}
    for row in record.tables["breakdown"].itertuples() if "breakdown" in record.tables else ():
        metrics[f"breakdown.{row.parameter}"] = row.breakdown
    return metrics


def _of_study(record: Record) -> dict[str, float]:
    table = record.tables["study"]
    metrics: dict[str, float] = {"rows": len(table), "failed_rows": int((table["error"] != "").sum())}
    if "trusted" in table:
        metrics |= {"trusted_rows": int(table["trusted"].sum()), "model_solves": record.facts.get("model_solves", 0)}
    if "moves" in record.tables:
        metrics["moved_estimates"] = int((record.tables["moves"]["moved"] > 0).sum())
    for row in record.tables["intervals"].itertuples() if "intervals" in record.tables else ():
        metrics |= {f"lower_95.{row.parameter}": row.lower_95, f"upper_95.{row.parameter}": row.upper_95}
    return metrics


def _remarks(record: Record) -> list[str]:
    facts = record.facts
    source = [f"Published: {facts['published']}"] if "published" in facts else []
    if "training" in facts and (left_out := facts["training"]["size"] - facts["training"]["usable"]):
        source.append(
            f"Note: {left_out:,} of {facts['training']['size']:,} training draws are left out; simulate says why."
        )
    return [*source, *(f"Note: {line}" for line in facts["notes"]), *(f"Warning: {line}" for line in facts["warnings"])]
