"""Which estimates a study moves, and by what.

A row moves an estimate if the shift is both too large for chance and large enough to matter. Its error is that of the
difference of two influences, so it allows for the moments or data that the row shares with the reference.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from momentmap.core.names import listed
from momentmap.estimation.influence import SAMPLING
from momentmap.estimation.result import Estimate
from momentmap.studies.study import Row, Study

FALSE_ALARMS = 0.05  # the chance that a study with no true difference moves any estimate in any row (Bonferroni)
SHARE = 0.1  # a shift matters from this share of the estimate's value, or of its range if that is less
BENEFIT = 1.645  # standard errors: a shift matters unless it is significantly below that share
WEAK = 10.0  # a standard error this many times the usual one marks a loss of identification
ROUNDING = 1e-6  # of a parameter's range, or of an outcome's size


def with_moves(
    study: Study,
    baseline: Estimate,
    descriptions: pd.Series,
    causes: Mapping[str, str] | None = None,
    *,
    noiseless: bool = False,
) -> Study:
    """The study with the table `moves`, and findings that rest on its trusted rows alone.

    Args:
        descriptions: For each row that counts, by its index, words that follow "moved by".
        causes: Such words for each estimate, if its largest move is not the best account.
        noiseless: Whether the rows' targets came from a model, and so have no sampling noise.
    """
    study = replace(study, model=baseline.solution.identity.model)
    rows = study.table.loc[descriptions.index].dropna(subset="objective").assign(cause=descriptions)
    if rows.empty or study.reference["error"]:
        return study
    if not study.reference["trusted"]:
        rows["trusted"] = False
    tail = FALSE_ALARMS / 2 / (len(rows) * len(study.estimated))
    freedom = rows["shift_freedom"].fillna(np.inf) if "shift_freedom" in rows else None
    rows["critical"] = -ndtri(tail) if freedom is None else -stdtrit(freedom, tail)
    if noiseless:
        rows = rows.assign(**_errors_without_sampling(rows, study, baseline))
    ranges = baseline.solution.ranges
    moves = pd.DataFrame([_move(study, rows, name, ranges.get(name, np.inf), noiseless) for name in study.estimated])
    if causes:
        moves["cause"] = moves["cause"].mask(moves["moved"] > 0, moves["parameter"].map(causes)).fillna(moves["cause"])
    findings = _findings(moves, study)
    return replace(study, details={**study.details, "moves": moves}, findings=(*study.findings, *findings))


def _errors_without_sampling(rows: pd.DataFrame, study: Study, baseline: Estimate) -> dict[str, pd.Series]:
    """What is left: the simulation noise of two models, and the surrogate's error."""
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(baseline.influence.variances(["simulation"]) / baseline.influence.variances(SAMPLING))
    errors = {}
    for name, share in zip(baseline.estimated, shares, strict=True):
        simulation = (2 * share * rows[f"{name}_std_error"] ** 2).fillna(0.0)
        approximation = rows[f"{name}_approximation_error"] ** 2 + study.reference[f"{name}_approximation_error"] ** 2
        errors[f"{name}_shift_error"] = np.sqrt(simulation + approximation)
    return errors


def _move(study: Study, rows: pd.DataFrame, name: str, width: float, noiseless: bool) -> Row:
    reference, usual = study.reference[name], np.nan_to_num(study.reference[f"{name}_std_error"], posinf=0.0)
    expected = rows[f"{name}_true"].fillna(reference) if f"{name}_true" in rows else reference
    shifts, errors, trusted = rows[name] - expected, rows[f"{name}_shift_error"], rows["trusted"]
    # A discount factor lives near one, so a tenth of its value would hide any move; a tenth of zero would hide none.
    size = min(max(abs(reference), 0.0 if noiseless else usual), width)
    material = max(SHARE * size, ROUNDING * (width if np.isfinite(width) else rows[name].abs().max()))
    shifted = (shifts.abs() > rows["critical"] * errors) & (shifts.abs() + BENEFIT * errors > material)

    # Small samples have large errors too, so a row is measured against the best of its kind.
    own = rows[f"{name}_std_error"]
    lost = np.isinf(own) | (~shifted & (own > min(width / 2, max(WEAK * max(usual, own.min()), material))))
    moved, counted = shifted & trusted, trusted & ~lost
    farthest = shifts[moved].abs().idxmax() if moved.any() else None
    return {
        "parameter": name,
        "reference": reference,
        "lowest": rows.loc[counted, name].min(),
        "highest": rows.loc[counted, name].max(),
        "rows": len(rows),
        "counted": int(counted.sum()),
        "failed": int(study.table["objective"].isna().sum()),
        "untrusted": int((~trusted).sum()),
        "unidentified": int(lost.sum()),
        "moved": int(moved.sum()),
        "moved_and_trusted": int(moved.sum()),  # the first release's `moved` counted untrusted rows too
        "suspected": int((shifted & ~trusted).sum()),
        "shift": np.nan if farthest is None else shifts[farthest],
        "shift_error": np.nan if farthest is None else errors[farthest],
        "cause": "" if farthest is None else rows.at[farthest, "cause"],
        "unidentified_by": rows.at[own[lost].idxmax(), "cause"] if lost.any() else "",
    }


def _findings(moves: pd.DataFrame, study: Study) -> list[str]:
    if not study.reference["trusted"]:
        return [f"No row is judged, because {study.compared_with} is untrusted. Refine it."]
    findings = []
    if untrusted := moves["untrusted"].iloc[0]:
        findings.append(f"What follows leaves out {untrusted:,} of {moves['rows'].iloc[0]:,} rows, as untrusted.")
    findings += [
        f"{move.parameter} moves in {move.moved:,} of {move.counted:,} rows, most by {move.cause}. It spans "
        f"{move.lowest:.3g} to {move.highest:.3g}, against {move.reference:.3g} in {study.compared_with}."
        for move in moves[moves["moved"] > 0].itertuples()
    ]
    findings += [
        f"{move.parameter} is not identified, or barely, in {move.unidentified:,} of {move.rows:,} rows, as by "
        f"{move.unidentified_by}. These are no evidence that it is robust."
        for move in moves[moves["unidentified"] > 0].itertuples()
    ]
    still = moves[(moves["moved"] == 0) & (moves["unidentified"] == 0)]
    if suspects := list(still.loc[still["suspected"] > 0, "parameter"]):
        findings.append(f"Only untrusted rows move {listed(suspects)}. Refine them to tell.")
    if robust := list(still.loc[(still["suspected"] == 0) & (still["counted"] > 0), "parameter"]):
        findings.append(f"No row moves {listed(robust)}.")
    return findings
