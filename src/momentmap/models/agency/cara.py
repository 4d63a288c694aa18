"""A manager with utility -exp(-r (w - c)), whose performance is normal and truncated below (sections 5.2 and 5.3).

With g = f(x | shirk) / f(x | work) and A = exp(r c), the cheapest contract that makes her work is

    w(x) = outside_pay + c + ln(1 + eta (A - g(x))) / r,   where   E[(g - A) / (1 + eta (A - g))] = 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.parameters import Bounds
from momentmap.direct import Likelihood
from momentmap.models.agency.bounds import agency_bounds
from momentmap.models.agency.pay import COLUMNS, pay_moments, recorded
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.integrals import gauss_legendre, log_normal_density, normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

PARAMETERS = {
    "mean_performance": (0.0, (-0.1, 0.1)),
    "volatility": (0.3, (0.25, 0.4)),
    "shirking_loss": (0.15, (0.1, 0.3)),
    "risk_aversion": (0.5, (0.2, 1.0)),
    "effort_cost": (0.25, (0.05, 0.4)),
    "outside_pay": (1.0, (0.5, 3.0)),
    "pay_noise": (0.3, (0.1, 1.0)),
}
LEAST_SLACK = 1e-14  # of 1 + eta (A - max g): below it, eta is at its upper end to within rounding


def agency_cara(
    *,
    worst_return: float = -0.6,
    firm_value: float = 1_000.0,
    top_pay: float | None = None,
    bounds: Bounds | None = None,
    rows: int = 5_000,
) -> Likelihood:
    """The optimal contract under constant absolute risk aversion, estimated by maximum likelihood.

    Args:
        worst_return: Where performance is truncated. It caps g, without which no contract is optimal.
        firm_value: For `agency_bounds`, whose table comes with the estimate.
        top_pay: For the same.
        bounds: Other bounds for some parameters.
        rows: The size of a simulated sample.
    """
    require_between("worst_return", worst_return)
    require_between("firm_value", firm_value, 0)
    require_sample_size(rows, 1)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Likelihood(
        partial(_log_density, worst_return=worst_return),
        box,
        truth=truth,
        columns=COLUMNS,
        prepare=partial(_checked, worst_return=worst_return),
        start=_start,
        solution=partial(_solution, worst_return=worst_return),
        outcomes=["risk_premium", "output_loss"],
        sample=partial(_sample, worst_return=worst_return, rows=rows),
        tables=partial(_tables, firm_value=firm_value, top_pay=top_pay),
    )


@dataclass(frozen=True)
class Contract:
    mean_performance: float
    volatility: float
    shirking_loss: float
    risk_aversion: float
    effort_cost: float
    outside_pay: float
    pay_noise: float
    worst_return: float

    def log_density(self, performance: Array) -> Array:
        """ln f(x | work)."""
        return log_normal_density(performance - self.mean_performance, self.volatility) - log_ndtr(self._height(0))

    def expected_return(self, loss: float) -> float:
        """The mean of performance when its underlying normal is `loss` lower."""
        height = self._height(loss)
        return self.mean_performance - loss + self.volatility * normal_density(height) / ndtr(height)

    def pay(self, performance: Array) -> Array:
        room = self._room(self._log_slack, self._fall(performance))
        return self.outside_pay + self.effort_cost + np.log(room) / self.risk_aversion

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Performance and its probability. Nodes crowd at the worst return, where pay can plunge."""
        above = max(self._height(0), 0) + 9
        breaks = np.concatenate([[0], 4.0 ** np.arange(-24, 0), np.linspace(1, above, 12)])
        distances, weights = gauss_legendre(self.volatility * breaks)
        return self.worst_return + distances, weights * np.exp(self.log_density(self.worst_return + distances))

    def _height(self, loss: float) -> float:
        """How many standard deviations the underlying mean lies above the worst return."""
        return (self.mean_performance - loss - self.worst_return) / self.volatility

    def _fall(self, performance: Array) -> Array:
        """max g - g(x), without cancellation near the worst return."""
        return -self._top_ratio * np.expm1(-self.shirking_loss * (performance - self.worst_return) / self.volatility**2)

    @cached_property
    def _top_ratio(self) -> float:
        """max g, at the worst return."""
        working, shirking = self._height(0), self._height(self.shirking_loss)
        return np.exp((working**2 - shirking**2) / 2 + log_ndtr(working) - log_ndtr(shirking))

    @cached_property
    def _headroom(self) -> float:
        """max g - A."""
        return self._top_ratio - np.exp(self.risk_aversion * self.effort_cost)

    def _room(self, log_slack: float, fall: Array) -> Array:
        """1 + eta (A - g), for the eta at which it is exp(log_slack) at the worst return."""
        return np.exp(log_slack) - np.expm1(log_slack) * fall / self._headroom

    @cached_property
    def _log_slack(self) -> float:
        """The root for eta, in a variable that keeps its digits near the upper end."""
        if not self._headroom > 0:
            raise ModelFailure("no contract makes the manager work: even the worst return says too little of shirking")
        performance, weights = self.quadrature
        fall = self._fall(performance)

        def incentive(log_slack: float) -> float:
            return float(weights @ ((self._headroom - fall) / self._room(log_slack, fall)))

        if not incentive(np.log(LEAST_SLACK)) > 0:
            raise ModelFailure("no contract is optimal: ever harsher pay at the worst return is ever cheaper")
        return brentq(incentive, np.log(LEAST_SLACK), 0, xtol=1e-15)


def _solution(theta: Mapping[str, float], *, worst_return: float) -> dict[str, float]:
    contract = Contract(**theta, worst_return=worst_return)
    performance, weights = contract.quadrature
    moments = pay_moments(performance, contract.pay(performance), weights, contract.pay_noise)
    return moments | {
        "risk_premium": moments["mean_pay"] - contract.outside_pay - contract.effort_cost,
        "output_loss": contract.expected_return(0) - contract.expected_return(contract.shirking_loss),
    }


def _log_density(theta: Mapping[str, float], panel: Panel, *, worst_return: float) -> Array:
    contract, performance = Contract(**theta, worst_return=worst_return), panel["performance"]
    residual = panel["pay"] - contract.pay(performance)
    return contract.log_density(performance) + log_normal_density(residual, contract.pay_noise)


def _start(panel: Panel) -> dict[str, float]:
    """With pay at the wrong level, the first steps run to where there is no contract, and the search is slow."""
    return {"outside_pay": 0.75 * panel.average("pay"), "pay_noise": float(panel["pay"].std())}


def _sample(theta: Mapping[str, float], seed: int, *, worst_return: float, rows: int) -> Panel:
    contract, random = Contract(**theta, worst_return=worst_return), np.random.default_rng(seed)
    above = ndtr((contract.mean_performance - worst_return) / contract.volatility)
    performance = contract.mean_performance - contract.volatility * ndtri(above * random.random(rows))
    return recorded(performance, contract.pay(performance), theta, random)


def _checked(panel: Panel, *, worst_return: float) -> Panel:
    if (below := panel["performance"] < worst_return).any():
        raise MomentmapError(
            f"performance is below worst_return = {worst_return:g} in {below.sum():,} rows, down to "
            f"{panel['performance'].min():g}, which the model rules out. Lower worst_return, or screen those rows out."
        )
    return panel


def _tables(
    theta: Mapping[str, float], panel: Panel, *, firm_value: float, top_pay: float | None
) -> dict[str, "pd.DataFrame"]:
    return {"bounds": agency_bounds(panel, firm_value, top_pay=top_pay)}
