"""The firm's policy, by iteration on marginal values.

The problem is concave, and given the price of internal funds mu the choice of (k', d') does not depend on current debt.
So each round solves the first-order conditions at a few levels of mu, and the budget then says at which debt each level
holds. Marginal values converge in tens of rounds, where the value function would need hundreds.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import inner
from momentmap.models.shared.elementary import log
from momentmap.models.shared.interpolation import advance, blend
from momentmap.models.shared.investment.economy import (
    CASH_RETURN,
    DEBT_RETURN,
    DISCOUNT,
    Economy,
    capital_value,
    chosen_leverage,
    debt_service,
    free_cash_flow,
    marginal_return,
    pledged_profit,
    profit_rate,
)
from momentmap.models.shared.investment.grid import Grid, Transition
from momentmap.models.shared.investment.steps import (
    Policy,
    Workspace,
    choose_capital,
    expect,
    overshoot,
    policy_row,
    regridded,
    tries,
    update_marginals,
    workspace,
)


class Solution(NamedTuple):
    grid: Grid
    marginals: Array  # at [z, gap]: mu at each debt node, then V_k at each


def solve(economy: Economy, grid: Grid, transition: Transition, tolerance: float, start: Solution | None) -> Solution:
    """Iterate until the root mean square change in growth, over likely states, is below `tolerance`."""
    if start is None:
        marginals = np.ones((len(grid.z), len(grid.gaps), 2 * len(grid.debts)))
        marginals[:, :, len(grid.debts) :] = 1 + economy.adjustment_cost * economy.depreciation
    else:
        marginals = regridded(start.marginals, start.grid, grid)
    work = workspace(economy, grid)
    policy, last = Policy(*np.empty((5, len(work.prices)))), np.zeros((len(grid.z), 3, len(work.prices)))
    if not any(_iterate(economy, grid, transition, marginals, policy, last, tolerance, *way) for way in tries(work)):
        raise ModelFailure("the policy did not converge")
    return Solution(grid, marginals)


def best_response(economy: Economy, solution: Solution, transition: Transition) -> Policy:
    """Today's choices at each z of the transition, given tomorrow's marginal values."""
    grid, marginals = solution
    table = np.empty((5, len(transition.today), len(grid.gaps) * len(grid.prices)))
    _respond_everywhere(economy, grid, transition, marginals, workspace(economy, grid), table)
    return Policy(*table.reshape(5, -1, len(grid.gaps), len(grid.prices)))


@inner
def _iterate(
    economy: Economy,
    grid: Grid,
    transition: Transition,
    marginals: Array,
    policy: Policy,
    last: Array,
    tolerance: float,
    work: Workspace,
    rounds: int,
) -> bool:
    """Update `marginals` one z at a time, so that each row already uses the rows before it. True if they converge."""
    for round_ in range(rounds):
        change = 0.0
        for row in range(len(grid.z) - 1, -1, -1):
            _respond(economy, grid, transition, row, marginals, work, policy)
            change += work.z_likelihood[row] * overshoot(policy, last[row], work.likelihood, round_ == 0)
            update_marginals(grid, work, policy, marginals[row])
        if not change >= tolerance**2:
            return change < tolerance**2
    return False


@inner
def _respond_everywhere(
    economy: Economy, grid: Grid, transition: Transition, marginals: Array, work: Workspace, table: Array
) -> None:
    for row in range(len(transition.today)):
        _respond(economy, grid, transition, row, marginals, work, policy_row(table, row))


@inner
def _respond(
    economy: Economy, grid: Grid, transition: Transition, row: int, marginals: Array, work: Workspace, policy: Policy
) -> None:
    z = transition.today[row]
    expect(transition, row, marginals, work.expected)
    _choose_debt(economy, grid, z, work)
    choose_capital(economy, grid, work, policy)
    _balance_budget(economy, grid, z, work, policy)


@inner
def _choose_debt(economy: Economy, grid: Grid, z: float, work: Workspace) -> None:
    """At each next capital and price: the two candidates for b', and the marginal return of capital at the choice.

    The condition for debt is mu = beta R E[mu'], and E[mu'] rises in debt, so it is inverted.
    """
    debts, count = grid.debts, len(grid.debts)
    no_debt, at_limit = advance(debts, 0, 0.0), advance(debts, 0, debt_service(economy.collateral))
    for node in range(len(grid.gaps)):
        prices, values = work.expected[node, :count], work.expected[node, count:]
        pledged = pledged_profit(economy, z, grid.centre + grid.slope * z + grid.gaps[node])
        limit = economy.collateral + pledged
        if pledged > 0:
            at_limit = advance(debts, 0, debt_service(limit))
        price_at_limit, value_at_limit = blend(prices, *at_limit), blend(values, *at_limit)
        borrower = saver = (0, 0.0)
        for level in range(len(grid.prices)):
            price, value = grid.prices[level], value_at_limit
            borrower = advance(prices, borrower[0], price * (1 / (DISCOUNT * DEBT_RETURN)))
            saver = advance(prices, saver[0], price * (1 / (DISCOUNT * CASH_RETURN)))
            as_borrower, as_saver = (
                blend(debts, *borrower) * (1 / DEBT_RETURN),
                blend(debts, *saver) * (1 / CASH_RETURN),
            )
            if as_borrower < limit:
                chosen = borrower if as_borrower > 0 else saver if as_saver < 0 else no_debt
                value = blend(values, *chosen)
            work.candidates[level, node, 0], work.candidates[level, node, 1] = as_borrower, as_saver
            work.returns[level, node] = marginal_return(economy, price, price_at_limit, value, pledged)


@inner
def _balance_budget(economy: Economy, grid: Grid, z: float, work: Workspace, policy: Policy) -> None:
    """The debt that each choice can just service, and V_k."""
    usual = grid.centre + grid.slope * z
    usual_profit, usual_pledge = profit_rate(economy, z, usual), pledged_profit(economy, z, usual)
    for place in range(len(policy.growth)):
        growth, limit = policy.growth[place], economy.collateral
        if usual_pledge > 0:
            limit += usual_pledge * work.profits[place] * profit_rate(economy, 0.0, log(growth))
        leverage = chosen_leverage(policy.as_borrower[place], policy.as_saver[place], limit)
        policy.service[place] = free_cash_flow(economy, usual_profit * work.profits[place], growth, leverage)
    for place in range(len(policy.growth)):
        value = capital_value(economy, usual_profit * work.profits[place], policy.growth[place])
        policy.capital_value[place] = work.prices[place] * value
