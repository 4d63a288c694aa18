"""The covariance of a Gaussian process on the unit cube, as a function of the distance between warped points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from momentmap.core.arrays import Array

Smoothness = Literal["matern32", "matern52", "gaussian"]

FIRST_RATE = 1.5  # a correlation of .7 across the whole range of a parameter
_STRAIGHT = 1e-6  # a smaller bend would lose digits


@dataclass(frozen=True, eq=False)
class Kernel:
    """Each parameter is warped by x -> log(1 + (e^bend - 1) x) / bend, and multiplied by its rate.

    A positive bend stretches the low end of a range, where a cost nears zero; a negative one the high end.
    `blurring` is the variance of a draw at a remoteness of one, where a map is to be good near one point only.
    """

    rates: Array
    bends: Array
    smoothness: Smoothness = "matern52"
    blurring: float = 0.01

    @classmethod
    def untuned(cls, parameters: int) -> Self:
        return cls(np.full(parameters, FIRST_RATE), np.zeros(parameters))

    def warped(self, points: Array) -> Array:
        bends, stretch = self._warp
        return np.log1p(stretch * points) * (self.rates / bends)

    def slopes(self, points: Array) -> Array:
        """Of each warped coordinate in its parameter."""
        bends, stretch = self._warp
        return self.rates * stretch / (bends * (1 + stretch * points))

    def bend_slopes(self, points: Array) -> Array:
        """Of each warped coordinate in its bend."""
        bends, stretch = self._warp
        return (self.rates * points * (1 + stretch) / (1 + stretch * points) - self.warped(points)) / bends

    def __call__(self, warped: Array, others: Array) -> tuple[Array, Array]:
        """The covariances of warped points, and the rate at which each falls with half the squared distance."""
        squares = squared_distances(warped, others)
        if self.smoothness == "gaussian":
            covariances = np.exp(-squares / 2)
            return covariances, covariances
        apart = np.sqrt(squares)
        falls = np.exp(-apart)
        apart += 1
        apart *= falls
        if self.smoothness == "matern32":
            return apart, falls
        squares *= falls
        squares /= 3
        squares += apart
        apart /= 3
        return squares, apart

    @property
    def slope_variance(self) -> float:
        """Of the process along one warped coordinate."""
        return 1 / 3 if self.smoothness == "matern52" else 1.0

    @cached_property
    def _warp(self) -> tuple[Array, Array]:
        bends = np.where(np.abs(self.bends) < _STRAIGHT, _STRAIGHT, self.bends)
        return bends, np.expm1(bends)


def squared_distances(points: Array, others: Array) -> Array:
    """Between each of `points` and each of `others`, or stacks of both."""
    squares = (-2 * points) @ others.swapaxes(-1, -2)
    squares += np.vecdot(points, points)[..., :, None]
    squares += np.vecdot(others, others)[..., None, :]
    return np.abs(squares, out=squares)
