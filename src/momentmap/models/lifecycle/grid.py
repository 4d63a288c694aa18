"""The nodes of each state variable, and cubic interpolation between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.lifecycle.economy import MOST_TAXABLE
from momentmap.models.shared.elementary import log

LEAST_CASH = 0.004
MOST_WEALTH = 1_000.0
Z_RANGE = (-4.5, 3.5)  # the standard deviation of z reaches .8
Z_CORE = 1.5  # nodes are densest within this distance of zero


class Precision(NamedTuple):
    """How many nodes each grid and each Gauss-Hermite rule has, and how many lives are simulated."""

    cash: int
    wealth: int
    z: int
    averages: int
    benefits: int
    shares: int
    market_nodes: int  # for wage growth, and for the return given wage growth
    calm_nodes: int  # for each of zeta and eta in a calm year
    shock_nodes: int  # and in a shock
    households: int  # a power of two


class Axis(NamedTuple):
    """Nodes that are evenly spaced in log(value + offset)."""

    nodes: Array
    offset: float
    start: float
    step: float

    def positions(self, values: Array) -> Array:
        """In steps from the first node."""
        return (np.log(values + self.offset) - self.start) / self.step


class Grid(NamedTuple):
    """A worker's state is (z, S), flattened in that order. A retiree's is the benefit."""

    cash: Axis  # wealth plus the year's income
    wealth: Axis  # also serves for savings
    z: Array
    averages: Axis
    benefits: Axis
    shares: Array

    def z_positions(self, z: Array) -> Array:
        first, second = np.arcsinh(self.z[:2] / Z_CORE)
        return (np.arcsinh(z / Z_CORE) - first) / (second - first)


class Stencil(NamedTuple):
    """For each point, as [..., 4]: the nodes to interpolate between, and their weights."""

    nodes: NDArray[np.uint32]  # unsigned, so that numba does not test each index for a count from the end
    weights: Array


def build_grid(precision: Precision) -> Grid:
    lowest, highest = np.arcsinh(np.array(Z_RANGE) / Z_CORE)
    return Grid(
        cash=_axis(LEAST_CASH, MOST_WEALTH, 0.0, precision.cash),
        wealth=_axis(0.0, MOST_WEALTH, 0.02, precision.wealth),
        z=Z_CORE * np.sinh(np.linspace(lowest, highest, precision.z)),
        averages=_axis(0.02, MOST_TAXABLE, 0.15, precision.averages),
        benefits=_axis(0.01, 0.7, 0.0, precision.benefits),
        shares=(1 - np.cos(np.linspace(0, np.pi, precision.shares))) / 2,
    )


def stencil(positions: Array, count: int, *, extrapolate: bool = False) -> Stencil:
    """Cubic among `count` nodes and flat beyond them, or with `extrapolate` a straight line above them.

    A line below them would be unstable: a risk-averse household dwells on the worst case, and so on any error there.
    """
    inside = np.clip(positions, 0, count - 1)
    first = np.clip(inside.astype(int) - 1, 0, count - 4)
    weights = np.stack(cubic_weights.py_func(inside - first), axis=-1)  # type: ignore[attr-defined]
    if extrapolate:
        weights += np.maximum(positions - inside, 0)[..., None] * [0, 0, -1, 1]
    return Stencil((first[..., None] + np.arange(4)).astype(np.uint32), weights)


@kernel
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange's, for nodes at 0, 1, 2 and 3."""
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return (1 - t) * high / 6, t * high / 2, low * (3 - t) / 2, low * (t - 2) / 6


@kernel
def positions_within(axis: Axis, values: Array) -> Array:
    """As `Axis.positions`, but never beyond the ends."""
    positions = np.empty(len(values))
    offset, start, step, last = axis.offset, axis.start, axis.step, len(axis.nodes) - 1.0
    for point in range(len(values)):
        positions[point] = min(max((log(values[point] + offset) - start) / step, 0.0), last)
    return positions


def _axis(lowest: float, highest: float, offset: float, count: int) -> Axis:
    logs = np.linspace(np.log(lowest + offset), np.log(highest + offset), count)
    nodes = np.exp(logs) - offset
    nodes[0] = lowest
    return Axis(nodes, offset, float(logs[0]), float(logs[1] - logs[0]))
