"""The policy, by the firm's iteration on marginal values, with the house price as one more state.

The search for capital, the expectation over productivity and the budget's inversion are the shared steps.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import inner
from momentmap.models.realestate.economy import (
    Economy,
    break_even_price,
    capital_value,
    cash_flow,
    chosen_service,
    fixed_capacity,
    gross_return,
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
    house_chain,
)
from momentmap.models.shared.interpolation import advance, blend
from momentmap.models.shared.investment.economy import profit_rate
from momentmap.models.shared.investment.grid import Grid, Transition
from momentmap.models.shared.investment.simulation import choice_table
from momentmap.models.shared.investment.steps import (
    Policy,
    Workspace,
    choose_capital,
    expect,
    overshoot,
    policy_row,
    tries,
    update_marginals,
    workspace,
)


class Solution(NamedTuple):
    economy: Economy
    grid: Grid
    houses: Houses
    z: Array  # finer than the grid's, which integrates well but interpolates badly
    choices: Array  # [house price, z, gap, price of funds]: log growth, and the two candidates for debt's position
    marginals: Array  # [house price, the grid's z, gap]: mu at each debt node, then V_k, given last year's house price


def solve_free(economy: Economy, precision: Precision) -> Solution:
    """With free equity, on the same nodes for capital as with costly equity, so that errors cancel in the losses."""
    grid = build_grid(economy, precision)
    # Debt is always at its limit, and neither it nor the house price bears on investment.
    grid = grid._replace(debts=grid.debts[[0, -1]], prices=np.ones(2))
    marginals = np.ones((1, len(grid.z), len(grid.gaps), 4))
    return _solved(with_free_equity(economy), grid, marginals, [1], precision)


def solve_costly(economy: Economy, start: Solution, precision: Precision) -> Solution:
    """From a `start` with a constant house price. That, at a fraction of the cost, also does most of the rounds."""
    marginals = start.marginals
    if len(start.grid.debts) != precision.debts:
        marginals = np.repeat(marginals[..., ::2], precision.debts, axis=-1)
    return _solved(economy, build_grid(economy, precision), marginals, sorted({1, precision.house_prices}), precision)


def _solved(economy: Economy, grid: Grid, marginals: Array, house_counts: list[int], precision: Precision) -> Solution:
    transition, work = build_transition(economy, grid), workspace(economy.firm, grid)
    policy = Policy(*np.empty((5, len(work.prices))))
    for count in house_counts:
        houses, marginals = house_chain(count), np.repeat(marginals, count, axis=0)
        last, today = np.zeros((count, len(grid.z), 3, len(work.prices))), np.empty((count, *work.expected.shape))
        problem = economy, grid, transition, houses, marginals, policy, last, today, precision.tolerance
        if not any(_iterate(*problem, *way) for way in tries(work)):
            raise ModelFailure("the policy did not converge")
    fine = build_transition(economy, grid, precision.z_refinement)
    shape = len(fine.today), len(grid.gaps), len(grid.prices)
    table, choices = np.empty((5, len(fine.today), len(work.prices))), np.empty((count, *shape, 4))
    for house, log_price in enumerate(houses.nodes):
        _respond_everywhere(economy, grid, fine, log_price, marginals[house], work, table)
        choice_table(Policy(*table.reshape(5, *shape)), grid.prices, out=choices[house])
    return Solution(economy, grid, houses, fine.today, choices, marginals)


@inner
def _iterate(
    economy: Economy,
    grid: Grid,
    transition: Transition,
    houses: Houses,
    marginals: Array,
    policy: Policy,
    last: Array,
    today: Array,
    tolerance: float,
    work: Workspace,
    rounds: int,
) -> bool:
    """Update `marginals` until the root mean square change in growth, over likely states, is below `tolerance`."""
    count = len(houses.nodes)
    for round_ in range(rounds):
        change = 0.0
        for row in range(len(grid.z) - 1, -1, -1):
            for house in range(count):
                _respond(economy, grid, transition, row, houses.nodes[house], marginals[house], work, policy)
                moved = overshoot(policy, last[house, row], work.likelihood, round_ == 0)
                change += work.z_likelihood[row] * moved / count
                update_marginals(grid, work, policy, today[house])
            for house in range(count):
                _average(houses.transition[house], today, marginals[house, row])
        if not change >= tolerance**2:
            return change < tolerance**2
    return False


@inner
def _average(weights: Array, tables: Array, result: Array) -> None:
    for place in range(len(tables)):
        weight = weights[place]
        for node in range(result.shape[0]):
            for column in range(result.shape[1]):
                result[node, column] = (result[node, column] if place else 0.0) + weight * tables[place, node, column]


@inner
def _respond_everywhere(
    economy: Economy,
    grid: Grid,
    transition: Transition,
    log_price: float,
    marginals: Array,
    work: Workspace,
    table: Array,
) -> None:
    for row in range(len(transition.today)):
        _respond(economy, grid, transition, row, log_price, marginals, work, policy_row(table, row))


@inner
def _respond(
    economy: Economy,
    grid: Grid,
    transition: Transition,
    row: int,
    log_price: float,
    marginals: Array,
    work: Workspace,
    policy: Policy,
) -> None:
    """The choices at one z and house price. The debts in them, `service` too, are positions on the debt axis."""
    z, fixed = transition.today[row], fixed_capacity(economy, log_price)
    expect(transition, row, marginals, work.expected)
    _choose_debt(economy, grid, z, fixed, work)
    choose_capital(economy.firm, grid, work, policy)
    _balance_budget(economy, grid, z, fixed, work, policy)


@inner
def _choose_debt(economy: Economy, grid: Grid, z: float, fixed: float, work: Workspace) -> None:
    """At each next capital and price of funds: the two candidates for debt, and the return on capital at the choice."""
    positions, count, usual = grid.debts, len(grid.debts), np.exp(grid.centre + grid.slope * z)
    for node in range(len(grid.gaps)):
        prices, values = work.expected[node, :count], work.expected[node, count:]
        capital = usual * work.capital[node]
        top, span = debt_axis(economy, capital)
        zero, limit = (
            -top / span,
            (gross_return(economy, True) * (economy.firm.collateral * capital + fixed) - top) / span,
        )
        no_debt = advance(positions, 0, zero)
        at_limit = advance(positions, no_debt[0], limit)
        price_at_limit, value_at_limit = blend(prices, *at_limit), blend(values, *at_limit)
        borrower = saver = (0, 0.0)
        for level in range(len(grid.prices)):
            price, value = grid.prices[level], value_at_limit
            borrower = advance(prices, borrower[0], break_even_price(economy, price, True))
            saver = advance(prices, saver[0], break_even_price(economy, price, False))
            as_borrower, as_saver = blend(positions, *borrower), blend(positions, *saver)
            if as_borrower < limit:
                chosen = borrower if as_borrower > zero else saver if as_saver < zero else no_debt
                value = blend(values, *chosen)
            work.candidates[level, node, 0], work.candidates[level, node, 1] = as_borrower, as_saver
            # The shared search sets this against 1 + gamma i, so the rest of q is taken off here.
            work.returns[level, node] = marginal_return(economy, price, price_at_limit, value) - (
                economy.capital_price - 1
            )


@inner
def _balance_budget(economy: Economy, grid: Grid, z: float, fixed: float, work: Workspace, policy: Policy) -> None:
    """The debt that each choice can just service, and V_k."""
    log_usual = grid.centre + grid.slope * z
    usual, usual_profit = np.exp(log_usual), profit_rate(economy.firm, z, log_usual)
    for place in range(len(policy.growth)):
        capital, growth = usual * work.capitals[place], policy.growth[place]
        top, span = debt_axis(economy, capital)
        debt = next_debt(economy, fixed, capital * growth, policy.as_borrower[place], policy.as_saver[place])
        flow = capital * cash_flow(economy, usual_profit * work.profits[place], growth)
        policy.service[place] = (flow + debt - top) / span
    for place in range(len(policy.growth)):
        value = capital_value(economy, usual_profit * work.profits[place], policy.growth[place])
        policy.capital_value[place] = work.prices[place] * value


@inner
def next_debt(economy: Economy, fixed: float, next_capital: float, as_borrower: float, as_saver: float) -> float:
    """d', from the positions of its two candidates."""
    top, span = debt_axis(economy, next_capital)
    service = chosen_service(economy, top + span * as_borrower, top + span * as_saver, next_capital, fixed)
    return principal(economy, service)
