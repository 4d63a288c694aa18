"""Grids that follow the firm's distribution, so that a few nodes serve the whole parameter box.

Capital is measured by its gap, log k - centre - slope * z, from what is usual at that productivity. The centre, the
slope and the widths come from the log-linearised model, and move smoothly with the parameters.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.models.kernel import kernel
from momentmap.models.shared.investment.economy import DEBT_RETURN, DISCOUNT, TAX, Economy, capital_value, marginal_cost

Z_REACH = 4.5  # standard deviations of z, and of its innovation, that the grid covers
GAP_CORE = 2.0  # standard deviations of the gap within which nodes are about evenly spaced
GAP_REACH = 12.0  # and at which the last node lies: constrained firms stray far


class Precision(NamedTuple):
    """The counts are for a firm that is mildly constrained. A grid has more nodes where the friction matters more."""

    z_step: float  # in standard deviations of the innovation
    z_refinement: int  # rows of the final policy for each step
    gaps: int
    debts: int
    prices: int
    tolerance: float
    lattice: int


PRECISIONS = {
    "default": Precision(z_step=0.9, z_refinement=3, gaps=40, debts=28, prices=14, tolerance=2e-4, lattice=65_521),
    "high": Precision(z_step=0.6, z_refinement=4, gaps=144, debts=84, prices=36, tolerance=1e-6, lattice=1_048_573),
}


class Grid(NamedTuple):
    z: Array
    centre: float
    slope: float
    gaps: Array
    gap_sd: float
    gap_step: float
    debts: Array  # of debt service D
    prices: Array  # of internal funds, mu


class Transition(NamedTuple):
    """From each z in `today` to the nodes `first[row] + band` of the grid, with `weights[row, band]`.

    The same capital has another gap at tomorrow's z: between nodes `below` and `below + 1`, at [row, band, node].
    """

    today: Array
    first: Indices
    weights: Array
    below: Indices
    upper_weight: Array


class Linearised(NamedTuple):
    slope: float
    gap_sd: float
    growth_sd: float


def build_grid(economy: Economy, precision: Precision) -> Grid:
    """Steps are smooth in the parameters, and a node comes or goes only where that changes next to nothing."""
    profit = _steady_profit(economy)
    free = linearise(economy, profit, economy.adjustment_cost)
    # Costly equity slows a firm much as a higher adjustment cost does.
    slowed = linearise(economy, profit, economy.adjustment_cost + economy.issuance_cost / 8)
    gap_sd = float(np.hypot(max(free.gap_sd, slowed.gap_sd), 0.02))
    curvature = 1 - economy.returns_to_scale
    # Fast-growing firms with dear equity save against a small risk, which only a fine grid measures well.
    density = min(0.6 + 8 * np.sqrt(economy.issuance_cost) * free.growth_sd, 2.5)
    gap_step = float(2 / (density * precision.gaps))
    return Grid(
        z=_z_nodes(economy, precision, slowed.slope),
        centre=float((curvature * economy.volatility**2 + gap_sd**2) / 2 - np.log(profit) / curvature),
        slope=slowed.slope,
        gaps=gap_nodes(gap_sd, gap_step),
        gap_sd=gap_sd,
        gap_step=gap_step,
        debts=_debt_nodes(economy, profit, free, slowed, density * precision.debts),
        prices=_price_nodes(economy, density * precision.prices),
    )


def build_transition(economy: Economy, grid: Grid, refinement: int = 1) -> Transition:
    """Weights in proportion to the normal density. At steps below sigma, their mean and variance are exact to 1e-6."""
    today = np.linspace(grid.z[0], grid.z[-1], (len(grid.z) - 1) * refinement + 1)
    step = grid.z[1] - grid.z[0]
    band = min(2 * round(Z_REACH * economy.volatility / step) + 1, len(grid.z))
    means = economy.persistence * today
    first = np.clip(np.rint((means - grid.z[0]) / step).astype(np.intp) - band // 2, 0, len(grid.z) - band)
    tomorrow = grid.z[first[:, None] + np.arange(band)]
    density = np.exp(-0.5 * ((tomorrow - means[:, None]) / economy.volatility) ** 2)
    below, upper_weight = locate_shifted(grid, grid.slope * (today[:, None] - tomorrow))
    return Transition(today, first, density / density.sum(axis=1, keepdims=True), below, upper_weight)


def z_sd(economy: Economy) -> float:
    return float(economy.volatility / np.sqrt(1 - economy.persistence**2))


@kernel
def locate_gap(gaps: Array, gap_sd: float, gap_step: float, gap: float) -> tuple[int, float]:
    """The node below `gap` and the weight of the one above, which lies outside [0, 1] beyond the grid."""
    position = gap / (GAP_CORE * gap_sd + (1 - GAP_CORE / GAP_REACH) * abs(gap))  # inverts gap_nodes
    below = min(max(int(position / gap_step + len(gaps) // 2), 0), len(gaps) - 2)
    return below, (gap - gaps[below]) / (gaps[below + 1] - gaps[below])


@kernel
def locate_shifted(grid: Grid, shifts: Array) -> tuple[Indices, Array]:
    gaps, (rows, bands) = grid.gaps, shifts.shape
    belows, weights = np.empty((rows, bands, len(gaps)), np.intp), np.empty((rows, bands, len(gaps)))
    for row in range(rows):
        for band in range(bands):
            for node in range(len(gaps)):
                belows[row, band, node], weight = locate_gap(
                    gaps, grid.gap_sd, grid.gap_step, gaps[node] + shifts[row, band]
                )
                weights[row, band, node] = min(max(weight, 0.0), 1.0)
    return belows, weights


def gap_nodes(gap_sd: float, step: float) -> Array:
    position = step * np.arange(-int(1 / step), int(1 / step) + 1)
    return GAP_CORE * gap_sd * position / (1 - (1 - GAP_CORE / GAP_REACH) * np.abs(position))


def _z_nodes(economy: Economy, precision: Precision, slope: float) -> Array:
    sd, step = z_sd(economy), precision.z_step * economy.volatility
    tilt = min(slope * sd, 1.5)  # value comes from the large firms, which have high z
    return step * np.arange(-np.ceil(Z_REACH * sd / step), np.ceil((Z_REACH + tilt) * sd / step) + 1)


def _debt_nodes(economy: Economy, profit: float, free: Linearised, slowed: Linearised, count: float) -> Array:
    """Dense near the limit, on the scale of a year's surprise in cash flow, and reaching deep into cash."""
    pledged = economy.cash_flow_pledge * profit
    profit_sd = profit * (1 - economy.returns_to_scale) * economy.volatility
    scale = np.hypot((1 - economy.collateral) * slowed.growth_sd, profit_sd) + pledged / 2
    # The dearer equity is, the more years of growth for which a firm saves.
    depth = 3 * scale + np.expm1(3 * free.growth_sd + 4 * np.sqrt(economy.issuance_cost) * slowed.gap_sd)
    below, above = np.arcsinh(depth / scale), np.arcsinh(1 + 3 * pledged / scale)
    step = (below + above) / count
    offsets = scale * np.sinh(above - step * np.arange(np.ceil(count) + 1)[::-1])
    return DEBT_RETURN * (economy.collateral + pledged) + offsets


def _price_nodes(economy: Economy, count: float) -> Array:
    """Debt reacts to the first rise in mu above 1 and soon reaches its limit, so the levels crowd there."""
    return 1 + economy.issuance_cost * np.minimum(np.arange(np.ceil(count) + 1) / count, 1) ** 2


def _steady_profit(economy: Economy) -> float:
    """pi / k without shocks, where mu = 1 and debt is at its limit."""
    multiplier = 1 - DISCOUNT * DEBT_RETURN
    user_cost = marginal_cost(economy, 1.0) - DISCOUNT * capital_value(economy, 0.0, 1.0)
    user_cost -= multiplier * economy.collateral
    return user_cost / (economy.returns_to_scale * (DISCOUNT * (1 - TAX) + multiplier * economy.cash_flow_pledge))


def linearise(economy: Economy, profit: float, adjustment_cost: float) -> Linearised:
    """Second moments under log k' = inertia * log k + response * z, which solves the linearised Euler equation."""
    rho, alpha, variance = economy.persistence, economy.returns_to_scale, z_sd(economy) ** 2
    pull = DISCOUNT * (1 - TAX) * alpha * (1 - alpha) * profit
    total = (1 + DISCOUNT) * adjustment_cost + pull
    inertia = 2 * adjustment_cost / (total + np.sqrt(total**2 - 4 * DISCOUNT * adjustment_cost**2))
    response = pull * rho / (total - DISCOUNT * adjustment_cost * (inertia + rho))
    slope = rho * response / (1 - inertia * rho)
    capital_variance = response**2 * variance * (1 + inertia * rho) / ((1 - inertia**2) * (1 - inertia * rho))
    growth_variance = 2 * ((1 - inertia) * capital_variance - response * slope * variance)
    return Linearised(float(slope), np.sqrt(capital_variance - slope**2 * variance), np.sqrt(growth_variance))
