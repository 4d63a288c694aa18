"""Where the model fails, near one estimate: beyond a plane that parts the failed solves from the others.

Many planes do that. A sample of them gives any point its chance of success, and each solve near them rules out some.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from momentmap.core.arrays import Array

PLANES, SWEEPS = 100, 12
BENDING = 5.0  # the true edge may leave the plane by this times the squared distance
STEEPEST = 3.0  # the tangent of the angle by which a plane may turn from the first guess


@dataclass(frozen=True, eq=False)
class Wall:
    """The model solves where normal x (point - centre) <= offset, for one of these planes."""

    centre: Array
    normals: Array
    offsets: Array

    def chances(self, points: Array) -> Array:
        return np.mean((points - self.centre) @ self.normals.T <= self.offsets, axis=1)

    def minima(self, point: Array, inverse_curvature: Array) -> Array:
        """Within each plane, of a quadratic that is least at `point`."""
        pushes, excess = self.normals @ inverse_curvature, self.normals @ (point - self.centre) - self.offsets
        return point - pushes * (np.maximum(excess, 0) / np.maximum(np.vecdot(pushes, self.normals), 1e-300))[:, None]


def wall_near(centre: Array, solved: Array, failed: Array, reach: float, rng: np.random.Generator) -> Wall | None:
    """From the solves within `reach` of `centre`, or fewer. None if none failed, or if successes surround them."""
    good, bad = solved - centre, failed - centre
    to_good, to_bad = np.linalg.norm(good, axis=1), np.linalg.norm(bad, axis=1)
    while len(near := bad[to_bad <= reach]):
        if (planes := _parting(good[to_good <= reach], near, rng)) is not None:
            return Wall(centre, *planes)
        reach /= 2
    return None


def _parting(good: Array, bad: Array, rng: np.random.Generator) -> tuple[Array, Array] | None:
    """A normal is the first guess plus a turn t across it. So the planes that part are a polytope in (t, offset)."""
    lengths = np.maximum(np.linalg.norm(bad, axis=1, keepdims=True), 1e-300)
    guess = np.sum(bad / lengths * lengths**0.5, axis=0)
    if not (size := np.linalg.norm(guess)) > 0:
        return None
    moved = np.flatnonzero(np.any(good, axis=0) | np.any(bad, axis=0))
    guess, turns = guess / size, np.eye(len(guess))[:, moved] @ np.linalg.svd(guess[None, moved])[2][1:].T
    steps, signs = np.vstack([good, bad]), np.append(np.ones(len(good)), -np.ones(len(bad)))
    limits = np.eye(turns.shape[1], turns.shape[1] + 1)
    rows = np.vstack([signs[:, None] * np.column_stack([steps @ turns, -np.ones(len(steps))]), limits, -limits])
    most = np.append(BENDING * np.vecdot(steps, steps) - signs * (steps @ guess), np.full(2 * len(limits), STEEPEST))
    if (inner := _within(rows, most)) is None:
        return None
    drawn = _walked(rows, most, inner, rng)
    return guess + drawn[:, :-1] @ turns.T, drawn[:, -1]


def _within(rows: Array, most: Array) -> Array | None:
    """The analytic centre of rows x <= most, by Newton's steps from the point with the most room."""
    count = rows.shape[1]
    found = linprog(-np.eye(count + 1)[-1], np.column_stack([rows, np.ones(len(rows))]), most, bounds=(None, None))
    if not found.success or not np.all(most - rows @ found.x[:-1] > 0):
        return None
    inner: Array = found.x[:-1]
    for _ in range(40):
        scaled = rows / (most - rows @ inner)[:, None]
        step = -np.linalg.lstsq(scaled, np.ones(len(rows)))[0]
        inner = inner + step / (1 + (decrement := np.linalg.norm(scaled @ step)))
        if decrement < 0.1:
            break
    return inner


def _walked(rows: Array, most: Array, inner: Array, rng: np.random.Generator) -> Array:
    """Uniform draws from the polytope, by hit and run along directions that follow its shape."""
    shape = np.linalg.pinv(rows / (most - rows @ inner)[:, None])
    drawn = np.tile(inner, (PLANES, 1))
    for _ in range(SWEEPS * len(inner)):
        directions = rng.standard_normal((PLANES, len(rows))) @ shape.T
        rates = directions @ rows.T / np.maximum(most - drawn @ rows.T, 1e-300)
        drawn += directions * rng.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None]
    return drawn
