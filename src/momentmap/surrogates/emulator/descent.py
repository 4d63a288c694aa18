"""Training a network by SOAP (Vyas and others 2024): Adam, run in the eigenbasis of each layer's gradients.

On a few thousand noise-free draws it leaves a fraction of the error that Adam or L-BFGS leave in the same time.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.surrogates.emulator.network import Network, Single, features

BATCH = 256
MOMENTUM, MEMORY = 0.95, 0.99  # of the gradient, and of its square
SAMPLE_EVERY, ROTATE_EVERY = 4, 40  # steps between updates of the gradient's covariances, and of their eigenbases
WARM_UP = 50  # steps


class Schedule(NamedTuple):
    """The rate falls in a line from `rate` to zero. An error over `kink` spreads counts by its size and not its square,
    so that kinks and wild draws do not bend the rest."""

    steps: int
    rate: float
    kink: float


def trained(
    network: Network, points: Array, values: Array, chances: Array, schedule: Schedule, rng: np.random.Generator
) -> Network:
    """Draws enter a batch by their `chances`."""
    steps, rate, kink = schedule
    layers = [_Layer(weights) for weights in network.layers]
    inputs, outputs = features(points).astype(np.float32), values.astype(np.float32)
    cumulative, size = np.cumsum(chances) / chances.sum(), min(BATCH, len(points))
    signals = [np.ones((size, len(layer.weights)), dtype=np.float32) for layer in layers]
    for step in range(steps):
        # Evenly spaced picks take each draw as near to its share as can be, which a random sample does not.
        batch = np.searchsorted(cumulative, (np.arange(size) + rng.random(size)) / size).clip(max=len(points) - 1)
        signals[0][:, :-1] = inputs[batch]
        gradients = _gradients([layer.weights for layer in layers], signals, outputs[batch], kink)
        pace = rate * min((step + 1) / WARM_UP, 1 - step / steps)
        for layer, gradient in zip(layers, gradients, strict=True):
            layer.descend(gradient, step, pace)
    return Network(tuple(layer.weights for layer in layers))


def _gradients(layers: list[Single], signals: list[Single], wanted: Single, kink: float) -> list[Single]:
    """Of the pseudo-Huber loss. `signals` hold each layer's inputs and a column of ones; the first is filled in."""
    slopes = []
    for weights, inputs, outputs in zip(layers[:-1], signals[:-1], signals[1:], strict=True):
        sums = inputs @ weights
        gate = np.tanh(0.5 * sums)
        gate += 1
        gate *= 0.5
        sums *= gate
        outputs[:, :-1] = sums
        slope = 1 - gate
        slope *= sums
        slope += gate
        slopes.append(slope)
    misses = signals[-1] @ layers[-1] - wanted
    blame = misses / (len(misses) * np.sqrt(misses * misses + kink**2))
    gradients = [signals[-1].T @ blame]
    for weights, inputs, slope in zip(layers[:0:-1], signals[-2::-1], slopes[::-1], strict=True):
        blame = blame @ weights[:-1].T
        blame *= slope
        gradients.append(inputs.T @ blame)
    return gradients[::-1]


class _Layer:
    """A layer's weights and what the optimiser remembers of it. `mean` and `square` are in the rotated basis."""

    def __init__(self, weights: Single) -> None:
        self.weights = weights.copy()
        self.mean, self.square = np.zeros_like(weights), np.zeros_like(weights)
        self.left, self.right = (np.eye(size, dtype=np.float32) for size in weights.shape)
        self.left_covariance, self.right_covariance = np.zeros_like(self.left), np.zeros_like(self.right)

    def descend(self, gradient: Single, step: int, pace: float) -> None:
        if step % SAMPLE_EVERY == 0:
            kept = MEMORY**SAMPLE_EVERY
            self.left_covariance = kept * self.left_covariance + gradient @ gradient.T
            self.right_covariance = kept * self.right_covariance + gradient.T @ gradient
        if step % ROTATE_EVERY == 0:
            self._rotate()
        rotated = self.left.T @ gradient @ self.right
        self.mean *= MOMENTUM
        self.mean += rotated
        rotated *= rotated
        self.square *= MEMORY
        self.square += rotated
        move = self.mean / np.sqrt(self.square + 1e-16)
        move *= (
            pace * (1 - MOMENTUM) / (1 - MOMENTUM ** (step + 1)) * ((1 - MEMORY ** (step + 1)) / (1 - MEMORY)) ** 0.5
        )
        self.weights -= self.left @ move @ self.right.T

    def _rotate(self) -> None:
        left, right = np.linalg.eigh(self.left_covariance)[1], np.linalg.eigh(self.right_covariance)[1]
        to_left, to_right = left.T @ self.left, self.right.T @ right
        self.mean = to_left @ self.mean @ to_right
        self.square = to_left**2 @ self.square @ to_right**2
        self.left, self.right = left, right
