"""Searches for a maximum where derivatives fail. Each gives its best point, and whether it came to rest there."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.steps import moved
from momentmap.direct.surface import Surface, spread

AT_REST = 1e-3  # the rise in the log-likelihood below which a search has ended
MOST_RESTARTS = 8


def simplex(surface: Surface, point: Array) -> tuple[Array, bool]:
    """Nelder and Mead's, for a kink. It is restarted until it gains nothing, since it can collapse too early."""
    from scipy.optimize import Bounds, minimize

    scale, (height, values) = np.minimum(surface.scale, surface.width / 10), surface.height(point)
    size, resolution = spread(values), surface.problem.model.resolution
    limits = {"xatol": np.inf, "fatol": resolution} if resolution else {"xatol": 1e-8, "fatol": 1e-7 * size}

    def depth(offset: Array, origin: Array) -> float:
        return -surface.height(surface.moved(origin, offset * scale))[0]

    for _ in range(MOST_RESTARTS):
        sides = np.diag(np.where(surface.upper - point > point - surface.lower, 0.2, -0.2))
        corners = np.vstack([np.zeros(len(point)), sides])
        box = Bounds((surface.lower - point) / scale, (surface.upper - point) / scale)
        options = {"initial_simplex": corners, "maxfev": 500 * len(point), **limits}
        found = minimize(depth, corners[0], (point,), "Nelder-Mead", bounds=box, options=options)
        rise, height = -found.fun - height, -found.fun
        point = surface.moved(point, found.x * scale)
        if rise < max(AT_REST * size, resolution):
            return point, bool(found.success)
    return point, False


def evolution(surface: Surface, point: Array) -> tuple[Array, bool]:
    """Differential evolution, for the edge of the support, on which a simplex jams if the edge is curved."""
    from scipy.optimize import differential_evolution

    height, values = surface.height(point)
    found = differential_evolution(
        lambda share: -surface.height(moved(surface.lower, share * surface.width, surface.lower, surface.upper))[0],
        [(0, 1)] * len(point),
        strategy="randtobest1bin",
        recombination=0.95,  # whole steps follow an edge that lies across the axes
        tol=0,
        atol=AT_REST * spread(values) / 100,
        polish=False,
        x0=np.clip((point - surface.lower) / surface.width, 0, 1),
        rng=0,
    )
    best = moved(surface.lower, found.x * surface.width, surface.lower, surface.upper)
    point, _ = simplex(surface, best if -found.fun > height else point)  # closes the last gap to the edge
    return point, bool(found.success)
