"""The firm's value, from its marginal values.

Write V / k = phi(z, k) - D - premium(z, k, D), where the premium is the integral of mu - 1 up to D. The solution gives
the premium, and the slope of k phi in k, which is V_k at mu = 1. Only one constant for each z is left, and the Bellman
equation at one capital for each z is a small linear system in those.
"""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.shared.investment.economy import DISCOUNT, Economy, chosen_leverage, debt_service, pledged_profit
from momentmap.models.shared.investment.grid import Grid, Transition, locate_gap
from momentmap.models.shared.investment.steps import Policy


def log_value(economy: Economy, grid: Grid, transition: Transition, policy: Policy) -> Array:
    """log phi at [z, gap], for `policy` on the rows of `transition`, which include those of the grid."""
    stride = (len(transition.today) - 1) // (len(grid.z) - 1)
    relative = _integrate(grid, policy.capital_value)
    known, loadings = _bellman_at_anchor(economy, grid, transition, policy, relative, stride)
    constants = np.linalg.solve(np.eye(len(grid.z)) - loadings[::stride], known[::stride])
    phi = (relative + (known + loadings @ constants)[:, None]) * np.exp(-grid.gaps)
    # Concavity gives phi >= V_k. Far in the tail, where nodes are sparse, the integral alone can fall short of that.
    return np.log(np.maximum(phi, policy.capital_value[:, :, 0]))


@inner
def premium_between(price: float, next_price: float, width: float, reached: float) -> float:
    """The integral of mu - 1 over the share `reached` of a stretch of debt service on which mu is linear."""
    return reached * width * (price - 1 + reached * (next_price - price) / 2)


@kernel
def _integrate(grid: Grid, capital_value: Array) -> Array:
    """k phi less its value at the middle node, in units of the usual capital at each z."""
    gaps = grid.gaps
    capital = np.exp(gaps)
    relative = np.zeros(capital_value.shape[:2])
    middle = len(gaps) // 2
    for row in range(len(relative)):
        values = capital_value[row, :, 0]
        for node in range(middle, len(gaps) - 1):
            area = _area(
                capital[node] * values[node], capital[node + 1] * values[node + 1], gaps[node + 1] - gaps[node]
            )
            relative[row, node + 1] = relative[row, node] + area
        for node in range(middle, 0, -1):
            area = _area(
                capital[node] * values[node], capital[node - 1] * values[node - 1], gaps[node - 1] - gaps[node]
            )
            relative[row, node - 1] = relative[row, node] + area
    return relative


@inner
def _area(start: float, end: float, width: float) -> float:
    """The integral of the exponential curve through two points."""
    rate = np.log(end / start)
    return width * ((end - start) / rate if abs(rate) > 1e-8 else start)


@kernel
def _bellman_at_anchor(
    economy: Economy, grid: Grid, transition: Transition, policy: Policy, relative: Array, stride: int
) -> tuple[Array, Array]:
    """k phi = k (free cash flow) + beta E[V'] at the middle node and mu = 1, as known + loadings @ constants."""
    gaps, middle = grid.gaps, len(grid.gaps) // 2
    known = np.exp(gaps[middle]) * policy.service[:, middle, 0]
    loadings = np.zeros((len(transition.today), len(grid.z)))
    for row, z in enumerate(transition.today):
        next_gap = gaps[middle] + np.log(policy.growth[row, middle, 0])
        limit = economy.collateral + pledged_profit(economy, z, grid.centre + grid.slope * z + next_gap)
        service = debt_service(
            chosen_leverage(policy.as_borrower[row, middle, 0], policy.as_saver[row, middle, 0], limit)
        )
        for band, probability in enumerate(transition.weights[row]):
            tomorrow = transition.tomorrow[row, band]
            shift = grid.slope * (z - grid.z[tomorrow])
            loading = DISCOUNT * probability * np.exp(-shift)
            loadings[row, tomorrow] += loading
            value = _relative_value(grid, policy, relative, tomorrow * stride, next_gap + shift, service)
            known[row] += loading * value
    return known, loadings


@inner
def _relative_value(grid: Grid, policy: Policy, relative: Array, row: int, gap: float, service: float) -> float:
    """V less the constant of its z."""
    below, weight = locate_gap(grid, gap)
    values = policy.capital_value[row, below : below + 2, 0]
    start = np.exp(grid.gaps[below]) * values[0]
    end = np.exp(gap) * values[0] * (values[1] / values[0]) ** weight
    lower, upper = policy.service[row, below], policy.service[row, below + 1]
    premium = (grid.prices[-1] - 1) * max(service - (1 - weight) * lower[-1] - weight * upper[-1], 0.0)
    for level in range(len(lower) - 1):
        begins = (1 - weight) * lower[level] + weight * upper[level]
        width = (1 - weight) * lower[level + 1] + weight * upper[level + 1] - begins
        if width > 0 and service > begins:
            reached = min((service - begins) / width, 1.0)
            premium += premium_between(grid.prices[level], grid.prices[level + 1], width, reached)
    return relative[row, below] + _area(start, end, gap - grid.gaps[below]) - np.exp(gap) * (service + premium)
