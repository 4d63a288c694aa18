"""Bounded least squares from several starts at once.

A surrogate is so cheap that the overhead of a general optimiser would be most of an estimation's time. Here each
Levenberg-Marquardt step is one batch of array operations for all starts.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.surrogates.base import Focus, MomentMap

MOST_STEPS = 200
_TINY = np.finfo(float).tiny


class Minima(NamedTuple):
    points: Array
    objectives: Array
    converged: Mask


def minimise(moment_map: MomentMap, focus: Focus, starts: Array, least_gain: float) -> Minima:
    """The local minimum of the SMM objective from each start. A step that gains under `least_gain` is the last."""

    def linearise(points: Array) -> tuple[Array, Array, Array]:
        values, jacobians = moment_map(points)
        residuals = (values[:, focus.columns] - focus.target) @ focus.root.T
        return np.einsum("sm,sm->s", residuals, residuals), residuals, focus.root @ jacobians[:, focus.columns]

    points = np.clip(starts, focus.lower, focus.upper)
    objectives, residuals, jacobians = linearise(points)
    damping = np.full(len(points), 1e-7)
    done = np.zeros(len(points), dtype=bool)
    for _ in range(MOST_STEPS):
        trial = np.clip(points + _step(points, residuals, jacobians, damping, focus), focus.lower, focus.upper)
        moved = np.abs(trial - points).max(axis=1)
        new_objectives, new_residuals, new_jacobians = linearise(trial)
        better = new_objectives < objectives
        done |= (moved < 1e-10) | (np.abs(objectives - new_objectives) < least_gain)
        if better.all():
            points, objectives, residuals, jacobians = trial, new_objectives, new_residuals, new_jacobians
        elif better.any():
            points[better], objectives[better] = trial[better], new_objectives[better]
            residuals[better], jacobians[better] = new_residuals[better], new_jacobians[better]
        if done.all():
            break
        damping = np.clip(damping * np.where(better, 0.3, np.where(damping < 1e-5, 100.0, 5.0)), 1e-14, 1e14)
    return Minima(points, objectives, done)


def _step(points: Array, residuals: Array, jacobians: Array, damping: Array, focus: Focus) -> Array:
    """The damped Gauss-Newton step, in the parameters that no bound holds back."""
    gradients = np.einsum("sm,smp->sp", residuals, jacobians)
    held = ((points <= focus.lower) & (gradients >= 0)) | ((points >= focus.upper) & (gradients <= 0))
    loose = jacobians * ~held[:, None, :]
    curvatures = loose.transpose(0, 2, 1) @ loose
    diagonals = np.einsum("spp->sp", curvatures)
    diagonals += (damping * diagonals.sum(axis=1) / points.shape[1] + _TINY)[:, None]
    return np.linalg.solve(curvatures, np.where(held, 0.0, -gradients)[:, :, None])[:, :, 0]
