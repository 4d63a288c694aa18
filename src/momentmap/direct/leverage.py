"""Which clusters a direct model's estimates rest on.

Residuals cannot tell: a cluster that decides a parameter alone is fitted perfectly, and its score is zero. So each row
counts by its share in the objective's curvature, along the move in which the estimate is uncertain.
"""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.shares import ONE_CLUSTER_ONLY
from momentmap.direct.condition_system import System
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.fit import Fit
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.surface import Surface

STEP = 0.01  # of a move that matters to a single row


def effective_clusters(fit: Fit, gradients: Array) -> Array:
    """For quantities with these gradients in the free parameters. NaN where the curvature is not known."""
    if fit.contributions is not None and isinstance(fit, ConditionsFit):
        response, values = fit.inverted(fit.pinned)[0], System(fit.problem).values
        errors = fit.contributions @ response.T
        return np.array([_of_conditions(fit, values, each, each @ response, errors) for each in gradients])
    is_smooth = isinstance(fit, LikelihoodFit) and fit.shape is not None and fit.shape.is_smooth
    if fit.contributions is None or not is_smooth or getattr(fit.problem.model, "resolution", 0.0) > 0:
        return np.full(len(gradients), np.nan)
    densities = Surface(fit.problem, fit.theta).log_densities
    centre = densities(fit.theta)

    def curvatures(move: Array) -> Array:
        return densities(fit.theta + move) + densities(fit.theta - move) - 2 * centre

    return np.array([_along(fit, direction, curvatures) for direction in gradients @ fit.inverted(fit.pinned)[1]])


def _of_conditions(
    fit: Fit, values: Callable[[Array], Array], gradient: Array, loadings: Array, errors: Array
) -> float:
    """Weights say nothing of the uncertain move, so the rows' own errors do. They miss a parameter of one row."""

    def slopes(move: Array) -> Array:
        return loadings @ (values(fit.theta + move) - values(fit.theta - move))

    alone = _along(fit, np.where(fit.pinned, 0.0, gradient * fit.scale**2), slopes)
    return alone if alone < ONE_CLUSTER_ONLY else _along(fit, errors @ gradient @ errors, slopes)


def _along(fit: Fit, direction: Array, shares: Callable[[Array], Array]) -> float:
    """`shares` gives each observation's share in the curvature along a small move, up to a factor."""
    problem, moving = fit.problem, direction != 0
    if not (np.isfinite(direction).all() and moving.any()):
        return np.nan
    room = np.minimum(fit.theta - problem.lower, problem.upper - fit.theta)[problem.free]
    move = np.zeros(len(fit.theta))
    move[problem.free] = direction * np.min(np.minimum(STEP * fit.scale, room)[moving] / np.abs(direction[moving]))
    try:
        exposure = np.sqrt(np.abs(shares(move))) * (1.0 if problem.weight is None else problem.weight)
    except ModelFailure:
        return np.nan
    return problem.dependence.effective_clusters(exposure, problem.places)
