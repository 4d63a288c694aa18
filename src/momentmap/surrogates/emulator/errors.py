"""What a map may get wrong at a point.

A Gaussian process says how well the draws surround the point. How large the errors are there, and how they go together
across moments, is not taken on its word: it is read from *witnesses*, draws nearby that were predicted unseen.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.surrogates.emulator.kernel import squared_distances
from momentmap.surrogates.emulator.neighbours import nearest
from momentmap.surrogates.emulator.process import Process

WITNESSES = 16


class MapErrors(NamedTuple):
    """With independent standard normal shocks u, a name's level and slopes are off by about surprise x root x u.

    Attributes:
        surprises: Each witness's miss over the size that its place among the draws leads one to expect, as
            [point, witness, name].
        roots: Lower triangular, as [point, name, 1 + parameter, 1 + parameter]. One may stand for all names.
    """

    surprises: Array
    roots: Array

    @property
    def levels(self) -> Array:
        """Likely errors of the values, as [point, witness, name]."""
        return self.surprises * self.roots[:, None, :, 0, 0]

    def of(self, columns: Indices) -> "MapErrors":
        return MapErrors(
            self.surprises[:, :, columns], self.roots[:, columns] if self.roots.shape[1] > 1 else self.roots
        )

    @property
    def slopes(self) -> Array:
        """Likely errors of the Jacobian, as [point, case, name, parameter]. Their squares sum to its mean square."""
        cases = self.surprises[:, :, None, :, None] * self.roots[:, :, 1:].transpose(0, 3, 1, 2)[:, None]
        return cases.reshape(len(cases), -1, *cases.shape[3:]) / self.surprises.shape[1] ** 0.5


class Uncertainty(Protocol):
    def at(self, points: Array) -> MapErrors:
        """On the learned scale."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of a process through the draws.

    Attributes:
        witnesses: Those of its centres that nothing else in the map has seen.
        with_noise: Whether the nugget counts as error. Among draws that lie far apart it is not roughness alone.
    """

    process: Process
    witnesses: Indices
    with_noise: bool = False

    def at(self, points: Array, with_slopes: bool = True) -> MapErrors:
        design = self.process.design
        nuggets, classes = np.unique(self.process.nuggets, return_inverse=True)
        loadings = design.loadings(points, with_slopes)
        covariances = np.stack([design.unknown(loadings, nugget) for nugget in nuggets], axis=1)
        covariances[:, :, 0, 0] += self.with_noise * nuggets
        near = nearest(design.kernel.warped(points), design.warped[self.witnesses], WITNESSES)[0]
        return MapErrors(self.surprises[near], _roots(covariances)[:, classes])

    @cached_property
    def surprises(self) -> Array:
        misses, variances = self.process.left_out(self.witnesses)
        return misses / np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """For a network on spread draws, too many for one process: a Matérn 3/2 process through the few nearest.

    Attributes:
        draws: The points that were fitted.
        witnesses, misses: Those that were held out, and the errors there.
    """

    draws: Array
    witnesses: Array
    misses: Array
    nugget: float

    def at(self, points: Array) -> MapErrors:
        variances, slopes = self._unknown(points)
        covariances = np.zeros((len(points), 1, points.shape[1] + 1, points.shape[1] + 1))
        covariances[:, 0, 0, 0], covariances[:, 0, 1:, 1:] = variances, slopes
        return MapErrors(self._surprises[nearest(points, self.witnesses, WITNESSES)[0]], _roots(covariances))

    @cached_property
    def _surprises(self) -> Array:
        return self.misses / np.sqrt(self._unknown(self.witnesses)[0])[:, None]

    def _unknown(self, points: Array) -> tuple[Array, Array]:
        """The variance of the level, noise included, and the covariance of the slopes."""
        count = points.shape[1]
        # A witness is judged without itself. So that like is set against like, any point loses its nearest draw.
        places, rate = nearest(points, self.draws, 2 * count + 11)[0][:, 1:], usual_rate(count)
        offsets = rate * (self.draws[places] - points[:, None, :])
        among, apart = np.sqrt(squared_distances(offsets, offsets)), np.linalg.norm(offsets, axis=2, keepdims=True)
        covariance = (1 + among) * np.exp(-among) + self.nugget * np.eye(offsets.shape[1])
        shared = np.exp(-apart) * np.concatenate([1 + apart, rate * offsets], axis=2)
        explained = shared.mT @ np.linalg.solve(covariance, shared)
        return np.maximum(1 - explained[:, 0, 0], 0) + self.nugget, rate**2 * np.eye(count) - explained[:, 1:, 1:]


def usual_rate(parameters: int) -> float:
    """At which the errors of a network cease to be alike. Distances in the unit cube grow with its dimension's root."""
    return 15 / parameters**0.5


def _roots(covariances: Array) -> Array:
    """Rounding can leave a variance that is all but zero below it."""
    identity = np.eye(covariances.shape[-1])
    try:
        return np.linalg.cholesky(covariances + 1e-15 * identity).astype(float)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(np.nan_to_num(covariances))
        return np.asarray(np.linalg.qr((axes * np.sqrt(np.abs(variances))[..., None, :]).mT, mode="r")).mT
