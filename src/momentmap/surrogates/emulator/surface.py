"""The function that is learned: a network or a trend for each moment, a correction, and the way back to its units."""

from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.surrogates.emulator.correction import Correction
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.scale import Scale
from momentmap.surrogates.emulator.trend import Trend

BLOCK = 64  # points whose intermediate arrays fit in the processor's cache


@dataclass(frozen=True, eq=False)
class Surface:
    """A `MomentMap`. `trend` gives the names that are `polynomial`, and `network` the others."""

    scale: Scale
    polynomial: Mask
    trend: Trend | None
    network: Network | None
    corrections: tuple[Correction, ...] = ()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        if len(points) > BLOCK:
            values, jacobians = zip(*map(self, _blocks(points)), strict=True)
            return np.concatenate(values), np.concatenate(jacobians)
        if self.network is not None and not self.polynomial.all():
            scaled, slopes = self.network(points)
            if self.trend is not None:
                scaled[:, self.polynomial], slopes[:, :, self.polynomial] = self.trend(points)
        elif self.trend is not None:
            scaled, slopes = self.trend(points)
        for correction in self.corrections:
            level, tilt = correction(points)
            scaled[:, correction.outputs] += level
            slopes[:, :, correction.outputs] += tilt
        moments, stretch = self.scale.backward(scaled)
        return moments, slopes.swapaxes(1, 2) * stretch[:, :, None]

    def scaled(self, points: Array) -> Array:
        """The values alone, on their learned scale."""
        if len(points) > BLOCK:
            return np.concatenate([self.scaled(block) for block in _blocks(points)])
        values = np.zeros((len(points), len(self.polynomial))) if self.network is None else self.network.values(points)
        if self.trend is not None:
            values[:, self.polynomial] = self.trend.values(points)
        for correction in self.corrections:
            values[:, correction.outputs] += correction.values(points)
        return values


def _blocks(points: Array) -> list[Array]:
    return [points[start : start + BLOCK] for start in range(0, len(points), BLOCK)]
