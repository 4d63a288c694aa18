"""Changes of scale on which moments are nearer to polynomial: of each parameter, and of each moment."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Mask

_LARGEST_EXPONENT = 50.0  # a polynomial can be wild far from its draws; its exponential must stay finite


@dataclass(frozen=True)
class Warp:
    """x -> log(1 + c x) / log(1 + c) on [0, 1]. It stretches the low end if c > 0 and the high end if c < 0."""

    bends: Array  # log(1 + c), the log of the ratio between the slopes at the two ends

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The warped points, and the slope of the warp at each."""
        c, scale, straight = self._constants
        return np.log1p(c * points) * scale + straight * points, c * scale / (1 + c * points) + straight

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array]:
        straight = self.bends == 0
        return np.expm1(self.bends), 1 / np.where(straight, 1.0, self.bends), straight.astype(float)


@dataclass(frozen=True)
class LogScale:
    """m -> log(m + offset) for the moments that are `logged`. Moments lie along the last axis."""

    logged: Mask
    offsets: Array

    @classmethod
    def none(cls, moments: int) -> Self:
        return cls(np.zeros(moments, dtype=bool), np.zeros(moments))

    def forward(self, values: Array) -> Array:
        return np.log(values + self.offsets, out=values.copy(), where=self.logged)

    def backward(self, scaled: Array) -> tuple[Array, Array]:
        """The moments, and their slope in the scaled ones."""
        slopes = np.exp(np.minimum(scaled, _LARGEST_EXPONENT), out=np.ones_like(scaled), where=self.logged)
        return np.where(self.logged, slopes - self.offsets, scaled), slopes
