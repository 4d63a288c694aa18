"""Firms' histories under a policy, with continuous productivity and house prices."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.realestate.economy import Economy, cash_flow, fixed_capacity, gross_return
from momentmap.models.realestate.grid import debt_ceiling
from momentmap.models.realestate.solver import Solution, next_debt
from momentmap.models.shared.investment.economy import profit_rate
from momentmap.models.shared.investment.grid import Grid, locate_gap
from momentmap.models.shared.investment.simulation import Cell, interpolate


class History(NamedTuple):
    """Levels, as [firm, year]."""

    z: Array
    log_price: Array
    capital: Array
    debt: Array
    profit: Array
    next_capital: Array
    next_debt: Array
    payout: Array  # to owners, before the cost of an issue

    def after(self, years: int) -> "History":
        return History(*(np.ascontiguousarray(column[:, years:]) for column in self))


def simulate(solution: Solution, z: Array, log_price: Array, start: tuple[Array, Array] | None = None) -> History:
    """Follow firms along paths of z and the house price, from a `start` of capital and debt, or from the usual size."""
    economy, grid = solution.economy, solution.grid
    columns = np.empty((6, *z.shape))
    columns[0, :, 0], columns[1, :, 0] = start or (np.exp(grid.centre + grid.slope * z[:, 0]), 0.0)
    nodes = solution.z, solution.houses.nodes
    _follow(economy, grid, *nodes, solution.choices, debt_ceiling(economy), z, log_price, columns)
    return History(z, log_price, *columns)


@kernel
def autoregression(shocks: Array, persistence: float, volatility: float, limit: float) -> Array:
    """AR(1) paths from zero, held within plus and minus `limit`."""
    paths = np.empty(shocks.shape)
    for path in range(shocks.shape[0]):
        level = 0.0
        for year in range(shocks.shape[1]):
            paths[path, year] = level = min(max(persistence * level + volatility * shocks[path, year], -limit), limit)
    return paths


@kernel
def _follow(
    economy: Economy,
    grid: Grid,
    z_nodes: Array,
    house_nodes: Array,
    choices: Array,
    ceiling: float,
    zs: Array,
    log_prices: Array,
    columns: Array,
) -> None:
    """Fill the last six columns of a `History`."""
    firms, years = zs.shape
    for year in range(years):
        for firm in range(firms):
            z, log_price = zs[firm, year], log_prices[firm, year]
            capital, debt = columns[0, firm, year], columns[1, firm, year]
            log_capital = np.log(capital)
            gap = log_capital - grid.centre - grid.slope * z
            node, gap_weight = locate_gap(grid.gaps, grid.gap_sd, grid.gap_step, gap)
            row, z_weight = _locate(z_nodes, z)
            house, house_weight = _locate(house_nodes, log_price)
            weights = z_weight, min(max(gap_weight, 0.0), 1.0)
            low = Cell(house * len(z_nodes) + row, node, *weights)
            high = Cell(min(house + 1, len(house_nodes) - 1) * len(z_nodes) + row, node, *weights)
            profit = profit_rate(economy.firm, z, log_capital)
            state = capital, profit, debt * gross_return(economy, debt > 0), fixed_capacity(economy, log_price), ceiling
            next_capital, borrowed, payout = _settle(economy, choices, low, high, house_weight, state)
            columns[2, firm, year], columns[5, firm, year] = profit * capital, payout
            columns[3, firm, year], columns[4, firm, year] = next_capital, borrowed
            if year + 1 < years:
                columns[0, firm, year + 1], columns[1, firm, year + 1] = next_capital, borrowed


@kernel
def _locate(nodes: Array, value: float) -> tuple[int, float]:
    """Among evenly spaced nodes: the one below, and the weight of the next, which extrapolates beyond the ends."""
    if len(nodes) == 1:
        return 0, 0.0
    position = (value - nodes[0]) / (nodes[1] - nodes[0])
    below = min(max(int(position), 0), len(nodes) - 2)
    return below, position - below


@kernel
def _settle(
    economy: Economy,
    choices: Array,
    low: Cell,
    high: Cell,
    house_weight: float,
    state: tuple[float, float, float, float, float],
) -> tuple[float, float, float]:
    """k', d' and the payout, at the price of funds that balances the budget, or at the end of its range."""
    capital, profit, service, fixed, ceiling = state
    # Bisection between the plans that spend too much and too little, which begins by trying the two ends.
    first, last = 0, choices.shape[2] - 1
    lavish = frugal = (0.0, 0.0, 0.0)
    below, above, level = -1, last + 1, first
    while above - below > 1:
        growth = np.exp(_chosen(choices, low, high, house_weight, level, 0))
        as_borrower = _chosen(choices, low, high, house_weight, level, 1)
        as_saver = _chosen(choices, low, high, house_weight, level, 2)
        debt = next_debt(economy, ceiling, fixed, capital * growth, as_borrower, as_saver)
        plan = capital * growth, debt, capital * cash_flow(economy, profit, growth) + debt - service
        if plan[2] < 0:
            below, lavish = level, plan
        else:
            above, frugal = level, plan
        level = last if above > last else (below + above) // 2
    if below < first:
        return frugal
    if above > last:
        return lavish
    share = lavish[2] / (lavish[2] - frugal[2])
    return lavish[0] + share * (frugal[0] - lavish[0]), lavish[1] + share * (frugal[1] - lavish[1]), 0.0


@kernel
def _chosen(choices: Array, low: Cell, high: Cell, house_weight: float, level: int, entry: int) -> float:
    at_low = interpolate(choices, low, level, entry)
    return at_low + house_weight * (interpolate(choices, high, level, entry) - at_low)
