"""The firm's policy, by iteration on marginal values.

The problem is concave, and given the price of internal funds mu the choice of (k', d') does not depend on current debt.
So each round solves the first-order conditions at a few levels of mu, and the budget then says at which debt each level
holds. Marginal values converge in tens of rounds, where the value function would need hundreds.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import kernel
from momentmap.models.shared.investment.economy import (
    CASH_RETURN,
    DEBT_RETURN,
    DISCOUNT,
    Economy,
    capital_value,
    chosen_leverage,
    debt_service,
    free_cash_flow,
    marginal_cost,
    marginal_return,
    pledged_profit,
    profit_rate,
)
from momentmap.models.shared.investment.grid import Grid, Transition, z_sd

MOST_ROUNDS = 1_000
MOMENTUM = 0.5  # each round overshoots its step by this share, which about halves the slowest cases' rounds


class Policy(NamedTuple):
    """Choices at each [z, gap, price of funds]."""

    growth: Array  # k' / k
    as_borrower: Array  # the two candidates for b'. They are kept apart since they are smooth, and b' is not
    as_saver: Array
    service: Array  # the debt service D at which the budget balances with that choice
    capital_value: Array  # V_k


class Solution(NamedTuple):
    grid: Grid
    policy: Policy
    marginals: Array  # at [z, gap]: mu at each debt node, then V_k at each


def solve(economy: Economy, grid: Grid, transition: Transition, tolerance: float, start: Solution | None) -> Solution:
    """Iterate until the root mean square change in log growth, over likely states, is below `tolerance`."""
    likelihood = np.exp(-0.5 * np.add.outer((grid.z / z_sd(economy)) ** 2, (grid.gaps / grid.gap_sd) ** 2))
    likelihood /= likelihood.sum()
    marginals = np.ones((len(grid.z), len(grid.gaps), 2 * len(grid.debts)))
    marginals[:, :, len(grid.debts) :] = 1 + economy.adjustment_cost * economy.depreciation
    if start is not None:
        across_debts = np.kron(np.eye(2), _interpolation(start.grid.debts, grid.debts))
        marginals[:] = _interpolation(start.grid.gaps, grid.gaps) @ start.marginals @ across_debts.T
    policy, change = _iterate(economy, grid, transition, marginals, likelihood, tolerance)
    if not change < tolerance:
        raise ModelFailure("the policy did not converge")
    return Solution(grid, policy, marginals)


def _interpolation(old: Array, new: Array) -> Array:
    """The matrix that takes values at the `old` nodes to the `new` ones."""
    positions = np.arange(len(old))
    return np.maximum(1 - np.abs(np.interp(new, old, positions)[:, None] - positions), 0)


@kernel
def _iterate(
    economy: Economy, grid: Grid, transition: Transition, marginals: Array, likelihood: Array, tolerance: float
) -> tuple[Policy, float]:
    previous = policy = best_response(economy, grid, transition, marginals)
    change = np.inf
    for _ in range(MOST_ROUNDS):
        service = policy.service + MOMENTUM * (policy.service - previous.service)
        value = policy.capital_value + MOMENTUM * (policy.capital_value - previous.capital_value)
        tabulate_marginals(grid, service, value, marginals)
        previous, policy = policy, best_response(economy, grid, transition, marginals)
        change = _distance(previous.growth, policy.growth, likelihood)
        if not change >= tolerance:
            break
    return policy, change


@kernel
def best_response(economy: Economy, grid: Grid, transition: Transition, marginals: Array) -> Policy:
    """Today's choices at each z of the transition, given tomorrow's marginal values."""
    shape = (len(transition.today), len(grid.gaps), len(grid.prices))
    policy = Policy(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape))
    expected = np.empty(marginals.shape[1:])
    options = np.empty((3, len(grid.gaps), len(grid.prices)))
    for row, z in enumerate(transition.today):
        expect(transition, row, marginals, expected)
        _choose_debt(economy, grid, z, expected, options)
        choose_capital(economy, grid, z, row, options, policy)
    return policy


@kernel
def expect(transition: Transition, row: int, marginals: Array, expected: Array) -> None:
    """E[mu'] and E[V_k'] at each next capital and debt service."""
    belows, upper_weights = transition.below[row], transition.upper_weight[row]
    expected[:] = 0.0
    for band, probability in enumerate(transition.weights[row]):
        tomorrow = transition.first[row] + band
        for node in range(len(expected)):
            below = belows[band, node]
            upper = probability * upper_weights[band, node]
            lower = probability - upper
            for column in range(expected.shape[1]):
                expected[node, column] += (
                    lower * marginals[tomorrow, below, column] + upper * marginals[tomorrow, below + 1, column]
                )


@kernel
def _choose_debt(economy: Economy, grid: Grid, z: float, expected: Array, options: Array) -> None:
    """At each next capital and price: the two candidates for b', and the marginal return of capital at the choice.

    The condition for debt is mu = beta R E[mu'], and E[mu'] rises in debt, so it is inverted.
    """
    debts, count = grid.debts, len(grid.debts)
    for node, gap in enumerate(grid.gaps):
        prices, values = expected[node, :count], expected[node, count:]
        pledged = pledged_profit(economy, z, grid.centre + grid.slope * z + gap)
        borrower = saver = chosen = 0
        for level, price in enumerate(grid.prices):
            borrower, weight = advance(prices, borrower, price * (1 / (DISCOUNT * DEBT_RETURN)))
            as_borrower = blend(debts, borrower, weight) * (1 / DEBT_RETURN)
            saver, weight = advance(prices, saver, price * (1 / (DISCOUNT * CASH_RETURN)))
            as_saver = blend(debts, saver, weight) * (1 / CASH_RETURN)
            leverage = chosen_leverage(as_borrower, as_saver, economy.collateral + pledged)
            chosen, weight = advance(debts, chosen, debt_service(leverage))
            options[0, node, level] = as_borrower
            options[1, node, level] = as_saver
            options[2, node, level] = marginal_return(
                economy, price, blend(prices, chosen, weight), blend(values, chosen, weight), pledged
            )


@kernel
def choose_capital(economy: Economy, grid: Grid, z: float, row: int, options: Array, policy: Policy) -> None:
    """Equate the marginal cost of capital to its return. k' rises in k, so one sweep solves a whole row."""
    gaps, returns, usual = grid.gaps, options[2], grid.centre + grid.slope * z
    capital = np.exp(gaps)
    last = len(capital) - 2
    belows = np.zeros(len(grid.prices), np.intp)
    for node, gap in enumerate(grid.gaps):
        profit, per_capital = profit_rate(economy, z, usual + gap), 1 / capital[node]
        for level, price in enumerate(grid.prices):
            below = belows[level]
            while below < last and returns[below + 1, level] > marginal_cost(economy, capital[below + 1] * per_capital):
                below += 1
            belows[level] = below
            surplus = returns[below, level] - marginal_cost(economy, capital[below] * per_capital)
            shortfall = marginal_cost(economy, capital[below + 1] * per_capital) - returns[below + 1, level]
            # The cost is linear in k' and the return nearly so in log k', where the same point lies `bend` further on.
            weight = _share(surplus, surplus + shortfall)
            bend = (gaps[below + 1] - gaps[below]) * weight * (1 - weight) / 2
            weight = _share(surplus + bend * (returns[below + 1, level] - returns[below, level]), surplus + shortfall)
            growth = blend(capital, below, weight) * per_capital
            as_borrower = options[0, below, level] + weight * (options[0, below + 1, level] - options[0, below, level])
            as_saver = options[1, below, level] + weight * (options[1, below + 1, level] - options[1, below, level])
            limit = economy.collateral
            if economy.cash_flow_pledge > 0:
                limit += pledged_profit(economy, z, usual + gap + np.log(growth))
            leverage = chosen_leverage(as_borrower, as_saver, limit)
            policy.growth[row, node, level] = growth
            policy.as_borrower[row, node, level] = as_borrower
            policy.as_saver[row, node, level] = as_saver
            policy.service[row, node, level] = free_cash_flow(economy, profit, growth, leverage)
            policy.capital_value[row, node, level] = price * capital_value(economy, profit, growth)


@kernel
def tabulate_marginals(grid: Grid, service: Array, value: Array, marginals: Array) -> None:
    """mu and V_k at each debt node. They are constant below the first level's debt service and above the last's."""
    debts, prices, count = grid.debts, grid.prices, len(grid.debts)
    for row in range(marginals.shape[0]):
        for node in range(marginals.shape[1]):
            services, values = service[row, node], value[row, node]
            level = 0
            for column in range(count):
                level, weight = advance(services, level, debts[column])
                marginals[row, node, column] = blend(prices, level, weight)
                marginals[row, node, count + column] = blend(values, level, weight)


@kernel
def _distance(old: Array, new: Array, likelihood: Array) -> float:
    total = 0.0
    for row in range(old.shape[0]):
        for node in range(old.shape[1]):
            for level in range(old.shape[2]):
                total += likelihood[row, node] * (new[row, node, level] / old[row, node, level] - 1) ** 2
    return np.sqrt(total / old.shape[2])


@kernel
def advance(rising: Array, start: int, value: float) -> tuple[int, float]:
    """The interval of `rising`, at or after `start`, that holds `value`, and the weight of its upper end."""
    while start < len(rising) - 2 and _at(rising, start + 1) < value:
        start += 1
    return start, _share(value - _at(rising, start), _at(rising, start + 1) - _at(rising, start))


@kernel
def _share(part: float, whole: float) -> float:
    """part / whole within [0, 1], also where the whole is zero."""
    return min(max(part, 0.0) / max(whole, 1e-300), 1.0)


@kernel
def blend(values: Array, below: int, weight: float) -> float:
    return _at(values, below) + weight * (_at(values, below + 1) - _at(values, below))


@kernel
def _at(values: Array, index: int) -> float:
    """Unsigned, so that numba does not test the index for a count from the end."""
    return values[np.uintp(index)]
