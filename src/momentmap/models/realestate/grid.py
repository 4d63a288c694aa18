"""The firm model's grid, with bounded productivity, a house price, and debt measured from its highest limit.

Debt nodes are positions u <= 0 in D = R (lambda k + ceiling) + u (k + ceiling / 2). The ceiling is the capacity that
does not depend on capital, at a very high house price. So one set of nodes fits a firm that borrows mostly against
its capital, and a small one that borrows mostly against its building.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner
from momentmap.models.realestate.economy import (
    HIGH_PRICE,
    PRICE_PERSISTENCE,
    PRICE_SD,
    RETURNS_TO_SCALE,
    Economy,
    fixed_capacity,
    gross_return,
)
from momentmap.models.shared.investment.grid import Grid, Transition, gap_nodes, linearise, transition_to

SHOCK_REACH = 4.5  # standard deviations of the innovation that an expectation covers
GAP_REACH = 0.85  # of the firm model's nodes, whose last ones bounded productivity never reaches
LEAST_GAP_SD = 0.05  # the tax shield of debt raises capital by up to .17, and the grid must reach there at any risk
DEBT_SCALE = 0.12  # within this of the limit, debt nodes are about evenly spaced
PRICE_SCALE = 0.02  # and so are prices of funds within this of 1


class Precision(NamedTuple):
    """Numbers of nodes. They do not move with the parameters, so neither do the moments jump."""

    z: int
    z_refinement: int  # rows of the final policy for each step
    gaps: int
    debts: int
    prices: int
    house_prices: int
    tolerance: float
    lattice: int


class Houses(NamedTuple):
    """A Markov chain for the log house price."""

    nodes: Array
    transition: Array


def build_grid(economy: Economy, precision: Precision) -> Grid:
    firm, curvature = economy.firm, 1 - RETURNS_TO_SCALE
    friction = min(firm.issuance_cost, 0.4)  # dearer equity is hardly ever issued
    free, slowed = (linearise(firm, economy.unit**-curvature, firm.adjustment_cost + c) for c in (0, friction / 8))
    gap_sd = float(np.hypot(max(free.gap_sd, slowed.gap_sd), LEAST_GAP_SD))
    gap_step = 2 * GAP_REACH / precision.gaps
    gaps = gap_nodes(gap_sd, gap_step)
    unused = len(gaps) // 2 - precision.gaps // 2
    depth = 1 + np.expm1(3 * firm.volatility) * (0.2 + 2 * friction)
    # Where equity is very dear the levels must still crowd near 1, so they spread out by ratios.
    levels = np.linspace(0, np.arcsinh(firm.issuance_cost / PRICE_SCALE), precision.prices)
    return Grid(
        z=np.linspace(-economy.z_limit, economy.z_limit, precision.z),
        centre=float(np.log(economy.unit) + curvature * firm.volatility**2 / 2),
        slope=slowed.slope,
        gaps=gaps[unused : len(gaps) - unused],
        gap_sd=gap_sd,
        gap_step=gap_step,
        debts=DEBT_SCALE * np.sinh(np.linspace(-np.arcsinh(depth / DEBT_SCALE), 0, precision.debts)),
        prices=1 + PRICE_SCALE * np.sinh(levels),
    )


def build_transition(economy: Economy, grid: Grid, refinement: int = 1) -> Transition:
    """The trapezoid rule for a normal shock, with what falls beyond a bound of z put on that bound."""
    firm, count, step = economy.firm, len(grid.z), grid.z[1] - grid.z[0]
    today = np.linspace(grid.z[0], grid.z[-1], (count - 1) * refinement + 1)
    means, reach = firm.persistence * today, int(np.ceil(SHOCK_REACH * firm.volatility / step))
    places = np.arange(-reach, count + reach)
    density = np.exp(-0.5 * ((grid.z[0] + step * places - means[:, None]) / firm.volatility) ** 2)
    weights = density @ (np.clip(places, 0, count - 1)[:, None] == np.arange(count))
    # The bound puts a kink in the integrand. This is the Euler-Maclaurin correction for it.
    for end, beside in ((0, 1), (count - 1, count - 2)):
        weights[:, end] -= density[:, reach + end] / 12
        weights[:, beside] += density[:, reach + end] / 12
    band = min(2 * reach + 1, count)
    first = np.clip(np.rint((means - grid.z[0]) / step).astype(np.intp) - band // 2, 0, count - band)
    tomorrow = first[:, None] + np.arange(band)
    return transition_to(grid, today, tomorrow, np.take_along_axis(weights, tomorrow, axis=1))


def house_chain(count: int) -> Houses:
    """Rouwenhorst's chain, a sum of two-state ones. It has the price's persistence and variance at any count over 1."""
    stay = (1 + PRICE_PERSISTENCE) / 2
    transition = np.empty((count, count))
    for high in range(count):
        row = np.ones(1)
        for rises in [stay] * high + [1 - stay] * (count - 1 - high):
            row = np.convolve(row, [1 - rises, rises])
        transition[high] = row
    return Houses(PRICE_SD * np.sqrt(count - 1) * np.linspace(-1, 1, count), transition)


@inner
def debt_axis(economy: Economy, capital: float) -> tuple[float, float]:
    """The debt service at position 0, and its change for each unit of position."""
    ceiling = fixed_capacity(economy, HIGH_PRICE)
    return gross_return(economy, True) * (economy.firm.collateral * capital + ceiling), capital + ceiling / 2


def debt_axes(economy: Economy, capital: Array) -> tuple[Array, Array]:
    return debt_axis.py_func(economy, capital)  # type: ignore[attr-defined]
