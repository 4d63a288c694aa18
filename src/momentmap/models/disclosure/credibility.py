"""Reports that cannot be verified, from a manager who is honest with probability g (section 6.4; Marinovic 2013).

True cumulative earnings X are normal about the last report. An honest manager reports them. A liar's firm is worth
nothing, and she spreads her reports R over those above K, all of which investors price at K. Each year,

    g E[max(X - K, 0)] = (1 - g) K,    the density of R is g f(R) max(1, R / K),    and next year's g is min(1, K / R).

Amounts are in units of the volatility, except in panels and results.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed
from momentmap.core.parameters import Bounds
from momentmap.direct import Column, Likelihood
from momentmap.direct.jagged import JaggedLikelihood
from momentmap.models.disclosure.careers import follows, rows_by_age, units_with_gaps
from momentmap.models.disclosure.forecasts import off_centre
from momentmap.models.shared.constants import bounds_and_truth
from momentmap.models.shared.integrals import gauss_legendre, log_normal_density, normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

PARAMETERS = {
    "honesty": (0.93, (0.5, 0.99)),
    "volatility": (1.0, (0.5, 1.5)),
}
ORDERS = (16, 12, 10, 8)  # nodes for each of the four reports that come before the overstatement in year five
MOST_STEPS = 200


def credibility(*, bounds: Bounds | None = None, firms: int = 2_000, years: int = 5) -> Likelihood:
    """Estimated by maximum likelihood.

    Args:
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    # Where a report just exceeds K, the next years' densities have a cusp in honesty.
    return JaggedLikelihood(
        _log_density,
        box,
        truth=truth,
        columns={"earnings": Column()},
        prepare=_whole_careers,
        solution=_solution,
        outcomes=["overstatement"],
        sample=partial(_sample, firms=firms, years=years),
        warnings=_warnings,
    )


def credible_limit(honesty: Array, last: Array) -> Array:
    """K, for managers who may still be liars. The equation is convex, so Newton's steps rise to its root."""
    odds = (1 - honesty) / honesty
    limit, unsettled = last * honesty, np.arange(len(last))
    for _ in range(MOST_STEPS):
        height, lying = limit[unsettled] - last[unsettled], odds[unsettled]
        step = (_excess(height) - lying * limit[unsettled]) / (ndtr(-height) + lying)
        limit[unsettled] += step
        if not len(unsettled := unsettled[step > 1e-8]):  # the next would be of the order of its square
            return limit
    raise ModelFailure("the limit of credible reports does not converge")


def _excess(height: Array) -> Array:
    """E[max(Z - height, 0)] for a standard normal Z."""
    return normal_density(height) - height * ndtr(-height)


def _solution(theta: Mapping[str, float]) -> dict[str, float]:
    """The mean report rises each year by g Pr(X > K) / K, summed over the histories that leave a doubt."""
    honesty, last, mass, rises = np.array([theta["honesty"]]), np.zeros(1), np.ones(1), []
    for order in (*ORDERS, None):
        limit = credible_limit(honesty, last)
        rises.append(mass * honesty @ (ndtr(last - limit) / limit))
        if order is not None:
            nodes, widths = gauss_legendre([0, 1], order)
            span = np.hypot(np.maximum(limit - last, 0), 5) + last - limit
            report = limit + span * nodes[:, None]
            mass = (mass * honesty * span * widths[:, None] * normal_density(report - last) * report / limit).ravel()
            honesty, last = (limit / report).ravel(), report.ravel()
    return {"mean_first_report": theta["volatility"] * rises[0], "overstatement": theta["volatility"] * sum(rises)}


def _log_density(theta: Mapping[str, float], panel: Panel) -> Array:
    earnings = panel["earnings"] / theta["volatility"]
    values = log_normal_density(panel["earnings"], theta["volatility"])
    following, reports = np.ones(len(panel)), earnings.copy()
    for age, rows in enumerate(rows_by_age(panel)):
        rows = rows[following[rows - 1] < 1] if age else rows  # a manager who is known to be honest stays so
        # All careers begin alike, so one K serves their first years.
        honesty, last = (following[rows - 1], reports[rows - 1]) if age else (np.array([theta["honesty"]]), np.zeros(1))
        reports[rows] += last
        stretch = np.maximum(reports[rows] / credible_limit(honesty, last), 1)
        values[rows] += np.log(honesty * stretch)
        following[rows] = 1 / stretch
    return values


def _sample(theta: Mapping[str, float], seed: int, *, firms: int, years: int) -> Panel:
    random = np.random.default_rng(seed)
    earnings = random.standard_normal((firms, years))
    liars = np.flatnonzero(random.random(firms) > theta["honesty"])
    honesty, last = np.full(len(liars), theta["honesty"]), np.zeros(len(liars))
    for year in range(years):
        limit = credible_limit(honesty, last)
        earnings[liars, year] = _lies(limit - last, random.random(len(liars)))
        last = last + earnings[liars, year]
        honesty = limit / last
    return Panel.balanced({"earnings": theta["volatility"] * earnings})


def _lies(height: Array, ranks: Array) -> Array:
    """Quantiles of a liar's earnings u, whose density above `height` is proportional to (u - height) phi(u)."""

    def surplus(earnings: Array, height: Array, mass: Array) -> Array:
        return normal_density(earnings) - height * ndtr(-earnings) - mass

    return find_root(surplus, (height, np.abs(height) + 10), args=(height, ranks * _excess(height))).x


def _warnings(theta: Mapping[str, float], panel: Panel) -> Iterator[str]:
    for warning in off_centre(theta, panel.where(~follows(panel)), _solution(theta)["mean_first_report"]):
        yield f"In a career's first year, {warning}"


def _whole_careers(panel: Panel) -> Panel:
    if len(broken := units_with_gaps(panel)):
        raise MomentmapError(
            f"earnings cannot be cumulated for firms that skip a year: {listed(broken, 8)}. Keep each career only up "
            "to its first gap."
        )
    return panel
