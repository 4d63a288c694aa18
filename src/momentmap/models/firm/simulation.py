"""Firms' histories under the policy, with continuous shocks, so that moments are smooth in the parameters."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.firm.economy import (
    Economy,
    chosen_leverage,
    debt_service,
    free_cash_flow,
    pledged_profit,
    profit_rate,
)
from momentmap.models.firm.grid import Grid, locate_gap
from momentmap.models.firm.value import premium_between
from momentmap.models.kernel import kernel

COLUMNS = ("investment", "profit", "issuance", "leverage", "sales", "q", "dividend", "capital", "value_loss")


class Tables(NamedTuple):
    """What a simulation interpolates, on evenly spaced z."""

    z: Array
    choices: Array  # [z, gap, price]: log growth and the two candidates for b'
    values: Array  # [z, gap, 1]: log phi with costly and with free equity


class _Cell(NamedTuple):
    row: int
    node: int
    z_weight: float
    gap_weight: float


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
            cell = _Cell(row, node, min(max(position - row, 0.0), 1.0), min(max(gap_weight, 0.0), 1.0))
            profit, service = profit_rate(economy, z, log_capital), debt_service(leverage)
            growth, next_leverage, flow, premium = _decide(
                economy, prices, choices, cell, z, log_capital, profit, service
            )
            states[firm, 0], states[firm, 1], states[firm, 2] = z, log_capital + np.log(growth), next_leverage
            if year < burn_in:
                continue
            at_edge += not (0 <= gap_weight <= 1 and lowest_debt < service < highest_debt)
            capital = np.exp(log_capital)
            value = np.exp(_interpolate(values, cell, 0, 0)) - service - premium
            free_value = np.exp(_interpolate(values, cell, 0, 1)) - service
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
    cell: _Cell,
    z: float,
    log_capital: float,
    profit: float,
    service: float,
) -> tuple[float, float, float, float]:
    """Raise the price of funds until the budget balances. Gives g, b', the flow to owners and the premium."""
    growth = leverage = flow = premium = 0.0
    for level in range(len(prices)):
        last_growth, last_debt, last_flow = growth, growth * leverage, flow
        log_growth = _interpolate(choices, cell, level, 0)
        growth = np.exp(log_growth)
        limit = economy.collateral + pledged_profit(economy, z, log_capital + log_growth)
        leverage = chosen_leverage(_interpolate(choices, cell, level, 1), _interpolate(choices, cell, level, 2), limit)
        flow = free_cash_flow(economy, profit, growth, leverage) - service
        if level == 0:
            if flow >= 0:
                return growth, leverage, flow, 0.0
            continue
        reached = 1.0 if flow < 0 else last_flow / (last_flow - flow)
        premium += premium_between(prices[level - 1], prices[level], flow - last_flow, reached)
        if flow >= 0:
            debt = last_debt + reached * (growth * leverage - last_debt)
            growth = last_growth + reached * (growth - last_growth)
            return growth, debt / growth, 0.0, premium
    return growth, leverage, flow, premium - (prices[-1] - 1) * flow


@kernel
def _interpolate(table: Array, cell: _Cell, level: int, entry: int) -> float:
    row, node = cell.row, cell.node
    low = table[row, node, level, entry]
    high = table[row + 1, node, level, entry]
    low += cell.gap_weight * (table[row, node + 1, level, entry] - low)
    high += cell.gap_weight * (table[row + 1, node + 1, level, entry] - high)
    return low + cell.z_weight * (high - low)
