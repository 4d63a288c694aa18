"""The steps of a direct model's search, where there are constraints between its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.parameters import INSIDE, ParameterSpace
from momentmap.core.steps import moved, step_within
from momentmap.inference.bounds import NO_WALLS, Walls

BINDS = 1e-6  # of a parameter's scale
MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Region:
    """Where the `free` parameters may go. Points hold those, in their own units, and `theta` gives the others."""

    space: ParameterSpace
    theta: Array
    free: Mask
    lower: Array
    upper: Array

    def allows(self, point: Array) -> bool:
        return not self.space.constraints or bool(self.space.allows(self._whole(point)))

    def inside(self, point: Array, margins: Array | None = None) -> Array:
        """A point nearby that meets the constraints, and still does so `margins` away in every parameter."""
        if not self.space.constraints or (margins is None and self.allows(point)):
            return point
        clearance = np.zeros(len(self.free))
        clearance[self.free] = 0.0 if margins is None else margins / self.space.width[self.free]
        start = self._unit(point)
        return self._point(self.space.pulled_inside(start[None], *self._limits, clearance)[0], start, point)

    def slack(self, point: Array, scale: Array) -> Array:
        """Of each constraint, in steps of `scale`. It is negative where the constraint is broken."""
        whole = self._whole(np.clip(point, self.lower, self.upper))
        costs = np.abs(self.space.slopes(self.theta)[:, self.free]) @ scale if self.space.constraints else np.empty(0)
        return self.space.slack(whole) / np.where(costs > 0, costs, 1.0)

    def room(self, point: Array, margins: Array) -> float:
        """How many times `margins` every parameter can move before a constraint breaks."""
        whole = self._whole(point)
        costs = np.abs(self.space.slopes(whole)[:, self.free]) @ margins
        return float(np.min(self.space.slack(whole)[costs > 0] / costs[costs > 0], initial=np.inf))

    def walls(self, point: Array, gradient: Array, scale: Array) -> Walls:
        """`gradient` is that of half the objective, and `scale` a move of each parameter that matters to a row."""
        if not self.space.constraints:
            return NO_WALLS
        pinned = (point <= self.lower) | (point >= self.upper)
        reach = BINDS * scale + 10 * INSIDE * self.space.width[self.free]
        return Walls.at(self.space, self._whole(point), self.free, pinned, gradient, np.ones(len(point)), reach)

    def step(self, point: Array, gradient: Array, curvature: Array, scale: Array) -> Array:
        """Newton's step down half the objective, which has this gradient and curvature."""
        walls, widths = self.walls(point, gradient, scale), self.space.width[self.free]
        if walls.names:
            # Across a wall that holds, the curvature need not be positive, and may as well be large.
            across = walls.normals[walls.multipliers > 0]
            across = across / np.linalg.norm(across * scale, axis=1, keepdims=True)
            curvature = curvature + walls.bending + 10 * np.abs(np.diag(curvature) * scale**2).max() * across.T @ across
        embedding, start = np.eye(len(self.free))[:, self.free] * widths, self._unit(point)
        end = step_within(self.space, start, embedding @ gradient, embedding @ curvature @ embedding.T, *self._limits)
        return self._point(end, start, point) - point

    @property
    def _limits(self) -> tuple[Array, Array]:
        return self._unit(self.lower), self._unit(self.upper)

    def _whole(self, point: Array) -> Array:
        theta = self.theta.copy()
        theta[self.free] = point
        return theta

    def _unit(self, point: Array) -> Array:
        return self.space.to_unit(self._whole(point))

    def _point(self, end: Array, start: Array, origin: Array) -> Array:
        """Exactly on a bound where `end` is, and exactly at the origin in what has not moved."""
        lower, upper = (limit[self.free] for limit in self._limits)
        point = origin + ((end - start) * self.space.width)[self.free]
        return np.where(end[self.free] <= lower, self.lower, np.where(end[self.free] >= upper, self.upper, point))


def least_squares_within(
    region: Region, start: Array, gaps: Callable[[Array], Array], slopes: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Damped Gauss-Newton steps. Gives the last point, and the change of the gaps that a further step would make.

    Args:
        gaps: Infinite where they have no value.
        slopes: Gives their Jacobian, and the parameters' scale.
    """
    point, residuals, damping = start, gaps(start), 1e-6
    for _ in range(MOST_STEPS):
        jacobian, scale = slopes(point)
        gradient, curvature = jacobian.T @ residuals, jacobian.T @ jacobian
        left = jacobian @ region.step(point, gradient, curvature, scale)
        while damping < 1e10 and left @ left > 1e-14 * (residuals @ residuals):
            step = region.step(point, gradient, curvature + damping * np.diag(np.diag(curvature)), scale)
            trial = moved(point, step, region.lower, region.upper)
            if (found := gaps(trial)) @ found < residuals @ residuals:
                point, residuals, damping = trial, found, damping / 10
                break
            damping = max(100 * damping, 1e-6)
        else:
            break
    return point, left
