"""The best investment and debt at each state, given next year's value: the right side of the Bellman equation."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.tradeoff.economy import DISCOUNT, Economy, best_investment, gain_from_debt, growth, idle_flow
from momentmap.models.tradeoff.grid import Grid, spline

# The scale of a logistic shock to the value of investing, as a share of the fixed cost. Without it all firms of one
# profit level would switch at once, and moments would be step functions of the parameters.
HESITATION = 0.05
MOST_STEPS = 60
FLAT = 1e-10


class Policy(NamedTuple):
    """Choices at each [plan, z, p]. The first plan invests. With a fixed cost there is a second, which waits."""

    share: Array  # of firms that follow the plan
    position: Array  # of p' among the levels of debt
    investment: Array
    distribution: Array  # e


class _Firm(NamedTuple):
    profit: float
    leverage: float
    invests: bool
    lowest_debt: float
    debt_step: float


class _Plan(NamedTuple):
    position: float
    investment: float
    distribution: float
    value: float
    gain: float  # from more debt


@kernel
def best_response(economy: Economy, grid: Grid, value: Array) -> tuple[Policy, Array]:
    """The policy, and today's value, if `value` is next year's pi at [z, p]."""
    shape = (2 if economy.fixed_cost > 0 else 1, *value.shape)
    policy = Policy(np.ones(shape), np.empty(shape), np.empty(shape), np.empty(shape))
    values, worths, debts = np.empty(shape), DISCOUNT * (grid.transition @ value), grid.debts
    for option in range(shape[0]):
        for row, profit in enumerate(grid.profits):
            worth, invests = worths[row], option == 0
            for level, best in enumerate(_best_levels(economy, debts, profit, invests, worth)):
                plan = _between_levels(economy, _firm(debts, level, profit, invests), worth, best)
                policy.position[option, row, level] = plan.position
                policy.investment[option, row, level] = plan.investment
                policy.distribution[option, row, level] = plan.distribution
                values[option, row, level] = plan.value
    if shape[0] == 2:
        _weigh_plans(HESITATION * economy.fixed_cost, values, policy.share)
    return policy, values[0]


@inner
def _firm(debts: Array, level: int, profit: float, invests: bool) -> _Firm:
    return _Firm(profit, debts[level], invests, debts[0], debts[1] - debts[0])


@inner
def _plan(economy: Economy, firm: _Firm, worths: Array, position: float) -> _Plan:
    """The best that the firm can do with this much debt next year: m e + g W."""
    next_leverage = firm.lowest_debt + firm.debt_step * position
    worth, slope = spline(worths, position)
    funds = idle_flow(economy, firm.profit, firm.leverage, next_leverage)
    if firm.invests:
        investment, flow, price = best_investment(economy, funds - economy.fixed_cost, next_leverage, worth)
    else:
        investment, flow, price = 0.0, funds, 1 + economy.issuance_cost * (funds < 0)
    gain = gain_from_debt(economy, firm.leverage, next_leverage, investment, price, slope / firm.debt_step)
    return _Plan(position, investment, flow, price * flow + growth(economy, investment) * worth, gain)


@kernel
def _best_levels(economy: Economy, debts: Array, profit: float, invests: bool, worths: Array) -> np.ndarray:
    """Each firm's best level of debt. It rises with current debt, so two firms bracket the search of those between.

    Comparing values, and not only slopes, finds the global best where a fixed cost makes the problem non-concave.
    """
    last = len(debts) - 1
    best = np.empty(last + 1, np.int64)
    pending = [(0, last, 0, last)]
    while pending:
        first_firm, last_firm, lowest, highest = pending.pop()
        firm, top = (first_firm + last_firm) // 2, -np.inf
        best[firm] = lowest
        for level in range(lowest, highest + 1):
            value = _plan(economy, _firm(debts, firm, profit, invests), worths, float(level)).value
            if value > top:
                top, best[firm] = value, level
        if first_firm < firm:
            pending.append((first_firm, firm - 1, lowest, best[firm]))
        if firm < last_firm:
            pending.append((firm + 1, last_firm, best[firm], highest))
    return best


@inner
def _between_levels(economy: Economy, firm: _Firm, worths: Array, level: int) -> _Plan:
    """Where the gain from debt turns negative, beside the best level. Secants alternate with bisection, for kinks."""
    start = _plan(economy, firm, worths, float(level))
    beside = level + 1 if start.gain > 0 else level - 1
    if not 0 <= beside < len(worths):
        return start
    other = _plan(economy, firm, worths, float(beside))
    low, high = (start, other) if beside > level else (other, start)
    if not low.gain > 0 >= high.gain:
        return start
    for step in range(MOST_STEPS):
        along = 0.5 if step % 2 else low.gain / (low.gain - high.gain)
        plan = _plan(economy, firm, worths, low.position + along * (high.position - low.position))
        low, high = (plan, high) if plan.gain > 0 else (low, plan)
        if abs(plan.gain) < FLAT or high.position - low.position < 100 * FLAT:
            break
    return plan if plan.value > start.value else start  # a cost of issuing debt puts a kink right on the level


@kernel
def _weigh_plans(scale: float, values: Array, shares: Array) -> None:
    """Fill in the logit shares of the two plans, and turn the first plan's value into that of the choice."""
    for row in range(values.shape[1]):
        for level in range(values.shape[2]):
            investing, waiting = values[0, row, level], values[1, row, level]
            shares[0, row, level] = 1 / (1 + np.exp((waiting - investing) / scale))
            shares[1, row, level] = 1 - shares[0, row, level]
            values[0, row, level] = max(investing, waiting) + scale * np.log1p(
                np.exp(-abs(investing - waiting) / scale)
            )
