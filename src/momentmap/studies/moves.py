"""Which estimates a study moves, and by what."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from momentmap.core.names import listed
from momentmap.estimation.result import Estimate
from momentmap.studies.study import Study

# A move counts if it is both too large for chance and large enough to matter.
STD_ERRORS = 2.0
SHARE = 0.1


def with_moves(
    study: Study,
    baseline: Estimate,
    descriptions: pd.Series,
    causes: Mapping[str, str] | None = None,
    *,
    noiseless: bool = False,
) -> Study:
    """The study with the table `moves` and a finding for each estimate that moves.

    Args:
        descriptions: For each row that counts, by its index, words that follow "moved by".
        causes: Such words for each estimate, if its largest move is not the best account.
    """
    rows = study.table.loc[descriptions.index].dropna(subset="objective")
    if rows.empty or study.reference["error"]:
        return study
    ranges = baseline.solution.ranges
    moves = pd.DataFrame([_move(study, rows, name, ranges.get(name, np.inf), descriptions) for name in study.estimated])
    if causes:
        moves["cause"] = moves["parameter"].map(causes).where(moves["moved"] > 0, "")
    findings = [
        f"{move.parameter} moves in {move.moved:,} of {move.rows:,} rows, most by {move.cause}. It spans "
        f"{move.lowest:.3g} to {move.highest:.3g}, against {move.reference:.3g} in {study.compared_with}."
        for move in moves[moves["moved"] > 0].itertuples()
    ]
    if robust := list(moves.loc[moves["moved"] == 0, "parameter"]):
        findings.append(f"No row moves {listed(robust)}.")
    return replace(study, details={**study.details, "moves": moves}, findings=(*study.findings, *findings))


def _move(study: Study, rows: pd.DataFrame, name: str, width: float, descriptions: pd.Series) -> dict[str, object]:
    reference = study.reference[name]
    expected = rows[f"{name}_true"].fillna(reference) if f"{name}_true" in rows else reference
    shifts = (rows[name] - expected).abs()
    variance = rows[f"{name}_std_error"] ** 2 + study.reference[f"{name}_std_error"] ** 2
    noise = np.sqrt(variance.fillna(0.0) + rows[f"{name}_approximation_error"] ** 2)
    # A discount factor lives near one, so a tenth of its value would hide any move.
    moved = (shifts > STD_ERRORS * noise) & (shifts > SHARE * min(abs(reference), width))
    return {
        "parameter": name,
        "reference": reference,
        "lowest": rows[name].min(),
        "highest": rows[name].max(),
        "rows": len(rows),
        "failed": int(study.table["objective"].isna().sum()),
        "untrusted": int((~rows["trusted"]).sum()),
        "moved": int(moved.sum()),
        "moved_and_trusted": int((moved & rows["trusted"]).sum()),
        "cause": descriptions[shifts[moved].idxmax()] if moved.any() else "",
    }
