"""Expectations of next year's utility and marginal utility, one shock at a time.

Both are a power of something smooth: the value is v^(1 - gamma), and marginal utility is c^-gamma. Tables hold log v or
log c, and each stage gives a log certainty equivalent, log(E[exp(power table)]) / power.
"""

from typing import Any

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.lifecycle.grid import Stencil
from momentmap.models.lifecycle.transitions import Income, Transitions
from momentmap.models.shared.elementary import LOG2_E, exp, exp2, log


def expected(table: Array, power: float, payoffs: Array, transitions: Transitions, age: int) -> Array:
    """log(E[payoff exp(power (g + table))]) / power, as [payoff, share, savings, state].

    Args:
        table: Next year's, as [state, cash].
        payoffs: As [payoff, node of the market].
    """
    grid, market, (income, drift) = transitions.grid, transitions.market, transitions.years[age]
    levels = len(grid.wealth.nodes)
    given_z = _over_income(table, income, power)
    given_growth = _over_rows(given_z, drift.state, drift.probability[None], power, 1)
    by_wealth = given_growth.reshape(transitions.growth_nodes, -1, levels).transpose(0, 2, 1)
    weights = payoffs * market.probability * np.exp(power * market.growth)
    given_savings = _over_rows(
        by_wealth.reshape(-1, by_wealth.shape[2]), market.wealth, weights, power, len(grid.shares)
    )
    return given_savings.reshape(len(payoffs), len(grid.shares), levels, -1)


@kernel
def _over_income(table: Array, income: Income, power: float) -> Array:
    """The expectation over eta, as [regime x z, S x wealth]."""
    states, cash_levels = table.shape
    nodes, z_count, levels, _ = income.cash.nodes.shape
    rows, row_weights = income.state
    columns, column_weights = income.cash
    averages = states // z_count
    totals = np.zeros(((income.regime[-1] + 1) * z_count, averages * levels))
    by_cash, by_wealth = np.empty(cash_levels), np.empty(averages * levels)
    for node in range(nodes):
        for z in range(z_count):
            for average in range(averages):
                state = z * averages + average
                i, j, k, m = _four(rows, node, state)
                a, b, c, d = _four(row_weights, node, state)
                for cash in range(cash_levels):
                    by_cash[cash] = a * table[i, cash] + b * table[j, cash] + c * table[k, cash] + d * table[m, cash]
                for level in range(levels):
                    total = 0.0
                    for tap in range(4):
                        total += column_weights[node, z, level, tap] * by_cash[columns[node, z, level, tap]]
                    by_wealth[np.uintp(average * levels + level)] = total
            row, probability = np.uintp(income.regime[node] * z_count + z), income.probability[node]
            for column in range(len(by_wealth)):
                totals[row, column] += probability * exp(power * by_wealth[column])
    _take_root(totals.reshape(-1), power)
    return totals


@kernel
def _over_rows(table: Array, stencil: Stencil, weights: Array, power: float, blocks: int) -> Array:
    """The expectation over a shock that moves the row of `table`, as [set of weights, point, column].

    There are one or two sets of weights. The points come in `blocks` that read much the same rows, and are taken in
    turn from each, while those rows are in the processor's cache.
    """
    points = len(stencil.nodes)
    totals, sums = np.empty((len(weights), points, table.shape[1])), np.empty((2, table.shape[1]))
    for place in range(points // blocks):
        for point in range(place, points, points // blocks):
            _add_up(table, stencil, point, weights, power, sums)
            for kind in range(len(weights)):
                for column in range(table.shape[1]):
                    totals[kind, point, column] = log(sums[kind, column]) / power
    return totals


@inner
def _add_up(table: Array, stencil: Stencil, point: int, weights: Array, power: float, sums: Array) -> None:
    rows, row_weights = stencil
    nodes, scale, first, second = rows.shape[1], power * LOG2_E, 0.0, 0.0
    for column in range(table.shape[1]):
        sums[0, column] = sums[1, column] = 0.0
    for node in range(nodes):
        first, second = first + weights[0, node], second + weights[len(weights) - 1, node]
        i, j, k, m = _four(rows, point, node)
        a, b, c, d = _four(row_weights, point, node)
        if node + 1 < nodes and rows[point, node + 1, 0] == i and _four(row_weights, point, node + 1) == (a, b, c, d):
            continue  # without stocks, all their returns lead to one place
        a, b, c, d = scale * a, scale * b, scale * c, scale * d
        for column in range(table.shape[1]):
            term = exp2(a * table[i, column] + b * table[j, column] + c * table[k, column] + d * table[m, column])
            sums[0, column] += first * term
            if len(weights) > 1:
                sums[1, column] += second * term
        first = second = 0.0


@inner
def _four(table: np.ndarray, row: int, column: int) -> tuple[Any, Any, Any, Any]:
    return table[row, column, 0], table[row, column, 1], table[row, column, 2], table[row, column, 3]


@inner
def _take_root(totals: Array, power: float) -> None:
    for entry in range(len(totals)):
        totals[entry] = log(totals[entry]) / power
