"""What pay reveals without a distribution of performance (section 5.3; Gayle and Miller 2015).

Given risk aversion r and the top pay W, at which shirking is ruled out, the contract can be inverted:

    g           = (exp(r W) - exp(r w)) / (exp(r W) - E exp(r w))
    outside_pay = -ln E[g exp(-r w)] / r
    effort_cost = -ln E[exp(-r w)] / r - outside_pay

Every r fits the data equally well. It is bounded only by the firm's willingness to pay for effort.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.models.shared.constants import require_between
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

RISK_AVERSIONS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)


def agency_bounds(
    panel: Panel,
    firm_value: float,
    risk_aversions: Sequence[float] = RISK_AVERSIONS,
    *,
    top_pay: float | None = None,
    bins: int | None = 50,
) -> "pd.DataFrame":
    """For each risk aversion, the primitives that would explain the panel's `pay`, and whether it is `admissible`.

    One is admissible if the firm gains from effort. Where that changes, a row is added at the exact limit.

    Args:
        firm_value: What a unit of `performance` is worth, in units of `pay`.
        top_pay: The limit of pay as performance rises; by default the highest smoothed pay. That is too low if pay
            still rises in the last bin, and the cost of effort then comes out too high.
        bins: Pay is smoothed by its mean in this many equal groups of performance. None takes it as it is.
    """
    import pandas as pd

    require_between("firm_value", firm_value, 0)
    for value in risk_aversions:
        require_between("A risk aversion", value, 0)
    schedule = _smoothed(panel, bins)
    highest = schedule.pay.max()
    top = highest if top_pay is None else top_pay
    if not top >= highest:
        raise MomentmapError(f"top_pay is {top:g}, below the highest smoothed pay, {highest:g}. Raise it.")
    if not top > schedule.pay.min():
        raise MomentmapError("pay does not vary with performance, so it says nothing of effort. Check the column.")

    def gain(risk_aversion: float) -> float:
        return _inverted(schedule, risk_aversion, top, firm_value)["gain_from_effort"]

    admissible = {float(value): gain(value) >= 0 for value in sorted(risk_aversions)}
    for low, high in pairwise(list(admissible)):
        if admissible[low] != admissible[high]:
            admissible[brentq(gain, low, high)] = True
    rows = [
        {"risk_aversion": value, **_inverted(schedule, value, top, firm_value), "admissible": admissible[value]}
        for value in sorted(admissible)
    ]
    return pd.DataFrame(rows).assign(top_pay=top)


class _Schedule(NamedTuple):
    performance: Array
    pay: Array
    shares: Array


def _smoothed(panel: Panel, bins: int | None) -> _Schedule:
    performance, pay = panel["performance"], panel["pay"]
    if not np.isfinite(performance + pay).all():
        raise MomentmapError("performance or pay is missing or infinite in some rows. Fill them in or drop them.")
    weights = np.ones(len(panel)) if panel.weight is None else panel.weight
    groups = np.arange(len(panel))
    if bins is not None:
        require_between("bins", bins, 1)
        edges = np.quantile(performance, np.arange(1, bins) / bins, weights=weights, method="inverted_cdf")
        groups = np.searchsorted(edges, performance)
    totals = np.bincount(groups, weights)
    used = totals > 0
    means = (np.bincount(groups, weights * values)[used] / totals[used] for values in (performance, pay))
    return _Schedule(next(means), next(means), totals[used] / totals.sum())


def _inverted(schedule: _Schedule, risk_aversion: float, top_pay: float, firm_value: float) -> dict[str, float]:
    performance, pay, shares = schedule
    shortfall = -np.expm1(risk_aversion * (pay - top_pay))
    shirking = shares * shortfall / (shares @ shortfall)  # g times the shares under work
    outside_pay, flat_pay = (-logsumexp(-risk_aversion * pay, b=each) / risk_aversion for each in (shirking, shares))
    output_loss = (shares - shirking) @ performance
    return {
        "effort_cost": flat_pay - outside_pay,
        "outside_pay": outside_pay,
        "risk_premium": shares @ pay - flat_pay,
        "output_loss": output_loss,
        "gain_from_effort": firm_value * output_loss - (shares @ pay - outside_pay),
    }
