"""Solving for the depreciation at which the firm has a given slack between its discounting and its growth.

Moments like the data's occur only in a thin, curved band of depreciations, just above that at which the value becomes
infinite. The slack is zero on that edge, whatever the other parameters, and the moments are smooth in it.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.errors import ModelFailure
from momentmap.models.tradeoff.economy import Economy
from momentmap.models.tradeoff.grid import build_grid
from momentmap.models.tradeoff.solver import (
    LEVELS,
    ROUGH_LEVELS,
    ROUGH_TOLERANCE,
    TOLERANCE,
    NoFiniteValue,
    Solution,
    closing_value,
    iterate,
    refined,
    slack_of,
)

SAFE_DEPRECIATION = 0.25  # above the edge throughout the box
ROUGH_MARGIN = 0.004  # of slack, by which the rough grid stays off the edge, since the fine grid's lies a little apart
ROUGH_ACCURACY = 1e-3
ACCURACY = 1e-7  # of the slack
NARROW = 1e-9  # a range of depreciation
JUMP = 1e-4
MOST_STEPS = 40


class _Point(NamedTuple):
    depreciation: float
    slack: float
    solution: Solution


def solve_at_slack(economy: Economy, slack: float) -> tuple[Economy, Solution]:
    """The economy with the depreciation that gives this slack, in place of its own, and its solution."""
    grid, safe = build_grid(economy, ROUGH_LEVELS), economy._replace(depreciation=SAFE_DEPRECIATION)
    start = _point(safe, iterate(safe, grid, closing_value(safe, grid), ROUGH_TOLERANCE))
    # Far from the edge, slack and depreciation move about one for one.
    rough, slope = _secant(economy, start, 1 / start.slack / 2, np.hypot(slack, ROUGH_MARGIN), ROUGH_ACCURACY, 1e-6)
    near = economy._replace(depreciation=rough.depreciation)
    found, _ = _secant(economy, _point(near, refined(near, rough.solution, LEVELS)), slope, slack, ACCURACY, TOLERANCE)
    return economy._replace(depreciation=found.depreciation), found.solution


def _secant(
    economy: Economy, last: _Point, slope: float, slack: float, accuracy: float, tolerance: float
) -> tuple[_Point, float]:
    """Depreciation is nearly linear in the square of slack, as near any fold. `slope` is a guess at that line."""
    low, high = -np.inf, np.inf  # the depreciations known to leave too little slack, and too much
    for _ in range(MOST_STEPS):
        low, high = (low, last.depreciation) if last.slack > slack else (last.depreciation, high)
        # Where firms are indifferent between two debts the slack can jump a little, and the bracket closes on the jump.
        if abs(last.slack - slack) < max(accuracy, JUMP * (high - low < NARROW)):
            return last, slope
        if high - low < NARROW:
            break
        trial = last.depreciation + slope * (slack**2 - last.slack**2)
        while True:
            moved = economy._replace(depreciation=trial if low < trial < high else (low + high) / 2)
            try:
                found = _point(moved, iterate(moved, last.solution.grid, last.solution.value, tolerance))
                break
            except NoFiniteValue:
                low = moved.depreciation
                if not NARROW < high - low < np.inf:
                    raise
        rise = (found.slack**2 - last.slack**2) / (found.depreciation - last.depreciation)
        last, slope = found, 1 / rise if rise > 0 else slope
    raise ModelFailure("no depreciation gives this slack")


def _point(economy: Economy, solution: Solution) -> _Point:
    return _Point(economy.depreciation, slack_of(economy, solution), solution)
