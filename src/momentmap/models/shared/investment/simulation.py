"""Firms' histories under the policy, with continuous shocks, so that moments are smooth in the parameters."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.shared.investment.economy import (
    Economy,
    chosen_leverage,
    debt_service,
    free_cash_flow,
    pledged_profit,
    profit_rate,
)
from momentmap.models.shared.investment.grid import Grid, locate_gap
from momentmap.models.shared.investment.solver import Policy
from momentmap.models.shared.investment.value import premium_between

COLUMNS = ("investment", "profit", "issuance", "leverage", "sales", "q", "dividend", "capital", "value_loss")


class Tables(NamedTuple):
    """What a simulation interpolates, on evenly spaced z."""

    z: Array
    choices: Array  # [z, gap, price]: log growth, the two candidates for b', and the premium up to that price
    values: Array  # [z, gap, 1]: log phi with costly and with free equity


class Cell(NamedTuple):
    row: int
    node: int
    z_weight: float
    gap_weight: float


@kernel
def choice_table(policy: Policy, prices: Array) -> Array:
    """The `choices` of `Tables`."""
    rows, nodes, levels = policy.growth.shape
    table = np.empty((rows, nodes, levels, 4))
    for row in range(rows):
        for node in range(nodes):
            premium = 0.0
            for level in range(levels):
                if level > 0:
                    width = policy.service[row, node, level] - policy.service[row, node, level - 1]
                    premium += premium_between(prices[level - 1], prices[level], width, 1.0)
                table[row, node, level, 0] = np.log(policy.growth[row, node, level])
                table[row, node, level, 1] = policy.as_borrower[row, node, level]
                table[row, node, level, 2] = policy.as_saver[row, node, level]
                table[row, node, level, 3] = premium
    return table


@kernel
def simulate(economy: Economy, grid: Grid, tables: Tables, shocks: Array, burn_in: int) -> tuple[Array, float]:
    """[column, firm, year] in the order of COLUMNS, and the share of firm-years at an edge of the grid."""
    firms, years = shocks.shape
    history = np.empty((len(COLUMNS), firms, years - burn_in))
    states = np.zeros((firms, 3))
    states[:, 1] = grid.centre
    gaps, prices, choices, values = grid.gaps, grid.prices, tables.choices, tables.values
    lowest_z, per_z_step, last_row = tables.z[0], 1 / (tables.z[1] - tables.z[0]), len(tables.z) - 2
    lowest_debt, highest_debt = grid.debts[1], grid.debts[-1]
    at_edge = 0
    for year in range(years):
        for firm in range(firms):  # innermost, so that the processor can work on several firms at once
            z = economy.persistence * states[firm, 0] + economy.volatility * shocks[firm, year]
            log_capital, leverage = states[firm, 1], states[firm, 2]
            node, gap_weight = locate_gap(gaps, grid.gap_sd, grid.gap_step, log_capital - grid.centre - grid.slope * z)
            position = (z - lowest_z) * per_z_step
            row = min(max(int(position), 0), last_row)
            cell = Cell(row, node, min(max(position - row, 0.0), 1.0), min(max(gap_weight, 0.0), 1.0))
            profit, service = profit_rate(economy, z, log_capital), debt_service(leverage)
            growth, next_leverage, flow, premium = _decide(
                economy, prices, choices, cell, z, log_capital, profit, service
            )
            states[firm, 0], states[firm, 1], states[firm, 2] = z, log_capital + np.log(growth), next_leverage
            if year < burn_in:
                continue
            at_edge += not (0 <= gap_weight <= 1 and lowest_debt < service < highest_debt)
            capital = np.exp(log_capital)
            value = np.exp(interpolate(values, cell, 0, 0)) - service - premium
            free_value = np.exp(interpolate(values, cell, 0, 1)) - service
            record = (
                growth - 1 + economy.depreciation,
                profit,
                max(-flow, 0.0),
                leverage,
                profit * capital,
                value + leverage,
                max(flow, 0.0),
                capital,
                np.log(free_value / value),
            )
            for column, entry in enumerate(record):
                history[column, firm, year - burn_in] = entry
    return history, at_edge / history[0].size


@kernel
def _decide(
    economy: Economy,
    prices: Array,
    choices: Array,
    cell: Cell,
    z: float,
    log_capital: float,
    profit: float,
    service: float,
) -> tuple[float, float, float, float]:
    """Find the price of funds at which the budget balances. Gives g, b', the flow to owners and the premium."""

    def plan(level: int) -> tuple[float, float, float]:
        log_growth = interpolate(choices, cell, level, 0)
        growth = np.exp(log_growth)
        limit = economy.collateral + pledged_profit(economy, z, log_capital + log_growth)
        leverage = chosen_leverage(interpolate(choices, cell, level, 1), interpolate(choices, cell, level, 2), limit)
        return growth, leverage, free_cash_flow(economy, profit, growth, leverage) - service

    low, high = 0, len(prices) - 1
    cheap = plan(low)
    if cheap[2] >= 0:
        return cheap[0], cheap[1], cheap[2], 0.0
    dear = plan(high)
    if dear[2] <= 0:
        return dear[0], dear[1], dear[2], interpolate(choices, cell, high, 3) - (prices[-1] - 1) * dear[2]
    while high - low > 1:
        middle = (low + high) // 2
        between = plan(middle)
        if between[2] < 0:
            low, cheap = middle, between
        else:
            high, dear = middle, between
    reached = cheap[2] / (cheap[2] - dear[2])
    growth = cheap[0] + reached * (dear[0] - cheap[0])
    debt = (1 - reached) * cheap[0] * cheap[1] + reached * dear[0] * dear[1]
    premium = (1 - reached) * interpolate(choices, cell, low, 3) + reached * interpolate(choices, cell, high, 3)
    return growth, debt / growth, 0.0, premium


@kernel
def interpolate(table: Array, cell: Cell, level: int, entry: int) -> float:
    # Unsigned, so that numba does not test each index for a count from the end.
    row, next_row, at = np.uintp(cell.row), np.uintp(cell.row + 1), np.uintp(level)
    node, next_node = np.uintp(cell.node), np.uintp(cell.node + 1)
    low, high = table[row, node, at, entry], table[next_row, node, at, entry]
    low += cell.gap_weight * (table[row, next_node, at, entry] - low)
    high += cell.gap_weight * (table[next_row, next_node, at, entry] - high)
    return low + cell.z_weight * (high - low)
