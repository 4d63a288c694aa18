"""Where the model misses its targets, its curvature H enters the standard errors. A map knows that far less well than
its slopes, so each part of H counts only if it stands clear of its own error."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.inference.sandwich import SIGNIFICANT
from momentmap.smm.accuracy import FLATTEST
from momentmap.smm.loop.slopes import CLEAR, WIDE
from momentmap.smm.loop.standing import Standing

UNSURE = 0.15  # the share by which H may move a standard error, from which solves measure it


class Bends(NamedTuple):
    """In the units of the standing's objective.

    Attributes:
        hessian: The part of H that is believed, as [parameter, parameter].
        doubts: The share by which each parameter's standard error may be off for the rest.
        unsure: The solves that would measure it where that share is large.
    """

    hessian: Array
    doubts: Array
    unsure: Array


def bends_at(now: Standing) -> Bends:
    problem, count, information = now.problem, len(now.point), np.nan_to_num(now.spot.information[0], posinf=0.0)
    loose = problem.free & ~problem.on_bound(now.point)
    if not information[loose][:, loose].any():
        return Bends(np.zeros((count, count)), np.zeros(count), np.empty((0, count)))
    values, vectors = np.linalg.eigh(information[loose][:, loose])
    whitened = (vectors / np.sqrt(np.abs(values) + 1e-12 * values.max())).T @ np.eye(count)[loose]
    # Along these axes J'WJ is the identity, and H is diagonal.
    axes = np.linalg.eigh(np.nan_to_num(whitened @ now.spot.hessians[0] @ whitened.T))[1].T @ whitened
    sizes, errors, _ = _second_differences(now, axes)
    inverse = np.linalg.pinv(axes)
    hessian = inverse * np.where(np.abs(sizes) > SIGNIFICANT * errors, sizes, 0.0) @ inverse.T

    # A parameter's standard error rests on the curvature along its profile, the path on which the others adapt.
    profiles = (whitened.T @ whitened)[loose]
    profiles /= np.sqrt(profiles[:, loose].diagonal())[:, None]
    (sizes, errors, ends), believed = _second_differences(now, profiles), np.vecdot(profiles @ hessian, profiles)
    doubts = np.zeros(count)
    doubts[loose] = np.minimum(np.hypot(errors, sizes - believed) / np.maximum(1 + believed, FLATTEST), 1.0)
    return Bends(hessian, doubts, ends[:, doubts[loose] > UNSURE].reshape(-1, count))


def _second_differences(now: Standing, directions: Array) -> tuple[Array, Array, Array]:
    """H along each direction on the map, its likely error, and the two ends as [side, direction, parameter].

    A step is about a standard error, or clear of the roughness. Beside a bound the three points move inwards.
    """
    problem, focus, design = now.problem, now.problem.focus, now.fitted.process.design
    gaps = now.spot.values[0, focus.columns] - focus.target
    weighted_gaps = focus.root.T @ focus.root @ gaps / problem.objective_noise
    pulls, noise = (
        np.sqrt(np.mean((each[:, focus.columns] @ weighted_gaps) ** 2))
        for each in (now.errors.surprises[0], now.roughness)
    )
    lengths = max(1.0, CLEAR * noise) ** 0.5 / np.maximum(now.distances(now.point + directions), 1e-30)
    lengths = np.minimum(lengths, WIDE / np.abs(directions).max(axis=1))
    steps = directions * lengths[:, None]
    ends = (np.clip(now.point, np.abs(steps), 1 - np.abs(steps)) + np.multiply.outer([1, -1, 0], steps)).clip(0, 1)

    second, points = np.kron([1, 1, -2], np.diag(lengths**-2)), np.vstack(list(ends))
    loadings = design.loadings(points, with_slopes=False)
    variances = np.vecdot(second @ design.shared(loadings, loadings, now.nugget)[:, 0], second)
    sizes = second @ now.fitted.surface.values(points)[:, focus.columns] @ weighted_gaps
    return sizes, pulls * np.sqrt(np.abs(variances)), ends[:2]
