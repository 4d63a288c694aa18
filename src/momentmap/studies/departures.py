"""Misspecification across many economies: how wrong the estimates are, and which departure makes them so."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate
from momentmap.core.target_sets import target_sets
from momentmap.inference.hook import Estimator, Row, Setting, posed
from momentmap.inference.result import Estimate
from momentmap.solving import Solver
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import Plan
from momentmap.studies.study import Study


def across_economies(
    estimator: Estimator[Any],
    economies: Draws,
    targets: Mapping[str, Sequence[str]] | None,
    quantities: Sequence[str] | None,
) -> Plan:
    """A row for each set of targets and each economy, with the tables `errors` and `regression`."""
    baseline, matched = estimator.baseline, estimator.moments()
    shared = {canonical(name) for name in baseline.parameters}
    departures = [name for name in economies.space.names if canonical(name) not in shared]
    truths = pd.DataFrame(np.hstack([economies.theta, economies.values]))
    truths = truths.set_axis([*economies.space.names, *economies.names], axis=1)
    known = {canonical(name): name for name in truths.columns}
    scorable = [name for name in baseline.estimated if canonical(name) in known]
    usual = [name for name in scorable if name in baseline.outcomes] or scorable
    wanted = [quantities] if isinstance(quantities, str) else quantities or usual
    scored = [scorable[place] for place in locate(wanted, scorable, "estimate", "the economies")]
    if not scored:
        raise MomentmapError("The economies share no parameter or outcome with the baseline. Give them its names.")

    cases = []
    for label, moments in (
        target_sets(targets, matched.known) if targets else {"baseline": [*matched.targets]}
    ).items():
        matched.matching(moments)  # too few moments is a mistake in the study, not in a row
        columns = locate(moments, economies.names, "moment", "the economies")
        for economy, (values, failure) in enumerate(zip(economies.values[:, columns], economies.failures, strict=True)):
            problem = f"The economy has no moments: {failure}."
            if not failure:
                problem = posed(matched.moved, dict(zip(moments, values, strict=True)), of_model=True)
            cases.append(Case({"targets": label, "economy": economy}, problem))
    truths = truths[departures].assign(**{f"{name}_true": truths[known[canonical(name)]] for name in scorable})
    return tabulated("misspecification", estimator, cases).then(partial(_scored, estimator, truths, scored, departures))


def _scored(
    estimator: Estimator[Any], truths: pd.DataFrame, scored: list[str], departures: list[str], study: Study
) -> Study:
    table = _with_solved_outcomes(estimator.baseline, study.table, estimator.setting).join(truths, on="economy")
    errors, fits = [], []
    for name in scored:
        for label, rows in table.dropna(subset=[name, f"{name}_true"]).groupby("targets", sort=False):
            relative, heading = relative_errors(rows, name), {"quantity": name, "targets": label}
            sizes = {"mean": relative.mean(), "std_dev": relative.std(), "rmse": np.sqrt(np.mean(relative**2))}
            counts = {"rows": len(rows), "untrusted": int((~rows["trusted"]).sum())}
            errors.append(heading | {"mean_true": rows[f"{name}_true"].mean()} | sizes | counts)
            if departures and len(rows) > len(departures) + 1:
                fits.append(heading | _regression(relative, rows[departures]))
    details = {name: pd.DataFrame(rows) for name, rows in (("errors", errors), ("regression", fits)) if rows}
    return replace(study, table=table, details=details, findings=tuple(_findings(errors, fits, departures)))


def relative_errors(rows: pd.DataFrame, name: str) -> pd.Series:
    """Estimated less true, over the size of the mean true value."""
    return (rows[name] - rows[f"{name}_true"]) / abs(rows[f"{name}_true"].mean())


def _with_solved_outcomes(baseline: Estimate, table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    """A surrogate that is inaccurate can give impossible outcomes, so those rows take the true model's."""
    model, outcomes = setting.model, list(baseline.outcomes)
    is_refined = table["surrogate_gap"].notna() if "surrogate_gap" in table else False
    doubted = table[~(table["trusted"] | is_refined | table["objective"].isna())]
    if model is None or setting.solves == 0 or not outcomes or doubted.empty:
        return table
    thetas = pd.DataFrame(baseline.parameters | dict(doubted.filter(baseline.parameters).items()))
    thetas = thetas.iloc[:, locate(model.space.names, list(thetas), "parameter", "the baseline")]
    attempts = Solver(model, setting.workers).attempts(thetas.to_numpy(), setting.progress)
    table = table.copy()
    table.loc[doubted.index, outcomes] = [[each.values.get(name, np.nan) for name in outcomes] for each in attempts]
    table.loc[doubted.index, "error"] = [each.failure for each in attempts]
    return table


def _regression(errors: pd.Series, departures: pd.DataFrame) -> dict[str, float]:
    """Each departure is divided by its largest size, so its coefficient is the error that it causes at most."""
    regressors = np.column_stack([np.ones(len(errors)), departures / departures.abs().max()])
    coefficients = np.linalg.lstsq(regressors, errors)[0]
    unexplained = np.var(errors - regressors @ coefficients) / (np.var(errors) or 1.0)
    return dict(zip(["constant", *departures], coefficients, strict=True)) | {"r_squared": 1 - unexplained}


def _findings(errors: list[Row], fits: list[Row], departures: list[str]) -> list[str]:
    causes = {(fit["quantity"], fit["targets"]): max(departures, key=lambda name: abs(fit[name])) for fit in fits}
    lines = []
    for row in errors:
        cause = causes.get((row["quantity"], row["targets"]))
        lines.append(
            f"With the targets '{row['targets']}', {row['quantity']} is off by {row['mean']:+.0%} of its mean on "
            f"average, with a standard deviation of {row['std_dev']:.0%}."
            + (f" The largest effect is that of {cause}." if cause else "")
            + (f" That includes {row['untrusted']:,} untrusted rows of {row['rows']:,}." if row["untrusted"] else "")
        )
    return lines
