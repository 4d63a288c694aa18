"""Where each state can be a year later, and with what probability. None of it depends on the estimated parameters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.models.lifecycle import economy
from momentmap.models.lifecycle.economy import AGES, Calibration
from momentmap.models.lifecycle.grid import Grid, Precision, Stencil, build_grid, stencil


class Market(NamedTuple):
    """Nodes for wage growth and the return on stocks."""

    growth: Array  # [node]
    stock_return: Array  # [node], gross
    probability: Array  # [node]
    wealth: Stencil  # [share x savings, node], among [growth x wealth]


class Income(NamedTuple):
    """Nodes for next year's income, given next year's z or benefit. A regime is a calm year or a shock."""

    regime: Indices  # [node]
    probability: Array  # [node], within its regime
    state: Stencil  # [node, state], once that income has entered S
    cash: Stencil  # [node, z or benefit, wealth]


class Drift(NamedTuple):
    """Nodes for next year's z or benefit, given wage growth."""

    probability: Array  # [node]
    state: Stencil  # [growth x this year's state, node], among [regime x next year's z or benefit]


class Transitions(NamedTuple):
    grid: Grid
    market: Market
    growth_nodes: int
    years: dict[int, tuple[Income, Drift]]  # from each age to the next


class _Regimes(NamedTuple):
    is_shock: Indices
    noise: Array
    probability: Array  # within the regime


@lru_cache(maxsize=2)
def build_transitions(calibration: Calibration, precision: Precision) -> Transitions:
    grid = build_grid(precision)
    growth, market = _market(calibration, grid, precision.market_nodes)
    calm, shock = _normal(precision.calm_nodes), _normal(precision.shock_nodes)
    regimes = _Regimes(
        np.repeat([0, 1], [len(calm[0]), len(shock[0])]), *map(np.concatenate, zip(calm, shock, strict=True))
    )

    working, pension, retirement = (
        _z_drift(calibration, grid, growth, regimes),
        _pension(grid),
        calibration.retirement_age,
    )
    first_benefits = np.tile(economy.benefit(grid.averages.nodes), (len(growth), len(grid.z)))
    years = {age: (_wages(calibration, grid, age + 1, regimes), working) for age in range(AGES[0], retirement - 1)}
    years[retirement - 1] = pension, _benefit_drift(grid, first_benefits)
    retired = pension, _benefit_drift(grid, np.outer(economy.benefit_growth(calibration, growth), grid.benefits.nodes))
    return Transitions(grid, market, len(growth), years | dict.fromkeys(range(retirement, AGES.stop), retired))


def _normal(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _market(calibration: Calibration, grid: Grid, count: int) -> tuple[Array, Market]:
    """In or out of a crash, g and s are jointly normal. So two shocks, g and s given g, stand for the model's three."""
    noise, weights = _normal(count)
    means = np.array([calibration.crash_return, calibration.normal_return])[:, None]
    chances = np.array([calibration.crash_probability, 1 - calibration.crash_probability])
    growth_sd = np.hypot(calibration.wage_loading * calibration.cyclical_return_sd, calibration.wage_sd)
    explained_sd = calibration.wage_loading * calibration.cyclical_return_sd**2 / growth_sd if growth_sd else 0.0
    other_sd = np.sqrt(max(calibration.cyclical_return_sd**2 - explained_sd**2, 0) + calibration.other_return_sd**2)

    growth = (economy.wage_growth(calibration, means, 0.0) + growth_sd * noise).ravel()
    stock_return = np.exp((means + explained_sd * noise)[:, :, None] + other_sd * noise).ravel()
    row = np.repeat(np.arange(len(growth), dtype=np.uint32), count)
    shares, savings = grid.shares[:, None, None], grid.wealth.nodes[:, None]
    wealth = savings * (shares * stock_return + (1 - shares) * np.exp(calibration.interest)) / np.exp(growth[row])
    nodes, cubic = stencil(grid.wealth.positions(wealth.reshape(-1, len(row))), len(savings), extrapolate=True)
    probability = np.einsum("c,g,s->cgs", chances, weights, weights).ravel()
    return growth, Market(growth[row], stock_return, probability, Stencil(nodes + row[:, None] * len(savings), cubic))


def _wages(calibration: Calibration, grid: Grid, age: int, regimes: _Regimes) -> Income:
    earned = economy.earnings(calibration, age, grid.z, regimes.is_shock[:, None], regimes.noise[:, None])[:, :, None]
    averages = grid.averages.nodes
    nodes, weights = stencil(grid.averages.positions(economy.next_average(averages, earned, age)), len(averages))
    nodes += len(averages) * np.arange(len(grid.z), dtype=np.uint32)[:, None, None]
    state = Stencil(nodes.reshape(len(earned), -1, 4), weights.reshape(len(earned), -1, 4))
    return Income(regimes.is_shock, regimes.probability, state, _cash(grid, economy.after_tax(earned)))


def _pension(grid: Grid) -> Income:
    count = len(grid.benefits.nodes)
    unchanged = stencil(np.arange(float(count))[None], count)
    return Income(np.zeros(1, dtype=int), np.ones(1), unchanged, _cash(grid, grid.benefits.nodes[None, :, None]))


def _cash(grid: Grid, income: Array) -> Stencil:
    return stencil(grid.cash.positions(grid.wealth.nodes + income), len(grid.cash.nodes), extrapolate=True)


def _z_drift(calibration: Calibration, grid: Grid, growth: Array, regimes: _Regimes) -> Drift:
    z = economy.next_z(calibration, grid.z[:, None], growth[:, None, None], regimes.is_shock, regimes.noise)
    nodes, weights = stencil(grid.z_positions(z.reshape(-1, len(regimes.noise))), len(grid.z))
    nodes += (len(grid.z) * regimes.is_shock[:, None]).astype(np.uint32)
    chances = np.where(regimes.is_shock, calibration.shock_probability, 1 - calibration.shock_probability)
    return Drift(chances * regimes.probability, Stencil(nodes, weights))


def _benefit_drift(grid: Grid, benefits: Array) -> Drift:
    return Drift(np.ones(1), stencil(grid.benefits.positions(benefits.reshape(-1, 1)), len(grid.benefits.nodes)))
