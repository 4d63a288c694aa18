"""Finite differences in the unit cube. No step leaves it."""

import numpy as np

from momentmap.core.arrays import Array

STEP = 0.005  # of each parameter's range


def forward_steps(points: Array, step: float = STEP) -> Array:
    """A step for each coordinate: forward, or backward where there is no room."""
    return np.where(points + step <= 1, step, -step)
