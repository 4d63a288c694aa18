"""A manager who trades the price response G(r) against a cost (r - x)² / ease (section 7.1; Bertomeu et al. 2021).

Her first-order condition reveals true earnings, x = r - ease G'(r) / 2, which are normal. A report's density is

    (1 - ease G''(r) / 2) f(x).

G is fitted first, from returns. Only its curvature identifies `ease`.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.optimize.elementwise import find_root

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.parameters import Bounds
from momentmap.direct import Column, Likelihood
from momentmap.models.earnings.spline import KNOTS, smoothing_spline
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.integrals import gauss_legendre, log_normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

PARAMETERS = {
    "ease": (0.006, (0.0, 0.03)),
    "mean_earnings": (-0.005, (-0.05, 0.05)),
    "sd_earnings": (0.03, (0.01, 0.1)),
}


def earnings_static(
    *,
    degrees_of_freedom: float | None = 6.0,
    response_height: float = 0.04,
    response_width: float = 0.02,
    return_noise: float = 0.08,
    bounds: Bounds | None = None,
    firms: int = 2_500,
    years: int = 10,
) -> Likelihood:
    """Estimated by maximum likelihood after a spline, with a bootstrap that fits the spline again in every round.

    Args:
        degrees_of_freedom: Of the spline. They decide the answer. None takes the response below as known.
        response_height: In G(r) = height * arctan(r / width), the response for solving and simulating.
        response_width: In the same.
        return_noise: The standard deviation of simulated returns about G.
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    if degrees_of_freedom is not None:
        require_between("degrees_of_freedom", degrees_of_freedom, 2, KNOTS / 2)
    require_between("response_height", response_height, 0)
    require_between("response_width", response_width, 0)
    require_between("return_noise", return_noise, 0, from_low=True)
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    response = Arctangent(response_height, response_width)
    return Likelihood(
        _log_density,
        box,
        truth=truth,
        columns={"surprise": Column(), "return": Column()},
        prepare=partial(_reports, degrees_of_freedom=degrees_of_freedom, known=response),
        start=_concentrated_maximum,
        search=_stay,
        solution=partial(_solution, response=response),
        outcomes=_outcomes,
        sample=partial(_sample, response=response, return_noise=return_noise, firms=firms, years=years),
        errors="sandwich" if degrees_of_freedom is None else "bootstrap",
        warnings=partial(_warnings, degrees_of_freedom=degrees_of_freedom),
    )


class Reports(NamedTuple):
    """Reports with G' and G'' at each, and their shares of a sample or their widths in a quadrature."""

    surprise: Array
    slope: Array
    curvature: Array
    weights: Array

    def bias(self, ease: float) -> Array:
        return ease * self.slope / 2


class Arctangent(NamedTuple):
    height: float
    width: float

    def at(self, surprise: Array, weights: Array) -> Reports:
        spread = self.width**2 + surprise**2
        slope = self.height * self.width / spread
        return Reports(surprise, slope, -2 * surprise * slope / spread, weights)

    def largest_bias(self, ease: float) -> float:
        """Fails unless reports rise with earnings, which takes ease < 2 / max G''."""
        if not 0 <= ease * self.height / self.width**2 * 3 * np.sqrt(3) / 8 < 2:
            raise ModelFailure("reports do not reveal earnings: managers jump over the convex part of the response")
        return ease * self.height / self.width / 2


def _reports(panel: Panel, *, degrees_of_freedom: float | None, known: Arctangent) -> Reports:
    surprise, weights = panel["surprise"], np.ones(len(panel)) if panel.weight is None else panel.weight
    if degrees_of_freedom is None:
        return known.at(surprise, weights / weights.sum())
    used = weights > 0
    response = smoothing_spline(surprise[used], panel["return"][used], weights[used], degrees_of_freedom)
    inside = surprise.clip(surprise[used].min(), surprise[used].max())
    slope, curvature = response(inside, 1), response(inside, 2)
    if not np.ptp(slope) * np.ptp(surprise) > 1e-8 * np.abs(panel["return"]).max():
        raise MomentmapError("return is linear in surprise, so every ease fits equally well. Check both columns.")
    return Reports(surprise, slope, curvature, weights / weights.sum())


def _log_density(theta: Mapping[str, float], reports: Reports) -> Array:
    stretch = 1 - theta["ease"] * reports.curvature / 2
    if not stretch.min() > 0:
        raise ModelFailure("reports do not reveal earnings: ease is above 2 / max G''")
    earnings = reports.surprise - reports.bias(theta["ease"])
    return np.log(stretch) + log_normal_density(earnings - theta["mean_earnings"], theta["sd_earnings"])


def _concentrated_maximum(reports: Reports) -> dict[str, float]:
    """Given `ease`, the other two are the mean and standard deviation of true earnings."""
    columns = np.array([reports.surprise, -reports.slope / 2])
    means, covariance = columns @ reports.weights, np.cov(columns, aweights=reports.weights, ddof=0)

    def variance(ease: float) -> float:
        return covariance[0, 0] + 2 * ease * covariance[0, 1] + ease**2 * covariance[1, 1]

    def loss(ease: float) -> float:
        return np.log(variance(ease)) / 2 - reports.weights @ np.log1p(-ease * reports.curvature / 2)

    top = 2 / np.abs(reports.curvature).max() if reports.curvature.max() <= 0 else 2 / reports.curvature.max()
    ease = minimize_scalar(loss, bounds=(0, top), options={"xatol": 1e-9 * top}).x
    return {"ease": ease, "mean_earnings": means[0] + ease * means[1], "sd_earnings": np.sqrt(variance(ease))}


def _outcomes(theta: Mapping[str, float], reports: Reports) -> dict[str, float]:
    return {"mean_bias": float(reports.weights @ reports.bias(theta["ease"]))}


def _solution(theta: Mapping[str, float], *, response: Arctangent) -> dict[str, float]:
    low, high = theta["mean_earnings"] + np.array([-9, 9]) * theta["sd_earnings"]
    breaks = np.linspace(low, high + response.largest_bias(theta["ease"]), 40)
    bends = response.width * np.sinh(np.linspace(-4, 4, 17))
    reports = response.at(*gauss_legendre(np.union1d(breaks, bends.clip(breaks[0], breaks[-1]))))
    chances = reports.weights * np.exp(_log_density(theta, reports))
    mean = float(chances @ reports.surprise)
    return {
        "mean_report": mean,
        "sd_report": float(chances @ (reports.surprise - mean) ** 2) ** 0.5,
        "mean_bias": float(chances @ reports.bias(theta["ease"])),
    }


def _sample(
    theta: Mapping[str, float], seed: int, *, response: Arctangent, return_noise: float, firms: int, years: int
) -> Panel:
    random, ease = np.random.default_rng(seed), theta["ease"]
    earnings = random.normal(theta["mean_earnings"], theta["sd_earnings"], (firms, years))

    def excess(surprise: Array, earnings: Array) -> Array:
        return surprise - response.at(surprise, np.ones(0)).bias(ease) - earnings

    reach = response.largest_bias(ease) + response.width
    surprise = find_root(excess, (earnings - reach, earnings + reach), args=(earnings,), tolerances={"xatol": 1e-14}).x
    returns = random.normal(response.height * np.arctan(surprise / response.width), return_noise)
    return Panel.balanced({"firm": np.indices(returns.shape)[0], "surprise": surprise, "return": returns})


def _stay(start: Mapping[str, float], reports: Reports, bounds: Bounds) -> Mapping[str, float]:
    """The start is the maximum, so a large panel needs no first search on some of its firms."""
    return start


def _warnings(theta: Mapping[str, float], reports: Reports, *, degrees_of_freedom: float | None) -> Iterator[str]:
    if degrees_of_freedom is not None:
        yield (
            f"ease depends on the smoothing, here {degrees_of_freedom:g} degrees of freedom, by more than its standard "
            "error shows, and its interval may miss the truth. Report it at other degrees too, as study=variants does."
        )
