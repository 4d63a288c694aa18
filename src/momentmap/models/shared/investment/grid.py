"""Grids that follow the firm's distribution, so that a few nodes serve the whole parameter box.

Capital is measured by its gap, log k - centre - slope * z, from what is usual at that productivity. The centre, the
slope and the widths come from the log-linearised model, and move smoothly with the parameters.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.models.kernel import inner, kernel
from momentmap.models.shared.investment.economy import DEBT_RETURN, DISCOUNT, TAX, Economy, capital_value, marginal_cost

Z_REACH = 4.5  # standard deviations of z, and of its innovation, that the grid covers
GAP_CORE = 2.0  # standard deviations of the gap within which nodes are about evenly spaced
GAP_REACH = 12.0  # and at which the last node lies: constrained firms stray far
BANDS_AT_ONCE = 4  # an expectation adds up this many values of z in one pass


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
    """From each z in `today` to the grid's nodes `tomorrow[row, band]`, with `weights[row, band]`.

    The same capital has another gap at tomorrow's z: between nodes `below` and `below + 1`, at [row, band, node].
    """

    today: Array
    tomorrow: Indices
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
    # Firms with dear equity save against a small risk, which only a fine grid measures well. They save for fast growth,
    # and for the years that it takes to close a wide gap.
    hoarding = 8 * np.sqrt(economy.issuance_cost) * free.growth_sd + 2 * economy.issuance_cost * gap_sd**2
    density = min(0.6 + hoarding, 2.75)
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
    tomorrow = first[:, None] + np.arange(band)
    density = np.exp(-0.5 * ((grid.z[tomorrow] - means[:, None]) / economy.volatility) ** 2)
    return transition_to(grid, today, tomorrow, density)


def transition_to(grid: Grid, today: Array, tomorrow: Indices, density: Array) -> Transition:
    """Bands without weight are added, up to a multiple of BANDS_AT_ONCE."""
    bands = np.arange(tomorrow.shape[1] + -tomorrow.shape[1] % BANDS_AT_ONCE)
    weights = density.take(bands, axis=1, mode="clip") * (bands < tomorrow.shape[1]) / density.sum(axis=1)[:, None]
    tomorrow = tomorrow.take(bands, axis=1, mode="clip")
    return Transition(
        today, tomorrow, weights, *_locate_shifted(grid, grid.slope * (today[:, None] - grid.z[tomorrow]))
    )


def z_sd(economy: Economy) -> float:
    return float(economy.volatility / np.sqrt(1 - economy.persistence**2))


@inner
def locate_gap(grid: Grid, gap: float) -> tuple[int, float]:
    """The node below `gap` and the weight of the one above. It reads no array, so that a loop over it is vectorised."""
    position = gap / (GAP_CORE * grid.gap_sd + (1 - GAP_CORE / GAP_REACH) * abs(gap))  # inverts _gap_at
    middle = len(grid.gaps) // 2
    below = min(max(int(position / grid.gap_step + middle), 0), len(grid.gaps) - 2)
    low = _gap_at(grid.gap_sd, grid.gap_step * (below - middle))
    high = _gap_at(grid.gap_sd, grid.gap_step * (below + 1 - middle))
    return below, min(max((gap - low) / (high - low), 0.0), 1.0)


@kernel
def _locate_shifted(grid: Grid, shifts: Array) -> tuple[Indices, Array]:
    gaps, (rows, bands) = grid.gaps, shifts.shape
    belows, weights = np.empty((rows, bands, len(gaps)), np.intp), np.empty((rows, bands, len(gaps)))
    for row in range(rows):
        for band in range(bands):
            shift = shifts[row, band]
            for node in range(len(gaps)):
                belows[row, band, node], weights[row, band, node] = locate_gap(grid, gaps[node] + shift)
    return belows, weights


def gap_nodes(gap_sd: float, step: float) -> Array:
    positions = step * np.arange(-int(1 / step), int(1 / step) + 1)
    return _gap_at.py_func(gap_sd, positions)  # type: ignore[attr-defined]


@inner
def _gap_at(gap_sd: float, position: float) -> float:
    return GAP_CORE * gap_sd * position / (1 - (1 - GAP_CORE / GAP_REACH) * abs(position))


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
    # Deeper nodes make the count a multiple of four, which suits vector instructions.
    offsets = scale * np.sinh(above - step * np.arange(4 * np.ceil((count + 1) / 4))[::-1])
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
