"""Where the model misses its targets, its curvature H enters the standard errors. A map knows that far less well than
its slopes, so each part of H counts only if it stands clear of its own error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from momentmap.core.arrays import Array
from momentmap.inference.sandwich import SIGNIFICANT
from momentmap.smm.accuracy import FLATTEST
from momentmap.smm.loop.slopes import CLEAR, WIDE
from momentmap.smm.loop.standing import Standing

UNSURE = 0.15  # the error of the curvature along an axis, as a share of it, from which solves measure it


@dataclass(frozen=True, eq=False)
class Bends:
    """Along axes on which J'WJ is the identity and H is diagonal.

    Attributes:
        axes: As [axis, parameter].
        sizes, errors: H along each, and its likely error.
        ends: On both sides of the estimate, about a standard error along each axis, as [side, axis, parameter].
    """

    axes: Array
    sizes: Array
    errors: Array
    ends: Array

    @classmethod
    def at(cls, now: Standing) -> Self:
        problem, spot, design = now.problem, now.spot, now.fitted.process.design
        focus, weighted_gaps = problem.focus, np.zeros(spot.values.shape[1])
        gaps = spot.values[0, focus.columns] - focus.target
        weighted_gaps[focus.columns] = focus.root.T @ focus.root @ gaps / problem.objective_noise
        loose = np.eye(len(now.point))[problem.free & ~problem.on_bound(now.point)]
        values, vectors = np.linalg.eigh(loose @ spot.information[0] @ loose.T)
        whitened = (vectors / np.sqrt(np.abs(values) + 1e-12 * np.abs(values).max(initial=0) + 1e-30)).T @ loose
        axes = np.linalg.eigh(np.nan_to_num(whitened @ spot.hessians[0] @ whitened.T))[1].T @ whitened

        # A second difference at the scale of the sampling noise, or clear of the roughness. A bound moves it inwards.
        reach = max(1.0, (CLEAR * np.sqrt(np.mean((now.roughness @ weighted_gaps) ** 2))) ** 0.5)
        lengths = np.minimum(
            reach / np.maximum(now.distances(now.point + axes), 1e-30), WIDE / np.abs(axes).max(axis=1)
        )
        steps = axes * lengths[:, None]
        points = np.clip(now.point, np.abs(steps), 1 - np.abs(steps)) + np.multiply.outer([1, -1, 0], steps)
        second = np.kron([1, 1, -2], np.diag(lengths**-2))
        flat = points.reshape(-1, len(now.point)).clip(0, 1)
        loadings, pulls = design.loadings(flat, with_slopes=False), now.errors.surprises[0] @ weighted_gaps
        variances = np.vecdot(second @ design.shared(loadings, loadings, now.nugget)[:, 0], second)
        sizes = second @ now.fitted.surface.values(flat) @ weighted_gaps
        return cls(axes, sizes, np.sqrt(np.abs(variances) * np.mean(pulls**2)), points[:2].clip(0, 1))

    @property
    def believed(self) -> Array:
        return np.where(np.abs(self.sizes) > SIGNIFICANT * self.errors, self.sizes, 0.0)

    @property
    def hessian(self) -> Array:
        """The part of H that is believed, as [parameter, parameter]."""
        inverse = np.linalg.pinv(self.axes)
        return inverse * self.believed @ inverse.T

    @property
    def unsure(self) -> Array:
        """The solves that would measure it where it is unsure."""
        return np.vstack(list(self.ends[:, self._shares > UNSURE]))

    @property
    def doubts(self) -> Array:
        """The share by which each parameter's standard error may be off for what is unknown of H."""
        variances = (self.axes / np.maximum(1 + self.believed, FLATTEST)[:, None]) ** 2
        return np.sqrt(np.minimum(self._shares, 1.0) ** 2 @ variances / np.maximum(variances.sum(axis=0), 1e-300))

    @property
    def _shares(self) -> Array:
        return np.hypot(self.errors, self.sizes - self.believed) / np.maximum(1 + self.believed, FLATTEST)
