"""A manager with power utility and an additive cost of effort, whose shirking shifts performance down (section 5.2).

Performance is logistic, so that g = f(x + loss) / f(x) is monotone and bounded.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import expit, log_expit, logit

from momentmap.core.arrays import Array
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds
from momentmap.direct import Likelihood, Procedure
from momentmap.models.agency.pay import COLUMNS, pay_moments, recorded
from momentmap.models.agency.power import PowerContract, flat_pay, optimal_contract
from momentmap.models.agency.semiparametric import kernel_estimate, kernel_outcomes, smoothed
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.integrals import gauss_legendre, log_normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

PARAMETERS = {
    "mean_performance": (0.0, (-0.1, 0.1)),
    "volatility": (0.3, (0.2, 0.4)),
    "shirking_loss": (0.15, (0.1, 0.3)),
    "effort_cost": (0.2, (0.05, 0.3)),
    "outside_pay": (1.0, (0.5, 3.0)),
    "pay_noise": (0.3, (0.1, 1.0)),
}
SCALE_PER_SD = np.sqrt(3) / np.pi
BREAKS = np.linspace(-48, 48, 33)  # in logistic scales; the slopes need the sixth moment


def agency_hara(
    *,
    risk_aversion: float = 0.5,
    density: Literal["logistic", "kernel"] = "logistic",
    bounds: Bounds | None = None,
    rows: int = 5_000,
) -> Likelihood | Procedure:
    """The optimal contract under constant relative risk aversion.

    Args:
        risk_aversion: A constant, since the data hardly identify it.
        density: Of performance. `logistic` is estimated by maximum likelihood, and `kernel` semi-parametrically.
        bounds: Other bounds for some parameters.
        rows: The size of a simulated sample, which is logistic.
    """
    require_between("risk_aversion", risk_aversion, 0)
    require_sample_size(rows, 1)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    declared: dict[str, Any] = {
        "truth": truth,
        "columns": COLUMNS,
        "solution": partial(_solution, risk_aversion=risk_aversion),
        "sample": partial(_sample, risk_aversion=risk_aversion, rows=rows),
    }
    if locate([density], ["logistic", "kernel"], "density", "agency_hara") == [0]:
        log_density = partial(_log_density, risk_aversion=risk_aversion)
        return Likelihood(log_density, box, outcomes=["risk_premium"], **declared)
    estimator, outcomes = (partial(each, risk_aversion=risk_aversion) for each in (kernel_estimate, kernel_outcomes))
    return Procedure(estimator, box, prepare=smoothed, outcomes=outcomes, **declared)


def _ratio(standardised: Array, shift: float) -> Array:
    """g, at performance in logistic scales from its mean, when shirking costs `shift` of those."""
    return np.exp(-shift) / (expit(standardised) + expit(-standardised) * np.exp(-shift)) ** 2


def _nodes(shift: float, cutoff: float) -> tuple[Array, Array]:
    """Standardised performance and its probability, with nodes that crowd where pay leaves zero, if it does."""
    breaks = BREAKS
    if cutoff < np.exp(shift):
        kink = logit((np.sqrt(np.exp(shift) / cutoff) - 1) / np.expm1(shift))
        breaks = np.union1d(BREAKS, kink + np.append(0, 4.0 ** np.arange(-12, 1)))
    standardised, weights = gauss_legendre(breaks)
    return standardised, weights * expit(standardised) * expit(-standardised)


def _contract(theta: Mapping[str, float], risk_aversion: float) -> tuple[PowerContract, float, float]:
    """With the logistic scale, and the loss from shirking in such scales."""
    scale = SCALE_PER_SD * theta["volatility"]
    shift = theta["shirking_loss"] / scale

    def quadrature(cutoff: float) -> tuple[Array, Array]:
        standardised, weights = _nodes(shift, cutoff)
        return _ratio(standardised, shift), weights

    return optimal_contract(theta, risk_aversion, quadrature, np.exp(shift)), scale, shift


def _solution(theta: Mapping[str, float], *, risk_aversion: float) -> dict[str, float]:
    contract, scale, shift = _contract(theta, risk_aversion)
    standardised, weights = _nodes(shift, contract.cutoff)
    performance, pay = theta["mean_performance"] + scale * standardised, contract.pay(_ratio(standardised, shift))
    moments = pay_moments(performance, pay, weights, theta["pay_noise"])
    return moments | {"risk_premium": moments["mean_pay"] - flat_pay(theta, risk_aversion)}


def _log_density(theta: Mapping[str, float], panel: Panel, *, risk_aversion: float) -> Array:
    contract, scale, shift = _contract(theta, risk_aversion)
    standardised = (panel["performance"] - theta["mean_performance"]) / scale
    residual = panel["pay"] - contract.pay(_ratio(standardised, shift))
    logistic = 2 * log_expit(standardised) - standardised - np.log(scale)
    return logistic + log_normal_density(residual, theta["pay_noise"])


def _sample(theta: Mapping[str, float], seed: int, *, risk_aversion: float, rows: int) -> Panel:
    (contract, scale, shift), random = _contract(theta, risk_aversion), np.random.default_rng(seed)
    standardised = random.logistic(size=rows)
    performance = theta["mean_performance"] + scale * standardised
    return recorded(performance, contract.pay(_ratio(standardised, shift)), theta, random)
