"""The function that is learned: a base, a Gaussian process on what that leaves, and the way back to the units."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.surrogates.base import MomentMap
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.process import Process
from momentmap.surrogates.emulator.scale import Scale
from momentmap.surrogates.emulator.trend import Trend

BLOCK = 64  # points whose intermediate arrays fit in the processor's cache


class Term(Protocol):
    """A function of points of the unit cube, on the learned scale."""

    def values(self, points: Array) -> Array: ...

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values, and the slopes as [point, parameter, output]."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The base that many draws give: `trend` for the names that are `polynomial`, and `network` for the others."""

    polynomial: Mask
    trend: Trend | None
    network: Network | None

    def values(self, points: Array) -> Array:
        values = np.zeros((len(points), len(self.polynomial))) if self.network is None else self.network.values(points)
        if self.trend is not None:
            values[:, self.polynomial] = self.trend.values(points)
        return values

    def __call__(self, points: Array) -> tuple[Array, Array]:
        if self.trend is not None and (self.network is None or self.polynomial.all()):
            return self.trend(points)
        assert self.network is not None
        values, slopes = self.network(points)
        if self.trend is not None:
            values[:, self.polynomial], slopes[:, :, self.polynomial] = self.trend(points)
        return values, slopes


@dataclass(frozen=True, eq=False)
class Borrowed:
    """The base that another model's map gives, so that only the difference has to be learned."""

    moment_map: MomentMap
    scale: Scale

    def values(self, points: Array) -> Array:
        return self(points)[0]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values, jacobians = self.moment_map(points)
        scaled = self.scale.forward(values)
        return scaled, jacobians.mT / self.scale.backward(scaled)[1][:, None]


@dataclass(frozen=True, eq=False)
class Surface:
    """A `MomentMap`."""

    scale: Scale
    base: Term | None
    processes: tuple[Process, ...] = ()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        if len(points) > BLOCK:
            values, jacobians = zip(*map(self, _blocks(points)), strict=True)
            return np.concatenate(values), np.concatenate(jacobians)
        (scaled, slopes), *others = (term(points) for term in self._terms)
        for level, tilt in others:
            scaled, slopes = scaled + level, slopes + tilt
        moments, stretch = self.scale.backward(scaled)
        return moments, slopes.mT * stretch[:, :, None]

    def scaled(self, points: Array) -> Array:
        """The values alone, on their learned scale."""
        return np.concatenate(
            [np.sum([term.values(block) for term in self._terms], axis=0) for block in _blocks(points)]
        )

    def values(self, points: Array) -> Array:
        return self.scale.backward(self.scaled(points))[0]

    def stretch(self, values: Array) -> Array:
        """The slopes of these moments in the scaled ones."""
        return self.scale.backward(self.scale.forward(values))[1]

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.processes if self.base is None else (self.base, *self.processes)


def _blocks(points: Array) -> list[Array]:
    return [points[start : start + BLOCK] for start in range(0, len(points), BLOCK)]
