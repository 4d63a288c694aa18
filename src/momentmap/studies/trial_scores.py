"""From a Monte Carlo study's rows to bias, RMSE and rejection rates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from momentmap.inference.distributions import NORMAL_95

LEVEL = 0.05
JOINT_TESTS = ("j", "j_at_truth", "external_validity", "model_comparison", "wald_at_truth", "lr_at_truth")
MOMENT_TESTS = ("moment_t", "model_comparison_t")  # each cell holds a t-statistic for every targeted moment
COLUMNS = (
    *("parameter", "true", "bias", "rmse", "median_std_error", "bias_percent", "rmse_percent", "t_rejection_rate"),
    *("test", "rejection_rate", "trials"),
)
NEGLIGIBLE = 0.2  # standard errors. A bias this large takes a 5% test to 5.5%
RESOLUTION = 0.02  # standard errors, at which refining stops


def recovery(table: pd.DataFrame, cell: list[str], truth: Mapping[str, float]) -> pd.DataFrame:
    """A row for each cell and quantity. Percentages are of the true value."""
    rows = []
    for labels, trials in _cells(table, cell):
        for name, true in truth.items():
            errors, percent = (trials[name] - true).dropna(), 100 / abs(true) if true else np.nan
            std_errors, rmse = trials.loc[errors.index, f"{name}_std_error"], np.sqrt((errors**2).mean())
            scores = {"bias": errors.mean(), "rmse": rmse, "median_std_error": std_errors.median()}
            rows.append(
                {**labels, "parameter": name, "true": true, **scores}
                | {"bias_percent": percent * errors.mean(), "rmse_percent": percent * rmse}
                | {"t_rejection_rate": (errors.abs() > NORMAL_95 * std_errors).mean(), "trials": len(errors)}
            )
    return pd.DataFrame(rows)


def rejections(table: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """A row for each cell and test. Tests of single moments give their highest, median and lowest rate."""
    rows = []
    for labels, trials in _cells(table, cell):
        rates = {}
        for test in JOINT_TESTS:
            if len(p_values := trials[f"{test}_p_value"].dropna()):
                rates[test] = (p_values < LEVEL).mean(), len(p_values)
        for test in MOMENT_TESTS:
            if test in trials and len(statistics := pd.DataFrame(list(trials[test].dropna()))):
                each = (statistics.abs() > NORMAL_95).mean()
                rates |= {f"{test}_{which}": (each.agg(which), len(statistics)) for which in ("max", "median", "min")}
        rows += [{**labels, "test": test, "rejection_rate": rate, "trials": n} for test, (rate, n) in rates.items()]
    return pd.DataFrame(rows, columns=[*cell, "test", "rejection_rate", "trials"])


def overview(parameters: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """The scores under the true model, with a column for each choice of targets and weights."""
    columns: dict[str, dict[str, float]] = {}
    for row in parameters[parameters["is_true"]].itertuples():
        bias, rmse, unit = (row.bias_percent, row.rmse_percent, ", %") if row.true else (row.bias, row.rmse, "")
        scores = {f"bias{unit}": bias, f"RMSE{unit}": rmse, "t rejects": row.t_rejection_rate}
        column = columns.setdefault(f"{row.targets}, {row.weights}", {})
        column |= {f"{row.parameter}: {score}": value for score, value in scores.items()}
    for row in tests[tests["is_true"]].itertuples():
        columns[f"{row.targets}, {row.weights}"][f"{row.test}: rejects"] = row.rejection_rate
    return pd.DataFrame(columns).rename_axis("score").reset_index()


def chance(trials: int) -> str:
    spread = NORMAL_95 * np.sqrt(LEVEL * (1 - LEVEL) / trials)
    return (
        f"In {trials:,} trials, a test whose size is {LEVEL:.0%} usually rejects between {max(LEVEL - spread, 0):.1%} "
        f"and {LEVEL + spread:.1%} of the time."
    )


def findings(table: pd.DataFrame, trials: int, is_spot_check: bool) -> Iterator[str]:
    """In a spot check, the refined trials stand for the others."""
    yield chance(trials)
    if "surrogate_gap" not in table:
        return
    if table["surrogate_gap"].isna().all():
        yield "No trial was refined on the true model, so the surrogate's error is not measured."
    for labels, rows in _cells(table[table["is_true"]], ["targets", "weights"]):
        if len(gaps := rows["surrogate_gap"].dropna()):
            typical = np.sqrt((gaps**2).mean())
            is_doubtful = is_spot_check and typical > NEGLIGIBLE and len(gaps) < rows["objective"].count()
            moved = f"{typical:.2g}" if typical > RESOLUTION else f"under {RESOLUTION}"
            yield (
                f"{labels['targets']}, {labels['weights']}: refining {len(gaps):,} trials moved their estimates by "
                f"{moved} standard errors (root mean square of each trial's largest move)."
            ) + " That is not negligible: refine all trials, or use more draws." * bool(is_doubtful)


def _cells(table: pd.DataFrame, cell: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    for values, rows in table.groupby(list(cell), sort=False):
        yield dict(zip(cell, values, strict=True)), rows
