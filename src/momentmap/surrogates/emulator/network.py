"""A network of SiLU units on the unit cube, with its Jacobian."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array

Single = NDArray[np.float32]

# Moments bend most where a cost nears zero or a persistence nears one, so the network also sees the log of each
# parameter's distance from either bound. MARGIN keeps those logs finite.
MARGIN = 0.03
_LOG_MEAN, _LOG_SPREAD = -0.864, 0.786  # of log(x + MARGIN), for a uniform x


def features(points: Array) -> Array:
    """[point, 3 x parameter], each with a mean of zero and a variance of one over the box."""
    logs = np.log(np.concatenate([points + MARGIN, 1 + MARGIN - points], axis=1))
    return np.concatenate([(points - 0.5) * 12**0.5, (logs - _LOG_MEAN) / _LOG_SPREAD], axis=1)


@dataclass(frozen=True, eq=False)
class Network:
    """Each layer is [input + 1, output], with the biases in its last row."""

    layers: tuple[Single, ...]

    @classmethod
    def untrained(cls, parameters: int, hidden: list[int], outputs: int, rng: np.random.Generator) -> Self:
        layers = [
            np.vstack([rng.standard_normal((inputs, units)) / inputs**0.5, np.zeros(units)]).astype(np.float32)
            for inputs, units in pairwise([3 * parameters, *hidden, outputs])
        ]
        layers[-1] *= 0.1
        return cls(tuple(layers))

    def values(self, points: Array) -> Array:
        return self._forward(points)[0]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values, and the slopes as [point, parameter, output].

        A search compares objectives that differ in their seventh digit, so values take double precision. Slopes are
        most of the work, and single precision is enough for them.
        """
        values, gates = self._forward(points)
        count, parameters = points.shape
        chain = np.empty((parameters, count, 3), dtype=np.float32)
        chain[:, :, 0] = 12**0.5
        chain[:, :, 1] = 1 / (_LOG_SPREAD * (points.T + MARGIN))
        chain[:, :, 2] = 1 / (_LOG_SPREAD * (points.T - 1 - MARGIN))
        slopes = chain @ self._first_by_parameter
        for (signal, gate), layer in zip(gates, self.layers[1:], strict=True):
            slopes *= (gate + signal * (1 - gate)).astype(np.float32)
            slopes = (slopes.reshape(parameters * count, -1) @ layer[:-1]).reshape(parameters, count, -1)
        return values, slopes.transpose(1, 0, 2).astype(float)

    def _forward(self, points: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        signal, gates = features(points), []
        for weights, biases in self._double[:-1]:
            signal = signal @ weights + biases
            gate = 1 / (1 + np.exp(np.minimum(-signal, 700.0)))
            signal *= gate
            gates.append((signal, gate))
        weights, biases = self._double[-1]
        return signal @ weights + biases, gates

    @cached_property
    def _double(self) -> list[tuple[Array, Array]]:
        return [(layer[:-1].astype(float), layer[-1].astype(float)) for layer in self.layers]

    @cached_property
    def _first_by_parameter(self) -> Single:
        first = self.layers[0][:-1]
        return np.ascontiguousarray(first.reshape(3, -1, first.shape[1]).transpose(1, 0, 2))
