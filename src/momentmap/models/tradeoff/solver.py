"""The firm's value and policy, by policy iteration.

The firm grows almost as fast as it discounts, so value iteration would take thousands of rounds, and at many parameters
the value is infinite. Both show in one number: the rate at which a change in value fades under a fixed policy.
"""

from typing import NamedTuple

import numpy as np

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
PROGRESS = 1e-3  # a policy's value is found to this share of the gap that the round began with


class Solution(NamedTuple):
    grid: Grid
    policy: Policy
    value: Array  # pi at [z, p]


def solve(economy: Economy, levels: int = LEVELS) -> Solution:
    """A rough grid does most of the rounds. It starts below the value, at that of paying off all debt and closing."""
    rough, grid = build_grid(economy, ROUGH_LEVELS), build_grid(economy, levels)
    closing = -(1 + INTEREST) * (rough.debts + economy.issuance_cost * np.maximum(rough.debts, 0))
    start = _iterate(economy, rough, np.tile(closing, (len(rough.profits), 1)), ROUGH_TOLERANCE).value
    return _iterate(economy, grid, np.array([np.interp(grid.debts, rough.debts, row) for row in start]), TOLERANCE)


def _iterate(economy: Economy, grid: Grid, value: Array, tolerance: float) -> Solution:
    for _ in range(MOST_ROUNDS):
        policy, improved = best_response(economy, grid, value)
        gap = improved - value
        if np.abs(gap).max() < tolerance:
            return Solution(grid, policy, improved)
        total, rate = _discounted_sum(economy, grid, policy, gap)
        if not rate < 1:
            raise ModelFailure("the firm has no finite value: it can grow faster than it discounts")
        value = value + total
    raise ModelFailure("the policy did not converge")


@kernel
def _discounted_sum(economy: Economy, grid: Grid, policy: Policy, gap: Array) -> tuple[Array, float]:
    """gap + M gap + M^2 gap + ..., where M v = beta g E[v'] under the policy, and the rate at which its terms fade.

    The terms soon become a geometric series, whose tail has a closed form. At a rate of one or more it has no sum.
    """
    plans, rows, levels = policy.share.shape
    firsts, weights = np.empty((plans, rows * levels), np.uintp), np.empty((plans, rows * levels, 3))
    for plan, row, level in np.ndindex(plans, rows, levels):
        position, investment = float(policy.position[plan, row, level]), float(policy.investment[plan, row, level])
        first, low, middle, high = spline_weights(position, levels)
        scale = DISCOUNT * policy.share[plan, row, level] * growth(economy, investment)
        firsts[plan, row * levels + level] = row * levels + first
        for place, weight in enumerate((low, middle, high)):
            weights[plan, row * levels + level, place] = scale * weight

    term, total = gap.flatten(), gap.flatten()
    size, rate = term @ term, np.nan
    one, two = np.uintp(1), np.uintp(2)  # unsigned, so that numba does not test each index for a count from the end
    for _ in range(MOST_SWEEPS):
        expected, following = (grid.transition @ term.reshape(rows, levels)).ravel(), np.zeros(len(term))
        for plan in range(plans):
            for state in range(len(term)):
                at = firsts[plan, state]
                following[state] += (
                    weights[plan, state, 0] * expected[at]
                    + weights[plan, state, 1] * expected[at + one]
                    + weights[plan, state, 2] * expected[at + two]
                )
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
    return total.reshape(rows, levels), rate
