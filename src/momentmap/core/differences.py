"""Finite differences in the unit cube. No step leaves it."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.parameters import ParameterSpace

STEP = 0.005  # of each parameter's range


def forward_steps(points: Array, step: float = STEP) -> Array:
    """A step for each coordinate: forward, or backward where there is no room."""
    return np.where(points + step <= 1, step, -step)


def steps_within(space: ParameterSpace, points: Array, step: float = STEP) -> Array:
    """The same, but backward too where only that meets the constraints."""
    steps = forward_steps(points, step)
    ahead = space.from_unit(points[..., None, :] + np.eye(len(space)) * steps[..., None, :])
    return np.where(~space.allows(ahead) & (points >= step), -step, steps)
