"""A small neural network as the surrogate, weighted as the paper's polynomial is."""

import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.surrogates.base import HELD_OUT, Anchor, Decay, Focus, require_settings
from momentmap.surrogates.paper import Paper
from momentmap.surrogates.patched import PatchedFit
from momentmap.surrogates.scales import LogScale

SAMPLE = 2_000  # draws: a network is trained anew for every target


@dataclass(frozen=True)
class Neural:
    """Layers of tanh units for the targeted moments and the outcomes. A quadratic gives the other moments.

    Attributes:
        layers, units: The number of hidden layers, and of units in each.
        k: As for `Paper`.
        iterations: Of L-BFGS.
    """

    layers: int = 2
    units: int = 10
    k: Decay = 2.0
    iterations: int = 500

    refits: ClassVar[int] = 0

    def __post_init__(self) -> None:
        require_settings(1, self.k)
        if not (1 <= self.layers <= 20 and 1 <= self.units <= 1_000 and 1 <= self.iterations <= 1_000_000):
            raise MomentmapError(
                f"{self} cannot be trained. Give 1 to 20 layers of 1 to 1,000 units, and 1 to 1,000,000 iterations."
            )

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> PatchedFit:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        base = Paper(2, self.k).fit(draws, focus, anchor)
        columns = np.array([*focus.columns, *map(draws.names.index, draws.outcomes)])
        scale = LogScale(base.map.scale.logged[columns], base.map.scale.offsets[columns])
        unseen = np.arange(2, min(3 * HELD_OUT, len(draws) // 2), 3)
        rows, weights = _thinned(np.delete(np.arange(len(draws)), unseen), base.weights)
        inputs, outputs = base.points[rows], scale.forward(base.values[np.ix_(rows, columns)])
        (centre, width), (level, spread) = _standardising(inputs), _standardising(outputs)
        network = MLPRegressor(hidden_layer_sizes=(self.units,) * self.layers, activation="tanh", random_state=0)
        network.set_params(solver="lbfgs", alpha=0.0, tol=0.0, max_iter=self.iterations)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # held-out draws judge the fit
            network.fit((inputs - centre) / width, ((outputs - level) / spread).squeeze(), sample_weight=weights)
        slopes, biases = list(network.coefs_), list(network.intercepts_)
        slopes[0], biases[0] = slopes[0] / width[:, None], biases[0] - (centre / width) @ slopes[0]
        slopes[-1], biases[-1] = slopes[-1] * spread, biases[-1] * spread + level
        return PatchedFit(base, columns, _Network(slopes, biases, scale), unseen)


@dataclass(frozen=True)
class _Network:
    slopes: list[Array]
    biases: list[Array]
    scale: LogScale

    def __call__(self, points: Array) -> tuple[Array, Array]:
        signals, jacobians = points, np.eye(points.shape[1])[None]
        for slopes, biases in zip(self.slopes[:-1], self.biases[:-1], strict=True):
            signals = np.tanh(signals @ slopes + biases)
            jacobians = (1 - signals**2)[:, :, None] * (slopes.T @ jacobians)
        values, outer = self.scale.backward(signals @ self.slopes[-1] + self.biases[-1])
        return values, outer[:, :, None] * (self.slopes[-1].T @ jacobians)


def _thinned(rows: Indices, weights: Array) -> tuple[Indices, Array]:
    """Priority sampling (Duffield, Lund and Thorup 2007): heavy draws stay, and a light one stands for many."""
    if len(rows) <= SAMPLE:
        return rows, weights[rows]
    priorities = weights[rows] / (1 - np.random.default_rng(0).random(len(rows)))
    ranked = np.argsort(-priorities)
    return rows[ranked[:SAMPLE]], np.maximum(weights[rows[ranked[:SAMPLE]]], priorities[ranked[SAMPLE]])


def _standardising(columns: Array) -> tuple[Array, Array]:
    spreads = columns.std(axis=0)
    return columns.mean(axis=0), np.where(spreads > 0, spreads, 1.0)
