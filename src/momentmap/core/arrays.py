"""Array types and the few array operations that several folders need."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Array:
    """A read-only copy, so that a frozen object cannot be changed through its arrays."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def smallest(values: Array, count: int) -> Indices:
    """The positions of the `count` smallest values, smallest first."""
    chosen = np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    return chosen[np.argsort(values[chosen], kind="stable")]
