"""A parameter on a bound counts as fixed, and a constraint that binds counts as an equality."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.parameters import ParameterSpace
from momentmap.inference.sandwich import LOADING

NEGLIGIBLE = 1e-9  # of a quantity's gradient


class Walls(NamedTuple):
    """The constraints that bind at an estimate, in its free parameters.

    Attributes:
        normals: N, as [constraint, parameter]. They point inwards.
        multipliers: Lagrange's, for half the objective.
        bending: What the constraints' own curvature adds to the Hessian of half the objective.
    """

    names: tuple[str, ...] = ()
    normals: Array = np.empty((0, 0))
    multipliers: Array = np.empty(0)
    bending: Array = np.empty((0, 0))

    @classmethod
    def at(
        cls, space: ParameterSpace, theta: Array, free: Mask, pinned: Mask, gradient: Array, units: Array, reach: Array
    ) -> Self:
        """
        Args:
            gradient: Of half the objective, in the free parameters.
            units: What one unit of each is, in this gradient and in the result.
            reach: For each, in its own units, the distance within which a constraint binds.
        """
        slopes = space.slopes(theta)[:, free]
        binds = (space.slack(theta) < np.abs(slopes) @ reach) & slopes[:, ~pinned].any(axis=1)
        lengths = np.linalg.norm(slopes[binds] * units, axis=1)
        normals = slopes[binds] * units / lengths[:, None]
        multipliers = np.linalg.lstsq(normals[:, ~pinned].T, gradient[~pinned])[0]
        hessians = space.hessians(theta)[binds][:, free][:, :, free] * np.outer(units, units)
        names = tuple(each.text for each, is_binding in zip(space.inequalities, binds, strict=True) if is_binding)
        return cls(names, normals, multipliers, -np.einsum("c,cpq->pq", multipliers / lengths, hessians))

    def holding(self, flat: Array) -> Self:
        """Without those that the estimate could leave along one of these flat directions, [parameter, direction]."""
        if not self.names or not flat.size:
            return self
        holds = np.linalg.norm(self.normals @ np.linalg.qr(flat)[0], axis=1) < LOADING
        names = tuple(name for name, held in zip(self.names, holds, strict=True) if held)
        return self._replace(names=names, normals=self.normals[holds], multipliers=self.multipliers[holds])

    def tangent(self, directions: Array) -> Array:
        """The combinations of these directions, [parameter, direction], that keep every constraint as it is."""
        if not self.names or not directions.size:
            return directions
        across = self.normals @ directions
        across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
        _, sizes, axes = np.linalg.svd(across)
        return directions @ axes[np.count_nonzero(sizes > 1e-7) :].T

    def along(self, response: Array, inverse_curvature: Array) -> tuple[Array, Array]:
        """Both for an estimate that stays on the constraints: times I - S N' (N S N')^-1 N, for inverse curvature S."""
        if not self.names or not np.isfinite(inverse_curvature).all():
            return response, inverse_curvature
        sizes = np.sqrt(np.abs(np.vecdot(self.normals @ inverse_curvature, self.normals)))
        normals, identity = self.normals[sizes > 0] / sizes[sizes > 0, None], np.eye(len(response))
        pushes = inverse_curvature @ normals.T
        projection = identity - pushes @ np.linalg.pinv(normals @ pushes, rtol=1e-10) @ normals
        projection = np.linalg.solve(identity + projection @ inverse_curvature @ self.bending, projection)
        return projection @ response, projection @ inverse_curvature


NO_WALLS = Walls()


def held_on_bounds(
    gradients: Array, pinned: Mask, inverted: Callable[[Mask], tuple[Array, Array]], walls: Walls = NO_WALLS
) -> tuple[Array, Array]:
    """The quantities' loadings and inverse curvature, with the estimate held on its bounds and its walls.

    What depends on nothing else would have no error at all, and keeps the one that it has without them.

    Args:
        gradients: Of the quantities, in the free parameters.
        inverted: Given which parameters are held, the response [parameter, shock] of all free ones and their inverse
            curvature, both zero for those held.
    """

    def carried(response: Array, inverse_curvature: Array) -> tuple[Array, Array]:
        return gradients @ response, gradients @ inverse_curvature @ gradients.T

    loadings, inverse_curvature = carried(*walls.along(*inverted(pinned)))
    if not (pinned.any() or walls.names):
        return loadings, inverse_curvature
    loose = walls.tangent(np.eye(len(pinned))[:, ~pinned])
    stuck = np.linalg.norm(gradients @ loose, axis=1) <= NEGLIGIBLE * np.linalg.norm(gradients, axis=1)
    unbounded, unbounded_curvature = carried(*inverted(np.zeros_like(pinned)))
    return (
        np.where(stuck[:, None], unbounded, loadings),
        np.where(stuck[:, None] & stuck, unbounded_curvature, inverse_curvature),
    )
