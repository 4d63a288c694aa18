"""The sampling noise of a sum over a panel's rows: of scores, or of conditions."""

from math import inf

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.shares import Shares
from momentmap.direct import Fit
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.problem import Problem
from momentmap.inference.influence import Influence, Noise
from momentmap.inference.sandwich import sandwich_variances

CLASSICAL = ("hessian", "outer_product")  # the kinds of errors that rest on the information equality
# Of the usual ratio of the sandwich's variance to the Hessian's: what is too little inside the bounds, and on one.
VANISHED, SHORT = 1e-3, 0.8


def sampling_noise(fit: Fit, contributions: Array, errors: str) -> Influence:
    """Of the column sums of `contributions`. A first stage's errors are further shocks, after those."""
    problem, count = fit.problem, contributions.shape[1]
    if errors in CLASSICAL:
        assert isinstance(fit, LikelihoodFit)
        assert fit.shape is not None
        shares = Shares(_observation_labels(problem), problem.by_row(fit.shape.scores)[problem.places])
        return Influence({Noise(fit.information(errors), shares=shares): np.eye(count)})
    if problem.first is not None and problem.first.influence is not None:
        contributions = np.hstack([contributions, problem.first.influence])
    dependence, correction = problem.dependence, problem.options.correction
    terms = problem.shares(contributions, correction)
    covariance = dependence.combined(terms, _shock_names(fit, contributions.shape[1]))
    if isinstance(fit, LikelihoodFit):
        covariance[:count, :count] += _lost_variance(fit, covariance[:count, :count])
    noise = Noise(covariance, shares=Shares.of(dependence.labels, terms, dependence.signs))
    return Influence(
        {noise: np.eye(count, contributions.shape[1])}, inf if correction == "none" else problem.clusters - 1
    )


def described_errors(problem: Problem, errors: str, rounds: int) -> str:
    """A sentence on where the standard errors come from, and what they assume."""
    has_stages = problem.first is not None or getattr(problem.model, "score_corrections", None) is not None
    if errors in CLASSICAL:
        source = "the Hessian" if errors == "hessian" else "the scores' outer product"
        taken = f"the model as true and its {problem.model.per}s as independent"
        taken += ", the first stage as known" * has_stages
        return f"The errors come from {source}. They take {taken}."
    source = f"{rounds:,} bootstrap rounds" if errors == "bootstrap" else "the sandwich"
    staged = ", and include the first stage" * has_stages
    return f"The errors come from {source}, {_described_dependence(problem)}{staged}."


def weights_warnings(problem: Problem, errors: str) -> list[str]:
    if errors not in CLASSICAL or problem.weight is None or not np.ptp(problem.weight):
        return []
    return [
        f"With sampling weights, {errors} errors and the tests that use them do not hold. Use the sandwich, or set "
        "weight_type=counts if each weight is a number of like rows."
    ]


def _described_dependence(problem: Problem) -> str:
    panel, count = problem.panel, problem.clusters
    if panel.serial_lags:
        return f"with serial correlation over {panel.serial_lags} periods"
    if panel.second_cluster is not None:
        return f"clustered in two ways, with {count:,} clusters in the scarcer"
    return f"with independent {problem.model.per}s" if count >= len(problem) else f"on {count:,} clusters"


def _lost_variance(fit: LikelihoodFit, covariance: Array) -> Array:
    """What to add to the scores' covariance for a parameter that has an effect, but no scores at the estimate.

    A standard deviation of zero is one: the likelihood is level in it, and the sandwich would give it no error. It gets
    the ratio of the sandwich's variance to the Hessian's that the other parameters have.
    """
    inverse = fit.inverted(np.zeros_like(fit.pinned))[0]
    classical = np.where(np.diag(inverse) > 0, np.diag(inverse), np.nan)
    ratios = sandwich_variances(inverse, covariance) / classical
    regular = ratios[~fit.pinned & (ratios > VANISHED * np.nanmax([*ratios, 0.0]))]
    usual = float(np.median(regular)) if len(regular) and regular.max() > VANISHED**2 else 1.0
    is_lost = ratios < np.where(fit.pinned, SHORT, VANISHED) * usual
    return np.diag(np.where(is_lost, (usual - ratios) / classical, 0.0))


def _shock_names(fit: Fit, count: int) -> list[str]:
    problem = fit.problem
    names = list(getattr(fit, "names", None) or problem.names(problem.free))
    names += [] if problem.first is None else problem.first.problem.space.names
    return names if len(names) == count else []


def _observation_labels(problem: Problem) -> Array:
    """The same in any part of the panel."""
    from pandas.util import hash_array

    panel, rows = problem.panel, problem.places
    return hash_array(panel.unit[rows]) + (panel.time[rows].astype(np.uint64) if problem.model.per == "row" else 0)
