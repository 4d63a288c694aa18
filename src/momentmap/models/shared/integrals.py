"""The normal density and the quadrature rule with which models take expectations."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from momentmap.core.arrays import Array


def log_normal_density(value: Any, sd: Any = 1.0) -> Any:
    """Of a number or an array, about zero. `scipy.stats` takes many times as long for a few values."""
    return -0.5 * (value / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def normal_density(value: Any, sd: Any = 1.0) -> Any:
    return np.exp(log_normal_density(value, sd))


def gauss_legendre(breaks: ArrayLike, order: int = 12) -> tuple[Array, Array]:
    """Nodes and weights for an integral from the first break to the last, with `order` nodes between each two."""
    nodes, weights = _standard_rule(order)
    ends = np.asarray(breaks, dtype=np.float64)[:, None]
    half = np.diff(ends, axis=0) / 2
    return (ends[:-1] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@cache
def _standard_rule(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)
