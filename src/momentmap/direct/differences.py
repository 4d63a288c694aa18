"""Derivatives along one parameter, and Newton's step. Neither leaves the bounds."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.parameters import ParameterSpace

if TYPE_CHECKING:
    from momentmap.direct.problem import Problem

CENTRAL = 1e-5  # of a parameter's scale: about the cube root of rounding error
FLAT = 1e-11  # the eigenvalue of a scaled outer product that differences cannot tell from zero

Function = Callable[[Array], Array]
"""Of all parameters. It raises `ModelFailure` where it has no finite value."""


def finite(values: Array) -> Array:
    if not np.isfinite(values.sum()):
        raise ModelFailure("a value is not finite")
    return values


def slope(function: Function, theta: Array, position: int, step: float, space: ParameterSpace) -> Array:
    """The derivative in one parameter, to second order: central, or one-sided beside a bound.

    Beside a constraint, it is taken a step within.
    """
    move = np.zeros(len(theta))
    move[position] = (theta[position] + max(step, 1e-12 * abs(theta[position]))) - theta[position]
    if space.constraints and not space.allows(theta + np.outer([2, -2], move)).all():
        [point] = space.pulled_inside(space.to_unit(theta)[None], 0.0, 1.0, 2 * move / space.width)
        theta = space.from_unit(point)
    if theta[position] + move[position] > space.upper[position]:
        move = -move
    elif theta[position] - move[position] >= space.lower[position]:
        return (function(theta + move) - function(theta - move)) / (2 * move[position])
    return (4 * function(theta + move) - function(theta + 2 * move) - 3 * function(theta)) / (2 * move[position])


def first_stage_error(problem: "Problem", function: Function, theta: Array) -> Array | None:
    """[row, k]: what each row adds to `function` through the first stage's estimates. None if that is unknown."""
    assert problem.first is not None
    if (influence := problem.first.influence) is None:
        return None
    own, errors = len(problem.model.space), np.linalg.norm(influence, axis=0)
    moving = np.flatnonzero(errors > 0).tolist()
    steps = np.minimum(0.01 * errors, 1e-3 * problem.space.width[own:])
    slopes = [slope(function, theta, own + place, steps[place], problem.space) for place in moving]
    return influence[:, moving] @ np.array(slopes) if slopes else np.zeros((len(influence), 1))


def newton_step(gradient: Array, curvature: Array, below: Array, above: Array, flat: float = FLAT) -> Array:
    """The d between `below` and `above` that maximises g'd - d'Cd/2. It does not move where C is flat."""
    scale = np.sqrt(np.abs(np.diag(curvature)))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    seen = np.abs(values) > flat
    roots = np.sqrt(np.where(seen, np.abs(values), 1e-6))
    aim = seen * (vectors.T @ (gradient / scale)) / roots
    step = vectors @ (aim / roots) / scale
    if np.all((below <= step) & (step <= above)):
        return step
    from scipy.optimize import lsq_linear

    size = np.linalg.norm(aim)  # the solver's tolerance is absolute
    limits = (below * scale / size, above * scale / size)
    found = lsq_linear(roots[:, None] * vectors.T, aim / size, limits, method="bvls", tol=1e-13)
    return np.choose(found.active_mask.astype(int) + 1, [below, found.x * size / scale, above])
