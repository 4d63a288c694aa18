"""Which clusters a direct model's estimates rest on.

Residuals cannot tell: a cluster that decides a parameter alone is fitted perfectly, and its score is zero. So each row
counts by its share in the objective's curvature, along the move in which the estimate is uncertain.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.direct.conditions import ConditionsFit, System
from momentmap.direct.fit import Fit
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.surface import Surface

STEP = 0.01  # of a move that matters to a single row


def effective_clusters(fit: Fit, gradients: Array) -> Array:
    """For quantities with these gradients in the free parameters. NaN where the curvature is not known."""
    problem, counts = fit.problem, np.full(len(gradients), np.nan)
    if fit.contributions is None or (shares_along := _curvature_shares(fit)) is None:
        return counts
    response, inverse_curvature = fit.inverted(fit.pinned)
    weight = 1.0 if problem.weight is None else problem.weight
    room = np.minimum(fit.theta - problem.lower, problem.upper - fit.theta)[problem.free]
    for place, gradient in enumerate(gradients):
        direction, move = inverse_curvature @ gradient, np.zeros(len(fit.theta))
        if not (np.isfinite(direction).all() and direction.any()):
            continue
        moving = direction != 0
        move[problem.free] = direction * np.min(np.minimum(STEP * fit.scale, room)[moving] / np.abs(direction[moving]))
        with suppress(ModelFailure):
            exposure = weight * np.sqrt(np.abs(shares_along(move, gradient @ response)))
            counts[place] = problem.dependence.effective_clusters(exposure, problem.places)
    return counts


def _curvature_shares(fit: Fit) -> Callable[[Array, Array], Array] | None:
    """From a move and the quantity's loadings on the shocks, each observation's share, up to a factor."""
    problem, theta = fit.problem, fit.theta
    if isinstance(fit, ConditionsFit):
        values = System(problem).values
        return lambda move, loadings: loadings @ (values(theta + move) - values(theta - move))
    is_jagged = problem.model.resolution > 0
    if isinstance(fit, LikelihoodFit) and fit.shape is not None and fit.shape.is_smooth and not is_jagged:
        densities = Surface(problem, theta).log_densities
        return lambda move, _: densities(theta + move) + densities(theta - move) - 2 * fit.values
    return None
