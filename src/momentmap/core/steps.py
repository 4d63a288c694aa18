"""Steps that stay within bounds and constraints."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.parameters import INSIDE, ParameterSpace


def step_within(
    space: ParameterSpace, point: Array, gradient: Array, curvature: Array, lower: Array, upper: Array
) -> Array:
    """Where g's + s'Cs/2 is least, between `lower` and `upper` and within the constraints. All is in the unit cube.

    The constraints count as planes, and the end is pulled back within those that curve. Failing that, it is `point`.
    """
    free, trial = lower < upper, point.copy()
    distances, normals = space.walls(point)
    is_live = np.isfinite(distances) & normals[:, free].any(axis=1)
    rows = np.vstack([normals[is_live][:, free], np.eye(free.sum()), -np.eye(free.sum())])
    least = np.r_[np.minimum(INSIDE - distances[is_live], 0.0), (lower - point)[free], (point - upper)[free]]
    if np.isfinite(curvature).all() and np.isfinite(gradient).all():
        trial[free] += _least_quadratic(gradient[free], curvature[np.ix_(free, free)], rows, least)
    rounding = INSIDE + 1e-9 * np.abs(trial - point)
    trial = np.where(trial < lower + rounding, lower, np.where(trial > upper - rounding, upper, trial))
    [trial] = space.pulled_inside(trial[None], lower, upper)
    return trial if space.allows(space.from_unit(trial)) else point


def moved(point: Array, step: Array, lower: Array, upper: Array) -> Array:
    """point + step, exactly on a bound where the step reaches it."""
    return np.where(step <= lower - point, lower, np.where(step >= upper - point, upper, point + step))


def _least_quadratic(gradient: Array, curvature: Array, rows: Array, least: Array) -> Array:
    """The s with rows s >= least that minimises g's + s'Cs/2, as a least distance (Lawson and Hanson 1974, ch. 23)."""
    from scipy.optimize import nnls

    scale = np.sqrt(np.where(np.diag(curvature) != 0, np.abs(np.diag(curvature)), 1.0))
    values, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    root = axes / np.sqrt(np.maximum(np.abs(values), 1e-11)) / scale[:, None]
    newton = -root @ (root.T @ gradient)
    lengths = np.linalg.norm(rows @ root, axis=1)
    planes, lacks = rows @ root / lengths[:, None], (least - rows @ newton) / lengths
    if not lacks.max() > 0:
        return newton
    system = np.vstack([planes.T, lacks / lacks.max()])
    try:
        binds = nnls(system, np.eye(len(system))[-1])[0] > 0
    except RuntimeError:
        return np.zeros(len(gradient))
    return newton + root @ np.linalg.lstsq(planes[binds], lacks[binds])[0]
