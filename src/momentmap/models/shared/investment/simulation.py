"""Firms' histories under the policy, with continuous shocks, so that moments are smooth in the parameters."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner
from momentmap.models.shared.elementary import exp, log
from momentmap.models.shared.interpolation import Cell, among_even, interpolate, interpolate_four, sharpened_row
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
from momentmap.models.shared.investment.economy import (
    CASH_RETURN,
    DEBT_RETURN,
    Economy,
    chosen_leverage,
    debt_service,
    free_cash_flow,
    pledged_profit,
    profit_rate,
)
from momentmap.models.shared.investment.grid import Grid, locate_gap
from momentmap.models.shared.investment.steps import Policy
from momentmap.models.shared.investment.value import premium_between


class Tables(NamedTuple):
    """What a simulation interpolates, on evenly spaced z."""

    z: Array
    choices: Array  # [z, gap, price]: log growth, the two candidates for b', and the premium up to that price
    values: Array  # [z, gap, 1]: log phi with costly and with free equity


def choice_table(policy: Policy, prices: Array, out: Array | None = None) -> Array:
    """The `choices` of `Tables`, sharpened along z."""
    table = np.empty((*policy.growth.shape, 4)) if out is None else out
    _fill_choices(policy._replace(growth=np.log(policy.growth)), prices, table)
    return table


def simulate(
    economy: Economy, grid: Grid, tables: Tables, shocks: Array, burn_in: int
) -> tuple[dict[str, Array], float]:
    """Each variable as [firm, year], and the share of firm-years at an edge of the grid."""
    record = np.empty((8, len(shocks), shocks.shape[1] - burn_in))
    firms = group_record(
        "z log_capital leverage profit z_weight gap_weight log_growth as_borrower as_saver premium growth debt flow",
        "row node",
    )
    at_edge = _follow(economy, grid, tables, shocks, firms, new_search(), record)
    investment, profit, flow, leverage, capital, value, free_value, premium = record
    np.exp(record[4:7], out=record[4:7])  # capital and the two values are recorded in logs
    service = np.maximum(DEBT_RETURN * leverage, CASH_RETURN * leverage)
    value -= np.add(service, premium, out=premium)
    free_value -= service
    history = {
        "investment": investment,
        "profit": profit,
        "issuance": np.maximum(-flow, 0.0, out=service),
        "leverage": leverage,
        "sales": np.multiply(profit, capital, out=premium),
        "q": value + leverage,
        "dividend": np.maximum(flow, 0.0, out=flow),
        "capital": capital,
        "value_loss": np.log(np.divide(free_value, value, out=value), out=value),
    }
    return history, at_edge / profit.size


@inner
def _fill_choices(policy: Policy, prices: Array, table: Array) -> None:
    for row in range(table.shape[0]):
        for node in range(table.shape[1]):
            services, premium = policy.service[row, node], 0.0
            for level in range(table.shape[2]):
                before = np.uintp(max(level - 1, 0))
                premium += premium_between(prices[before], prices[level], services[level] - services[before], 1.0)
                table[row, node, level, 0] = sharpened_row(policy.growth, row, node, level)
                table[row, node, level, 1] = sharpened_row(policy.as_borrower, row, node, level)
                table[row, node, level, 2] = sharpened_row(policy.as_saver, row, node, level)
                table[row, node, level, 3] = premium


@inner
def _follow(
    economy: Economy, grid: Grid, tables: Tables, shocks: Array, firms: Record, search: Record, record: Array
) -> int:
    """Fill the record, a group of firms at a time, and count the firm-years at an edge of the grid."""
    burn_in, at_edge = shocks.shape[1] - record.shape[2], 0
    for first in range(0, len(shocks), GROUP):
        count = min(GROUP, len(shocks) - first)  # the rest of the last group has no shocks, and is not recorded
        for firm in range(GROUP):
            firms.z[firm], firms.log_capital[firm], firms.leverage[firm] = 0.0, grid.centre, 0.0
        for year in range(shocks.shape[1]):
            for firm in range(count):
                firms.z[firm] = (
                    economy.persistence * firms.z[firm] + economy.volatility * shocks[np.uintp(first + firm), year]
                )
            _place(economy, grid, tables.z, firms)
            _decide(economy, tables.choices, firms, search)
            if year >= burn_in:
                for firm in range(count):
                    at_edge += _is_at_edge(grid, firms, firm)
                    entries = _observed(economy, tables.values, firms, firm)
                    for column in range(8):
                        record[column, np.uintp(first + firm), np.uintp(year - burn_in)] = entries[column]
            for firm in range(GROUP):
                firms.log_capital[firm] += log(firms.growth[firm])
                firms.leverage[firm] = firms.debt[firm] / firms.growth[firm]
    return at_edge


@inner
def _place(economy: Economy, grid: Grid, z_nodes: Array, firms: Record) -> None:
    """Find each firm's profit, and its cell in the tables."""
    lowest, per_step = z_nodes[0], 1 / (z_nodes[1] - z_nodes[0])
    for firm in range(GROUP):
        z, log_capital = firms.z[firm], firms.log_capital[firm]
        firms.profit[firm] = profit_rate(economy, z, log_capital)
        firms.row[firm], firms.z_weight[firm] = among_even((z - lowest) * per_step, len(z_nodes))
        firms.node[firm], firms.gap_weight[firm] = locate_gap(grid, log_capital - grid.centre - grid.slope * z)


@inner
def _decide(economy: Economy, choices: Array, firms: Record, search: Record) -> None:
    """Find each firm's growth, its next debt and its flow to owners, all per unit of capital."""
    levels = choices.shape[2]
    unfinished = begin(search, levels)
    while unfinished:
        for turn in range(unfinished):
            searcher = search.unfinished[turn]
            (
                firms.log_growth[searcher],
                firms.as_borrower[searcher],
                firms.as_saver[searcher],
                firms.premium[searcher],
            ) = interpolate_four(choices, _cell(firms, searcher), search.level[searcher])
        for firm in range(GROUP):
            narrow(search, firm, _plan(economy, firms, firm), levels)
        unfinished = list_unfinished(search)
    for firm in range(GROUP):
        firms.growth[firm], firms.debt[firm], firms.flow[firm], firms.premium[firm] = settled(search, firm, levels)


@inner
def _plan(economy: Economy, firms: Record, firm: int) -> Plan:
    growth = exp(firms.log_growth[firm])
    pledged = pledged_profit(economy, firms.z[firm], firms.log_capital[firm] + firms.log_growth[firm])
    leverage = chosen_leverage(firms.as_borrower[firm], firms.as_saver[firm], economy.collateral + pledged)
    flow = free_cash_flow(economy, firms.profit[firm], growth, leverage) - debt_service(firms.leverage[firm])
    return Plan(growth, leverage * growth, flow, firms.premium[firm])


@inner
def _observed(economy: Economy, values: Array, firms: Record, firm: int) -> tuple[float, ...]:
    cell = _cell(firms, firm)
    return (
        firms.growth[firm] - 1 + economy.depreciation,
        firms.profit[firm],
        firms.flow[firm],
        firms.leverage[firm],
        firms.log_capital[firm],
        interpolate(values, cell, 0, 0),
        interpolate(values, cell, 0, 1),
        firms.premium[firm] - economy.issuance_cost * min(firms.flow[firm], 0.0),
    )


@inner
def _is_at_edge(grid: Grid, firms: Record, firm: int) -> bool:
    gap, service = (
        firms.log_capital[firm] - grid.centre - grid.slope * firms.z[firm],
        debt_service(firms.leverage[firm]),
    )
    return not (abs(gap) <= grid.gaps[-1] and grid.debts[1] < service < grid.debts[-1])


@inner
def _cell(firms: Record, firm: int) -> Cell:
    return Cell(firms.row[firm], firms.node[firm], firms.z_weight[firm], firms.gap_weight[firm])
