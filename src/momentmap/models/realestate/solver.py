"""The policy, by the firm model's iteration on marginal values, with the house price as one more state.

The search for capital, the expectation over productivity and the budget's inversion are the firm model's own kernels.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import kernel
from momentmap.models.realestate.economy import (
    Economy,
    break_even_price,
    capital_value,
    cash_flow,
    chosen_service,
    fixed_capacity,
    marginal_return,
    principal,
    with_free_equity,
)
from momentmap.models.realestate.grid import (
    Houses,
    Precision,
    build_grid,
    build_transition,
    debt_axis,
    debt_ceiling,
    house_chain,
)
from momentmap.models.shared.investment.economy import profit_rate
from momentmap.models.shared.investment.grid import Grid, Transition, z_sd
from momentmap.models.shared.investment.solver import (
    MOMENTUM,
    MOST_ROUNDS,
    Policy,
    advance,
    blend,
    choose_capital,
    expect,
    tabulate_marginals,
)


class Solution(NamedTuple):
    economy: Economy
    grid: Grid
    houses: Houses
    z: Array  # finer than the grid's, which integrates well but interpolates badly
    choices: Array  # [house price and z, gap, price of funds]: log growth, and the two candidates for debt's position
    marginals: Array  # [house price, the grid's z, gap]: mu at each debt node, then V_k at each


def solve_free(economy: Economy, precision: Precision) -> Solution:
    """With free equity, on the same nodes for capital as with costly equity, so that errors cancel in the losses."""
    grid = build_grid(economy, precision)
    # Debt is always at its limit, and neither it nor the house price bears on investment.
    grid = grid._replace(debts=grid.debts[[0, -1]], prices=np.ones(2))
    marginals = np.ones((1, len(grid.z), len(grid.gaps), 4))
    return _solved(with_free_equity(economy), grid, marginals, [1], precision)


def solve_costly(economy: Economy, free: Solution, precision: Precision) -> Solution:
    """A constant house price, at a fraction of the cost, does most of the rounds."""
    marginals = np.repeat(free.marginals[..., ::2], precision.debts, axis=-1)
    return _solved(economy, build_grid(economy, precision), marginals, [1, precision.house_prices], precision)


def expectation(transition: Transition, houses: Houses, table: Array) -> Array:
    """Tomorrow's `table`, of [house price, z, gap, column], as expected at today's prices and z and the chosen gap."""
    mixed = np.tensordot(houses.transition, table, 1)
    expected = np.empty((len(mixed), len(transition.today), *table.shape[2:]))
    _expect_rows(transition, mixed, expected)
    return expected


def _solved(economy: Economy, grid: Grid, marginals: Array, house_counts: list[int], precision: Precision) -> Solution:
    transition = build_transition(economy, grid)
    for count in house_counts:
        houses, marginals = house_chain(count), np.repeat(marginals, count, axis=0)
        _iterate(economy, grid, transition, houses, marginals, precision.tolerance)
    fine = build_transition(economy, grid, precision.z_refinement)
    policy = _best_response(economy, grid, fine, houses, marginals)
    choices = np.stack([np.log(policy.growth), policy.as_borrower, policy.as_saver], axis=-1)
    return Solution(economy, grid, houses, fine.today, choices, marginals)


def _iterate(
    economy: Economy, grid: Grid, transition: Transition, houses: Houses, marginals: Array, tolerance: float
) -> None:
    """Update `marginals` until the root mean square change in growth, over likely states, is below `tolerance`."""
    likelihood = np.exp(-0.5 * np.add.outer((grid.z / z_sd(economy.firm)) ** 2, (grid.gaps / grid.gap_sd) ** 2))
    weights = np.tile(np.repeat(likelihood.ravel(), len(grid.prices)), len(marginals))
    weights /= weights.sum()
    previous = policy = _best_response(economy, grid, transition, houses, marginals)
    for _ in range(MOST_ROUNDS):
        service, value = (new + MOMENTUM * (new - old) for new, old in zip(policy[3:], previous[3:], strict=True))
        tabulate_marginals(grid, service, value, marginals.reshape(-1, *marginals.shape[2:]))
        previous, policy = policy, _best_response(economy, grid, transition, houses, marginals)
        if weights @ (policy.growth / previous.growth - 1).ravel() ** 2 < tolerance**2:
            return
    raise ModelFailure("the policy did not converge")


def _best_response(economy: Economy, grid: Grid, transition: Transition, houses: Houses, marginals: Array) -> Policy:
    """A row for each house price and z. The debts in it, `service` too, are positions on the debt axis."""
    expected = expectation(transition, houses, marginals)
    policy = Policy(*np.empty((5, len(houses.nodes) * len(transition.today), len(grid.gaps), len(grid.prices))))
    options = np.empty((3, len(grid.gaps), len(grid.prices)))
    _choose(economy, grid, transition.today, houses.nodes, debt_ceiling(economy), expected, options, policy)
    return policy


@kernel
def _expect_rows(transition: Transition, table: Array, expected: Array) -> None:
    for house in range(expected.shape[0]):
        for row in range(expected.shape[1]):
            expect(transition, row, table[house], expected[house, row])


@kernel
def _choose(
    economy: Economy,
    grid: Grid,
    zs: Array,
    log_prices: Array,
    ceiling: float,
    expected: Array,
    options: Array,
    policy: Policy,
) -> None:
    for house in range(len(log_prices)):
        fixed = fixed_capacity(economy, log_prices[house])
        for place in range(len(zs)):
            z, row = zs[place], house * len(zs) + place
            _weigh_debt(economy, grid, z, fixed, ceiling, expected[house, place], options)
            choose_capital(economy.firm, grid, z, row, options, policy)
            _balance_budget(economy, grid, z, fixed, ceiling, row, policy)


@kernel
def _weigh_debt(
    economy: Economy, grid: Grid, z: float, fixed: float, ceiling: float, expected: Array, options: Array
) -> None:
    """At each next capital and price of funds: the two candidates for debt, and the return on capital at the choice."""
    positions, count = grid.debts, len(grid.debts)
    for node in range(len(grid.gaps)):
        next_prices, next_values = expected[node, :count], expected[node, count:]
        capital = np.exp(grid.centre + grid.slope * z + grid.gaps[node])
        top, span = debt_axis(economy, ceiling, capital)
        borrower = saver = chosen = 0
        for level in range(len(grid.prices)):
            price = grid.prices[level]
            borrower, weight = advance(next_prices, borrower, break_even_price(economy, price, True))
            options[0, node, level] = as_borrower = blend(positions, borrower, weight)
            saver, weight = advance(next_prices, saver, break_even_price(economy, price, False))
            options[1, node, level] = as_saver = blend(positions, saver, weight)
            service = chosen_service(economy, top + span * as_borrower, top + span * as_saver, capital, fixed)
            chosen, weight = advance(positions, chosen, (service - top) / span)
            tomorrow = blend(next_prices, chosen, weight), blend(next_values, chosen, weight)
            # The firm model's search sets this against 1 + gamma i, so the rest of q is taken off here.
            options[2, node, level] = marginal_return(economy, price, *tomorrow) - (economy.capital_price - 1)


@kernel
def _balance_budget(
    economy: Economy, grid: Grid, z: float, fixed: float, ceiling: float, row: int, policy: Policy
) -> None:
    """The debt that each choice can just service, and V_k, in place of the firm model's."""
    for node in range(len(grid.gaps)):
        log_capital = grid.centre + grid.slope * z + grid.gaps[node]
        capital, profit = np.exp(log_capital), profit_rate(economy.firm, z, log_capital)
        top, span = debt_axis(economy, ceiling, capital)
        for level in range(len(grid.prices)):
            growth = policy.growth[row, node, level]
            candidates = policy.as_borrower[row, node, level], policy.as_saver[row, node, level]
            debt = next_debt(economy, ceiling, fixed, capital * growth, *candidates)
            policy.service[row, node, level] = (capital * cash_flow(economy, profit, growth) + debt - top) / span
            policy.capital_value[row, node, level] = grid.prices[level] * capital_value(economy, profit, growth)


@kernel
def next_debt(
    economy: Economy, ceiling: float, fixed: float, next_capital: float, as_borrower: float, as_saver: float
) -> float:
    """d', from the positions of its two candidates."""
    top, span = debt_axis(economy, ceiling, next_capital)
    service = chosen_service(economy, top + span * as_borrower, top + span * as_saver, next_capital, fixed)
    return principal(economy, service)
