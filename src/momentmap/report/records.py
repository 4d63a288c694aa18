"""A result as it is stored: `result.json` and CSV tables. Figures and reports are made from these alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from momentmap.core.errors import MomentmapError
from momentmap.core.published import Published
from momentmap.data.spelling import escaped, unescaped
from momentmap.data.writing import write_csv, write_json
from momentmap.inference.breakdown import breakdown
from momentmap.inference.diagnostics import rival_values, weakly_identified
from momentmap.inference.hypotheses import j_test
from momentmap.inference.result import Estimate
from momentmap.inference.specification import external_validity_test
from momentmap.report.first_format import migrated
from momentmap.studies.study import Study
from momentmap.studies.validation import Validation

FORMAT_VERSION = 2
_OF_A_TEST = ("statistic", "degrees_of_freedom", "p_value")
Storable = Estimate | Validation | Study


@dataclass(frozen=True)
class Record:
    """`kind` is "estimate", "validation" or "study". Each table is the CSV file of its name."""

    kind: str
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def record_of(result: Storable, published: Published | None = None, external: Sequence[str] | None = None) -> Record:
    """`external` are the moments of an estimate's test of external validity; by default all that it does not target."""
    if isinstance(result, Estimate):
        return _estimate_record(result, published, external)
    if isinstance(result, Validation):
        facts = {"headline": result.headline(), "one_minus_r2": result.one_minus_r2, "counts": result.counts}
        tables = {"validation": result.table, "scores": result.scores()}
        return Record("validation", facts | {"warnings": result.warnings}, tables)
    if isinstance(result, Study):
        kept = (
            "name",
            "labels",
            "estimated",
            "reference",
            "compared_with",
            "findings",
            "problem",
            "model",
            "model_solves",
        )
        facts = {name: getattr(result, name) for name in kept} | {"warnings": result.caveats()}
        return Record("study", facts, {"study": result.table, **result.details})
    raise MomentmapError(f"A {type(result).__name__} is not an estimate, a validation or a study. Give one of those.")


def write_record(record: Record, folder: Path) -> None:
    """`result.json` goes first and comes back last, so that a folder which has it is whole."""
    discard_record(folder, record.kind)
    for name, table in record.tables.items():
        write_csv(table, folder / f"{name}.csv")
    texts = {
        name: [column for column, dtype in table.dtypes.items() if dtype.kind == "O"]
        for name, table in record.tables.items()
    }
    header = {"format_version": FORMAT_VERSION, "kind": record.kind}
    write_json({**header, **record.facts, "text_columns": texts}, folder / "result.json")


def note_figures(names: list[str], folder: Path) -> None:
    """List the figures in `result.json`, so that they go when another result takes the folder."""
    write_json(json.loads((folder / "result.json").read_bytes()) | {"figures": names}, folder / "result.json")


def require_room(folder: Path, kind: str) -> list[str]:
    """Refuse to replace another kind of result. Gives the files of the one that is there."""
    if not (folder / "result.json").is_file():
        return []
    try:
        facts = json.loads((folder / "result.json").read_bytes())
        found, tables = facts["kind"], list(facts["text_columns"])
        figures = [*tables, *facts.get("figures", [])]
    except (ValueError, KeyError, TypeError):
        found, tables, figures = None, [], []
    if found != kind:
        raise MomentmapError(
            f"{folder / 'result.json'} is not a saved {kind}, and would be lost. Choose another folder."
        )
    return ["result.json", *(f"{name}.csv" for name in tables), *(f"{name}.png" for name in figures)]


def discard_record(folder: Path, kind: str) -> None:
    for name in require_room(folder, kind):
        (folder / Path(name).name).unlink(missing_ok=True)


def read_record(folder: Path) -> Record:
    try:
        facts = json.loads((folder / "result.json").read_bytes())
        if (version := facts.pop("format_version")) > FORMAT_VERSION:
            raise MomentmapError(f"{folder} has format {version}, from a newer momentmap. Upgrade it.")
        tables = {name: _read_csv(folder / f"{name}.csv", texts) for name, texts in facts.pop("text_columns").items()}
        kind = facts.pop("kind")
        return Record(kind, *migrated(kind, facts, tables)) if version == 1 else Record(kind, facts, tables)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise MomentmapError(
            f"{folder} holds no whole result ({error}). Name a folder that fit, estimate or study wrote."
        ) from None


def _read_csv(path: Path, texts: list[str]) -> pd.DataFrame:
    """Words stay words, even "NA" and "007", and numbers keep every digit."""
    conversion = csv.ConvertOptions(column_types={str(escaped(name)): pa.string() for name in texts})
    table = csv.read_csv(path, parse_options=csv.ParseOptions(newlines_in_values=True), convert_options=conversion)
    frame = table.to_pandas().rename(columns=unescaped)
    blank = {name: float for name, dtype in frame.dtypes.items() if dtype.kind == "O" and name not in texts}
    return frame.astype(blank).assign(**{name: frame[name].map(unescaped) for name in texts})


def _estimate_record(result: Estimate, published: Published | None, external: Sequence[str] | None) -> Record:
    solution, estimates = result.solution, result.to_frame()
    kept = ("method", "objective", "converged", "trusted", "model_solves", "derivative_solves", "warnings", "notes")
    facts = {name: getattr(result, name) for name in kept} | {
        "headline": result.headline(),
        "estimates": result.parameters | result.outcomes,
        **solution.statistics,
        "statistics": list(solution.statistics),
        "exact": solution.is_exact,
        "provenance": solution.provenance,
        "problem": solution.identity.problem,
        "model": solution.identity.model,
        "on_bound": list(solution.on_bound),
        "binding": list(solution.binding),
        "weakly_identified": weakly_identified(result),
        "rivalled": list(rival_values(result)),
        **solution.facts(),
    }
    if published is not None:
        facts["published"] = published.source
        estimates["published"] = [published.estimates.get(name, np.nan) for name in estimates["parameter"]]
        estimates["published_std_error"] = [published.std_errors.get(name, np.nan) for name in estimates["parameter"]]
    tables = {"estimates": estimates, "estimates_covariance": result.covariance.rename_axis("parameter").reset_index()}
    if solution.gaps is not None:
        tables["fit"] = result.fit()
        if solution.gaps.has_errors:
            test, tables["breakdown"] = j_test(result), breakdown(result).to_frame()
            facts["j_test"] = {name: getattr(test, name) for name in _OF_A_TEST}
            if external or (external is None and len(solution.gaps.targeted) < len(solution.gaps.names)):
                facts["external_validity"] = _external_validity(result, external)
    if solution.calibrated:
        tables["calibration"] = result.calibration
    if solution.improvements:
        tables["trace"] = result.trace()
    return Record("estimate", facts, tables | dict(solution.tables()))


def _external_validity(result: Estimate, moments: Sequence[str] | None) -> dict[str, Any]:
    try:
        test = external_validity_test(result, moments)
    except MomentmapError as error:  # the estimate is worth keeping without it
        return {"refusal": str(error)}
    return {name: getattr(test, name) for name in (*_OF_A_TEST, "t_statistics", "warnings")}
