"""The semi-parametric estimator of section 5.2: a kernel density gives g, and pay is fitted by least squares.

A ratio of kernel densities is wild in the tails. So pay is fitted on the central 95% of performance, and in the two
constraints each tail is one cell, whose g is the ratio of its probabilities. Then g still averages one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares
from scipy.special import boxcox, inv_boxcox

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.models.agency.power import PowerContract, flat_pay, optimal_contract
from momentmap.models.shared.integrals import gauss_legendre
from momentmap.moments import Panel

TAIL = 0.025
STEPS_PER_BANDWIDTH = 8  # of the grid on which the density is smoothed
REACH = 6  # of that grid, in widths of the central range: farther than any loss from shirking


class Smoothed(NamedTuple):
    """The central rows of a panel, and the kernel density and distribution function of all its performance."""

    performance: Array
    pay: Array
    shares: Array
    density: CubicSpline
    distribution: CubicSpline
    mean: float
    sd: float

    def ratio(self, performance: Array, loss: float) -> Array:
        return self.density(performance + loss) / self.density(performance)

    def quadrature(self, loss: float) -> tuple[Array, Array]:
        """g and its probability under work, at central nodes and then in the two tails."""
        ends = np.array([self.performance.min(), self.performance.max()])
        nodes, widths = gauss_legendre(np.linspace(ends[0], ends[1], 21), 8)
        working, shirking = (
            np.append(widths * self.density(nodes + shift), np.abs([0, 1] - self.distribution(ends + shift)))
            for shift in (0, loss)
        )
        return shirking / working, working


def smoothed(panel: Panel) -> Smoothed:
    """With Silverman's bandwidth, on data that are shrunk so that the density keeps their variance."""
    if (rows := panel.has_weight.sum()) < 1 / TAIL:
        raise MomentmapError(f"{rows} rows are too few for a kernel density. Give more, or assume a logistic one.")
    performance = panel["performance"]
    shares = np.full(len(panel), 1 / len(panel)) if panel.weight is None else panel.weight / panel.weight.sum()
    low, high = np.quantile(performance, [TAIL, 1 - TAIL], weights=shares, method="inverted_cdf")
    if not high > low:
        raise MomentmapError("performance hardly varies, so it has no density. Check the column.")
    mean = shares @ performance
    sd = np.sqrt(shares @ (performance - mean) ** 2)
    if not sd < high - low:
        raise MomentmapError("A few outliers make most of the variance of performance. Screen them out.")
    bandwidth = sd * (4 / 3 * shares @ shares) ** 0.2
    shrunk = mean + (performance - mean) * np.sqrt(1 - (bandwidth / sd) ** 2)
    step, margin = bandwidth / STEPS_PER_BANDWIDTH, REACH * (high - low)
    grid = np.arange(low - margin, high + margin, step)
    # Outliers are gathered well inside the grid's ends, where they count in a tail's probability all the same.
    places = np.rint((shrunk.clip(low - margin / 2, high + margin / 2) - grid[0]) / step).astype(np.intp)
    masses = gaussian_filter1d(np.bincount(places, shares, len(grid)), STEPS_PER_BANDWIDTH, truncate=8)
    density, central = CubicSpline(grid, masses / step), (low <= performance) & (performance <= high)
    kept = shares[central] / shares[central].sum()
    return Smoothed(performance[central], panel["pay"][central], kept, density, density.antiderivative(), mean, sd)


def kernel_estimate(data: Smoothed, *, risk_aversion: float) -> dict[str, float]:
    """Fit the loss and the two multipliers (equation 5.7); the constraints then give the cost and the outside pay."""

    def fitted(point: Array) -> tuple[PowerContract, Array]:
        """Pay is linear in its scale, so that is concentrated out."""
        loss, cutoff = point[0] * data.sd, 1 / point[1]
        shape = PowerContract(risk_aversion, cutoff).pay(data.ratio(data.performance, loss))
        scale = float((data.shares * shape) @ data.pay / ((data.shares * shape) @ shape))
        return PowerContract(risk_aversion, cutoff, scale), np.sqrt(data.shares) * (data.pay - scale * shape)

    found = least_squares(lambda point: fitted(point)[1], [0.5, 0.2], bounds=([1e-3, 1e-3], [4, 1]), gtol=None)
    contract, residuals = fitted(found.x)
    if not found.success or found.active_mask.any() or not contract.scale > 0:
        raise MomentmapError(
            "No optimal contract fits: pay must be positive and rise with performance as one does. Check both columns, "
            "or try another risk_aversion."
        )
    loss = found.x[0] * data.sd
    ratio, weights = data.quadrature(loss)
    utility = boxcox(contract.pay(ratio), 1 - risk_aversion)
    working, shirking = weights @ utility, weights * ratio @ utility
    return {
        "mean_performance": data.mean,
        "volatility": data.sd,
        "shirking_loss": loss,
        "effort_cost": working - shirking,
        "outside_pay": inv_boxcox(shirking, 1 - risk_aversion),
        "pay_noise": np.sqrt(residuals @ residuals),
    }


def kernel_outcomes(theta: Mapping[str, float], data: Smoothed, *, risk_aversion: float) -> dict[str, float]:
    """Under the kernel density, with the contract solved anew at `theta`."""
    ratio, weights = data.quadrature(theta["shirking_loss"])
    contract = optimal_contract(theta, risk_aversion, lambda cutoff: (ratio, weights), ratio.max())
    return {"risk_premium": float(weights @ contract.pay(ratio)) - flat_pay(theta, risk_aversion)}
