"""A polynomial fit in which another method takes over some of the moments."""

from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.surrogates.base import MomentMap
from momentmap.surrogates.polynomial import PolynomialFit


@dataclass(frozen=True)
class PatchedFit:
    """A `Fit`. `patch` gives the moments in `columns`.

    `unseen` are the draws that the patch was fitted without. If there are none, it is linear enough in the same terms
    for the polynomial's leverages to stand in.
    """

    base: PolynomialFit
    columns: Indices
    patch: MomentMap
    unseen: Indices | None = None

    def map(self, points: Array) -> tuple[Array, Array]:
        values, jacobians = self.base.map(points)
        values[:, self.columns], jacobians[:, self.columns] = self.patch(points)
        return values, jacobians

    @property
    def starts(self) -> Array:
        return self.base.starts

    @property
    def shortage(self) -> str:
        return self.base.shortage

    def held_out_errors(self, point: Array) -> Array:
        near = self.base.neighbours(point) if self.unseen is None else self.unseen
        errors = self.base.errors_at(near, point)
        misses = self.patch(self.base.points[near])[0] - self.base.values[np.ix_(near, self.columns)]
        errors[:, self.columns] = misses * (self.base.inflation(near) if self.unseen is None else 1.0)
        return errors
