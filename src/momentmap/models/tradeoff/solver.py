"""The firm's value and policy, by policy iteration.

The firm grows almost as fast as it discounts, so value iteration would take thousands of rounds, and at many parameters
the value is infinite. Both show in one number: the rate at which a change in value fades under a fixed policy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.kernel import kernel
from momentmap.models.tradeoff.choices import Policy, best_response
from momentmap.models.tradeoff.economy import DISCOUNT, INTEREST, Economy, growth
from momentmap.models.tradeoff.grid import Grid, build_grid, spline_weights

LEVELS = 121
ROUGH_LEVELS = 21
MOST_ROUNDS = 60
MOST_SWEEPS = 5_000
TOLERANCE = 1e-9  # of the Bellman equation
ROUGH_TOLERANCE = 1e-4
HORIZON = 100  # years, at which the slack is measured
PROGRESS = 1e-3  # a policy's value is found to this share of the gap that the round began with


class NoFiniteValue(ModelFailure):
    """The firm can grow faster than it discounts."""


class Solution(NamedTuple):
    grid: Grid
    policy: Policy
    value: Array  # pi at [z, p]


class _Discounting(NamedTuple):
    """M, where M v = beta g E[v'] under a policy: at each [plan, state], three levels of debt and their weights."""

    transition: Array
    firsts: NDArray[np.uintp]  # unsigned, so that numba does not test each index for a count from the end
    weights: Array


def solve(economy: Economy, levels: int = LEVELS) -> Solution:
    """A rough grid does most of the rounds."""
    rough = build_grid(economy, ROUGH_LEVELS)
    return refined(economy, iterate(economy, rough, closing_value(economy, rough), ROUGH_TOLERANCE), levels)


def closing_value(economy: Economy, grid: Grid) -> Array:
    """That of paying off all debt and closing. The iteration must start below the solution, and this is."""
    closing = -(1 + INTEREST) * (grid.debts + economy.issuance_cost * np.maximum(grid.debts, 0))
    return np.tile(closing, (len(grid.profits), 1))


def refined(economy: Economy, rough: Solution, levels: int) -> Solution:
    grid = rough.grid._replace(debts=np.linspace(rough.grid.debts[0], rough.grid.debts[-1], levels))
    return iterate(economy, grid, np.array([np.interp(grid.debts, rough.grid.debts, row) for row in rough.value]))


def iterate(economy: Economy, grid: Grid, value: Array, tolerance: float = TOLERANCE) -> Solution:
    for _ in range(MOST_ROUNDS):
        policy, improved = best_response(economy, grid, value)
        gap = improved - value
        if np.abs(gap).max() < tolerance:
            return Solution(grid, policy, improved)
        total, rate = _discounted_sum(_discounting(economy, grid, policy), gap)
        if not rate < 1:
            raise NoFiniteValue("the firm has no finite value: it can grow faster than it discounts")
        value = value + total
    raise ModelFailure("the policy did not converge")


def slack_of(economy: Economy, solution: Solution) -> float:
    """The share by which a firm's expected capital, discounted to today, shrinks in a year far ahead.

    It is Gordon's r - g, and the value is finite as long as it is positive.
    """
    return _shrinking(_discounting(economy, solution.grid, solution.policy))


@kernel
def _discounting(economy: Economy, grid: Grid, policy: Policy) -> _Discounting:
    plans, rows, levels = policy.share.shape
    firsts, weights = np.empty((plans, rows * levels), np.uintp), np.empty((plans, rows * levels, 3))
    for plan, row, level in np.ndindex(plans, rows, levels):
        position, investment = float(policy.position[plan, row, level]), float(policy.investment[plan, row, level])
        first, low, middle, high = spline_weights(position, levels)
        scale = DISCOUNT * policy.share[plan, row, level] * growth(economy, investment)
        firsts[plan, row * levels + level] = row * levels + first
        for place, weight in enumerate((low, middle, high)):
            weights[plan, row * levels + level, place] = scale * weight
    return _Discounting(grid.transition, firsts, weights)


@kernel
def _discounted(discounting: _Discounting, values: Array) -> Array:
    """M v, for v flattened."""
    transition, firsts, weights = discounting
    expected, result = (transition @ values.reshape(len(transition), -1)).ravel(), np.zeros(len(values))
    for plan in range(len(firsts)):
        for state in range(len(values)):
            at = firsts[plan, state]
            result[state] += (
                weights[plan, state, 0] * expected[at]
                + weights[plan, state, 1] * expected[at + np.uintp(1)]
                + weights[plan, state, 2] * expected[at + np.uintp(2)]
            )
    return result


@kernel
def _shrinking(discounting: _Discounting) -> float:
    capital = np.ones(discounting.firsts.shape[1])
    for _ in range(HORIZON):
        capital = _discounted(discounting, capital)
    return 1 - _discounted(discounting, capital).sum() / capital.sum()


@kernel
def _discounted_sum(discounting: _Discounting, gap: Array) -> tuple[Array, float]:
    """gap + M gap + M^2 gap + ..., and the rate at which its terms fade.

    The terms soon become a geometric series, whose tail has a closed form. At a rate of one or more it has no sum.
    """
    term, total = gap.flatten(), gap.flatten()
    size, rate = term @ term, np.nan
    for _ in range(MOST_SWEEPS):
        following = _discounted(discounting, term)
        rate, irregular = float((following @ term) / (term @ term)), 0.0
        for state in range(len(term)):
            irregular += (following[state] - rate * term[state]) ** 2
            total[state] += following[state]
        term = following
        # A rate above one is believed only once the terms are geometric to six digits: they can rise for a while.
        if not irregular > ((PROGRESS * (1 - rate)) ** 2 * size if rate < 1 else 1e-12 * (term @ term)):
            break
    for state in range(len(term)):
        total[state] += term[state] * rate / (1 - rate)
    return total.reshape(gap.shape), rate
