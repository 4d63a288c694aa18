"""Slopes at the scale of the sampling noise, and how good the standard errors are that follow from them."""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array

CLEAR = 10.0  # a step moves the moments by this many times their roughness
NARROW, WIDE = 0.01, 0.3  # of a parameter's range: the longest step on a smooth model, and on a rough one


class Slopes(NamedTuple):
    """Of the targeted moments in standard errors, in the parameters whose slopes are wanted.

    Attributes:
        jacobian: [moment, parameter], over each parameter's whole range.
        errors: Its likely errors, as [case, moment, parameter].
        roughness: By how much a solve typically misses the trend, in all moments together.
    """

    jacobian: Array
    errors: Array
    roughness: float

    @property
    def inverse(self) -> Array:
        """(J'J + I)^-1. No standard error is wider than its range."""
        return np.linalg.inv(self.jacobian.T @ self.jacobian + np.eye(self.jacobian.shape[1])).astype(float)

    @property
    def std_errors(self) -> Array:
        return np.sqrt(self.inverse.diagonal())

    @property
    def profiles(self) -> Array:
        """As columns: the step that moves each parameter by one standard error, and the moments least."""
        return self.inverse / self.std_errors

    @property
    def doubts(self) -> Array:
        """The likely error of each standard error, as a share of it.

        Along a parameter's profile u the moments move by Ju, of length one. An error E stretches that by (Ju)'Eu, and
        by half the square of the rest, which is why noise in the slopes makes standard errors too small.
        """
        moves, slips = self.jacobian @ self.profiles, self.errors @ self.profiles
        along = np.sum(np.sum(slips * moves, axis=1) ** 2, axis=0)
        return np.sqrt(along) + np.sum(slips**2, axis=(0, 1)) / 2

    def steps(self) -> Array:
        """One along each singular direction, as rows. It moves the moments by one, or clear of their roughness."""
        count = self.jacobian.shape[1]
        _, sizes, axes = np.linalg.svd(np.vstack([self.jacobian, 1e-9 * np.eye(count)]), full_matrices=False)
        return axes * self.length(sizes)[:, None]

    def length(self, slopes: Array | float) -> Array:
        """Of a step along which the moments have these slopes."""
        return np.minimum(np.maximum(np.minimum(1 / slopes, NARROW), CLEAR * self.roughness / slopes), WIDE)
