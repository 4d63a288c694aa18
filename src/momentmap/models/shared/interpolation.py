"""Linear interpolation for inner loops. Indices are unsigned, so that numba tests none for a count from the end."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel


class Cell(NamedTuple):
    """A place in a table's first two dimensions: the nodes below it, and the weights of those above."""

    row: int
    node: int
    row_weight: float
    node_weight: float


@inner
def advance(rising: Array, start: int, value: float) -> tuple[int, float]:
    """The interval of `rising`, at or after `start`, that holds `value`, and the weight of its upper end."""
    while start < len(rising) - 2 and at(rising, start + 1) < value:
        start += 1
    return start, share(value - at(rising, start), at(rising, start + 1) - at(rising, start))


@inner
def among_even(position: float, count: int) -> tuple[int, float]:
    """The node below a position among `count` evenly spaced ones, and the weight of the next, within [0, 1]."""
    below = min(max(int(position), 0), count - 2)
    return below, min(max(position - below, 0.0), 1.0)


@inner
def share(part: float, whole: float) -> float:
    """part / whole within [0, 1], also where the whole is zero."""
    return min(max(part, 0.0) / max(whole, 1e-300), 1.0)


@inner
def blend(values: Array, below: int, weight: float) -> float:
    return at(values, below) + weight * (at(values, below + 1) - at(values, below))


@inner
def at(values: Array, index: int) -> float:
    return values[np.uintp(index)]


@inner
def interpolate(table: Array, cell: Cell, level: int, entry: int) -> float:
    row, next_row, level_ = np.uintp(cell.row), np.uintp(cell.row + 1), np.uintp(level)
    node, next_node = np.uintp(cell.node), np.uintp(cell.node + 1)
    low, high = table[row, node, level_, entry], table[next_row, node, level_, entry]
    low += cell.node_weight * (table[row, next_node, level_, entry] - low)
    high += cell.node_weight * (table[next_row, next_node, level_, entry] - high)
    return low + cell.row_weight * (high - low)


@inner
def interpolate_four(table: Array, cell: Cell, level: int) -> tuple[float, float, float, float]:
    return (
        interpolate(table, cell, level, 0),
        interpolate(table, cell, level, 1),
        interpolate(table, cell, level, 2),
        interpolate(table, cell, level, 3),
    )


@kernel
def sharpening(nodes: Array) -> Array:
    """The weights of `sharpen`, as [below or above, node]. They are zero at the two ends."""
    weights = np.zeros((2, len(nodes)))
    for node in range(1, len(nodes) - 1):
        below, above = nodes[node] - nodes[node - 1], nodes[node + 1] - nodes[node]
        if min(below, above) > 0:
            scale = -(below**3 + above**3) / (6 * (below + above) ** 2)
            weights[0, node], weights[1, node] = scale / below, scale / above
    return weights


@inner
def sharpen(values: Array, weights: Array, result: Array) -> None:
    """Take h^2 f'' / 12 off each value: the mean amount by which a chord over a cell of width h lies above f.

    Linear interpolation of the result is right on average, also across a kink, where higher orders would ring.
    """
    result[0], result[-1] = values[0], values[-1]
    for place in range(len(values) - 2):
        below, here, above = values[place], values[place + 1], values[place + 2]
        result[place + 1] = here + weights[0, place + 1] * (below - here) + weights[1, place + 1] * (above - here)


@inner
def sharpened_row(table: Array, row: int, node: int, level: int) -> float:
    """One entry of a table that is sharpened along its first axis, whose nodes are evenly spaced."""
    reach = 0 < row < len(table) - 1
    around = table[np.uintp(row - reach), node, level] + table[np.uintp(row + reach), node, level]
    return (14 * table[row, node, level] - around) / 12
