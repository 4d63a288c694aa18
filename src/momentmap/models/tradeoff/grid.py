"""The states: a Markov chain for profit, and evenly spaced levels of net debt."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner
from momentmap.models.tradeoff.economy import Economy

PROFITS = 21
WIDTH = 2.0  # standard deviations of ln z on each side. With three, the published estimate has no finite value
MOST_CASH = 1.0  # per unit of capital


class Grid(NamedTuple):
    profits: Array
    transition: Array  # [z, z']
    debts: Array  # from -MOST_CASH to the collateral limit


def build_grid(economy: Economy, levels: int) -> Grid:
    """Tauchen's chain for ln z' = (1 - rho) mu + rho ln z + sigma eps."""
    from scipy.special import ndtr

    deviations = np.linspace(-WIDTH, WIDTH, PROFITS) * economy.volatility / np.sqrt(1 - economy.persistence**2)
    edges = np.concatenate([[-np.inf], (deviations[1:] + deviations[:-1]) / 2, [np.inf]])
    transition = np.diff(ndtr((edges - economy.persistence * deviations[:, None]) / economy.volatility))
    return Grid(
        np.exp(economy.mean_log_profit + deviations), transition, np.linspace(-MOST_CASH, economy.collateral, levels)
    )


@inner
def spline_weights(position: float, levels: int) -> tuple[int, float, float, float]:
    """The first of three neighbouring levels, and their weights in a quadratic B-spline, which is straight at its ends.

    No weight is negative, so the Bellman operator stays monotone. The slope is continuous, so the choice of debt moves
    smoothly with the parameters and does not stick to a level.
    """
    if position < 0.5:
        return 0, 1 - position, position, 0.0
    if position >= levels - 1.5:
        return levels - 3, 0.0, levels - 1 - position, position - (levels - 2)
    first = int(position - 0.5)
    along = position - 0.5 - first
    return first, (1 - along) ** 2 / 2, 0.5 + along * (1 - along), along**2 / 2


@inner
def spline(values: Array, position: float) -> tuple[float, float]:
    """The spline at a position that counts levels, and its slope per level."""
    first, low, middle, high = spline_weights(position, len(values))
    left, centre, right = values[first], values[first + 1], values[first + 2]
    along = min(max(position - 0.5 - first, 0.0), 1.0)
    return low * left + middle * centre + high * right, (1 - along) * (centre - left) + along * (right - centre)
