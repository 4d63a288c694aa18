"""Firms' histories under a policy, with continuous productivity and house prices."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.realestate.economy import Economy, cash_flow, fixed_capacity, gross_return
from momentmap.models.realestate.solver import Solution, next_debt
from momentmap.models.shared.elementary import exp, log
from momentmap.models.shared.interpolation import Cell, among_even, interpolate_four
from momentmap.models.shared.investment.budget import (
    GROUP,
    Plan,
    Record,
    begin,
    group_record,
    list_unfinished,
    narrow,
    new_search,
    settled,
)
from momentmap.models.shared.investment.economy import profit_rate
from momentmap.models.shared.investment.grid import locate_gap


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
        return History(*(column[:, years:] for column in self))


def simulate(solution: Solution, z: Array, log_price: Array, start: tuple[Array, Array] | None = None) -> History:
    """Follow firms along paths of z and the house price, from a `start` of capital and debt, or from the usual size."""
    grid, (count, years) = solution.grid, z.shape
    record = np.empty((4, count, years + 1))
    capital, debt, profit, payout = record
    capital[:, 0], debt[:, 0] = start or (np.exp(grid.centre + grid.slope * z[:, 0]), 0.0)
    firms = group_record(
        "z log_price capital debt profit fixed z_weight gap_weight house_weight log_growth as_borrower as_saver payout",
        "row node house",
    )
    _follow(solution, np.ascontiguousarray(z), np.ascontiguousarray(log_price), firms, new_search(), record)
    now = np.s_[:, :-1]
    return History(z, log_price, capital[now], debt[now], profit[now], capital[:, 1:], debt[:, 1:], payout[now])


@kernel
def autoregression(shocks: Array, persistence: float, volatility: float, limit: float) -> Array:
    """AR(1) paths from zero, held within plus and minus `limit`."""
    paths = np.empty(shocks.shape)
    for path in range(shocks.shape[0]):
        level = 0.0
        for year in range(shocks.shape[1]):
            paths[path, year] = level = min(max(persistence * level + volatility * shocks[path, year], -limit), limit)
    return paths


@inner
def _follow(solution: Solution, zs: Array, log_prices: Array, firms: Record, search: Record, record: Array) -> None:
    """Fill the record of capital, debt, profit and payout, a group of firms at a time."""
    for first in range(0, len(zs), GROUP):
        last = len(zs) - 1  # it also takes the places that are left in the last group
        for firm in range(GROUP):
            row = np.uintp(min(first + firm, last))
            firms.capital[firm], firms.debt[firm] = record[0, row, 0], record[1, row, 0]
        for year in range(zs.shape[1]):
            for firm in range(GROUP):
                row = np.uintp(min(first + firm, last))
                firms.z[firm], firms.log_price[firm] = zs[row, year], log_prices[row, year]
            _place(solution, firms)
            _decide(solution.economy, solution.choices, firms, search)
            for firm in range(GROUP):
                row = np.uintp(min(first + firm, last))
                record[0, row, year + 1], record[1, row, year + 1] = firms.capital[firm], firms.debt[firm]
                record[2, row, year], record[3, row, year] = firms.profit[firm], firms.payout[firm]


@inner
def _place(solution: Solution, firms: Record) -> None:
    """Find each firm's profit rate, its capacity for debt, and its cell in the table of choices."""
    economy, grid, zs, houses = solution.economy, solution.grid, solution.z, solution.houses.nodes
    lowest_z, per_z_step, lowest_house = zs[0], 1 / (zs[1] - zs[0]), houses[0]
    per_house_step = 1 / (houses[1] - houses[0]) if len(houses) > 1 else 0.0
    for firm in range(GROUP):
        z, log_capital = firms.z[firm], log(firms.capital[firm])
        firms.profit[firm] = profit_rate(economy.firm, z, log_capital)
        firms.fixed[firm] = fixed_capacity(economy, firms.log_price[firm])
        firms.row[firm], firms.z_weight[firm] = among_even((z - lowest_z) * per_z_step, len(zs))
        firms.node[firm], firms.gap_weight[firm] = locate_gap(grid, log_capital - grid.centre - grid.slope * z)
        position = (firms.log_price[firm] - lowest_house) * per_house_step
        firms.house[firm] = max(min(int(position), len(houses) - 2), 0)
        firms.house_weight[firm] = position - firms.house[firm]  # beyond the few nodes, it extrapolates


@inner
def _decide(economy: Economy, choices: Array, firms: Record, search: Record) -> None:
    """Move capital and debt on a year, at the price of funds that balances the budget. Profit becomes a level."""
    levels = choices.shape[3]
    unfinished = begin(search, levels)
    while unfinished:
        for turn in range(unfinished):
            searcher = search.unfinished[turn]
            _look_up(choices, firms, searcher, search.level[searcher])
        for firm in range(GROUP):
            narrow(search, firm, _plan(economy, firms, firm), levels)
        unfinished = list_unfinished(search)
    for firm in range(GROUP):
        firms.profit[firm] *= firms.capital[firm]
        firms.capital[firm], firms.debt[firm], firms.payout[firm], _premium = settled(search, firm, levels)


@inner
def _look_up(choices: Array, firms: Record, firm: int, level: int) -> None:
    cell = Cell(firms.row[firm], firms.node[firm], firms.z_weight[firm], firms.gap_weight[firm])
    house, weight = firms.house[firm], firms.house_weight[firm]
    low = interpolate_four(choices[np.uintp(house)], cell, level)
    high = interpolate_four(choices[np.uintp(min(house + 1, len(choices) - 1))], cell, level)
    firms.log_growth[firm] = low[0] + weight * (high[0] - low[0])
    firms.as_borrower[firm] = low[1] + weight * (high[1] - low[1])
    firms.as_saver[firm] = low[2] + weight * (high[2] - low[2])


@inner
def _plan(economy: Economy, firms: Record, firm: int) -> Plan:
    capital, growth, owed = firms.capital[firm], exp(firms.log_growth[firm]), firms.debt[firm]
    debt = next_debt(economy, firms.fixed[firm], capital * growth, firms.as_borrower[firm], firms.as_saver[firm])
    flow = capital * cash_flow(economy, firms.profit[firm], growth) + debt - owed * gross_return(economy, owed > 0)
    return Plan(capital * growth, debt, flow, 0.0)
