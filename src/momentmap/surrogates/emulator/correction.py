"""Kernel regression on what the network or the trend leaves, and how much the draws leave unknown at a point.

Both take the residual for a Gaussian process plus independent noise, whose variance is the *nugget*. With s for
distance times `decay`, a rough process has the Matérn 3/2 covariance (1 + s) exp(-s), and a smooth one exp(-s² / 18).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from momentmap.core.arrays import Array, Indices, Mask

NUGGETS = (1e-7, 1e-5, 1e-3, 1e-1)  # from a closed form to a noisy simulation
SMOOTH_NUGGETS = (1e-11, 1e-7)
SMOOTH_LENGTH = 3.0
WORTH = 0.9  # a moment is corrected only if that leaves at most this share of its error


def decay(parameters: int) -> float:
    """Distances in the unit cube grow with the root of its dimension."""
    return 15 / parameters**0.5


def distances(points: Array, others: Array) -> Array:
    """Between each of `points` and each of `others`, or stacks of both."""
    squares = (-2 * points) @ others.swapaxes(-1, -2)
    squares += np.einsum("...p,...p->...", points, points)[..., :, None]
    squares += np.einsum("...p,...p->...", others, others)[..., None, :]
    return np.sqrt(np.abs(squares, out=squares), out=squares)


@dataclass(frozen=True, eq=False)
class Correction:
    """For some `outputs`, a sum of kernels around `centres`, with `weights` as [centre, output]."""

    smooth: bool
    outputs: Indices
    centres: Array
    weights: Array

    def values(self, points: Array) -> Array:
        return _kernel(points, self.centres, self.smooth)[0] @ self.weights

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values, and the slopes as [point, parameter, output]."""
        kernel, falls = _kernel(points, self.centres, self.smooth)
        sums = (falls @ self._moments).reshape(len(points), -1, self.weights.shape[1])
        rate = decay(points.shape[1]) / (SMOOTH_LENGTH if self.smooth else 1)
        return kernel @ self.weights, rate**2 * (sums[:, 1:] - points[:, :, None] * sums[:, :1])

    @cached_property
    def _moments(self) -> Array:
        factors = np.column_stack([np.ones(len(self.centres)), self.centres])
        return (factors[:, :, None] * self.weights[:, None, :]).reshape(len(factors), -1)


class Corrected(NamedTuple):
    """`left` are the residuals that remain at the held-out draws, each predicted without itself. `nugget` is typical
    of the corrected outputs."""

    corrections: tuple[Correction, ...]
    left: Array
    nugget: float


def corrected(points: Array, residuals: Array, is_centre: Mask, held_out: Mask, chances: Array) -> Corrected:
    """Each output gets the kernel and nugget that do best at the held-out draws, or none."""
    # With the held-out centres last, their part of the inverse needs only the factor's last block.
    inner, outer = np.flatnonzero(is_centre & held_out), np.flatnonzero(~is_centre & held_out)
    order, judges = np.append(np.flatnonzero(is_centre & ~held_out), inner), np.append(inner, outer)
    centres, unseen, count = points[order], slice(-len(inner), None), residuals.shape[1]
    weights, left = np.zeros((len(order), count)), residuals[judges]
    least, nuggets, kinds = WORTH * _typical(left, chances[judges]), np.full(count, NUGGETS[-1]), np.full(count, -1)
    for smooth in (False, True):
        covariance, outwards = _kernel(centres, centres, smooth)[0], _kernel(points[outer], centres, smooth)[0]
        for nugget in SMOOTH_NUGGETS if smooth else NUGGETS:
            np.fill_diagonal(covariance, 1 + nugget)
            try:
                root = cholesky(covariance.T, lower=True, check_finite=False)
            except LinAlgError:  # so small a nugget is lost in rounding, and is no candidate
                continue
            solved = cho_solve((root, True), residuals[order], check_finite=False)
            precisions = np.sum(solve_triangular(root[unseen, unseen], np.eye(len(inner)), lower=True) ** 2, axis=0)
            misses = np.vstack([solved[unseen] / precisions[:, None], residuals[outer] - outwards @ solved])
            errors = _typical(misses, chances[judges])
            better = errors < (WORTH * least if smooth else least)
            weights[:, better], left[:, better] = solved[:, better], misses[:, better]
            least[better], kinds[better] = errors[better], smooth
            nuggets[better] = max(nugget, NUGGETS[0])
        if nuggets.min() > NUGGETS[1]:
            break
    corrections = tuple(
        Correction(smooth, np.flatnonzero(kinds == smooth), centres, np.ascontiguousarray(weights[:, kinds == smooth]))
        for smooth in (False, True)
        if np.any(kinds == smooth)
    )
    typical = np.exp(np.log(nuggets[kinds >= 0]).mean()) if corrections else NUGGETS[-1]
    return Corrected(corrections, left[np.argsort(judges)], float(typical))


def _typical(misses: Array, chances: Array) -> Array:
    """A mean of roots, in which the large errors far from any estimate do not hide the small ones near it."""
    return (chances @ np.sqrt(np.abs(misses))) ** 2


def unknown(points: Array, neighbours: Array, nugget: float) -> tuple[Array, Array]:
    """At each point, given the process at its `neighbours`: the variance of its level, noise included, and the
    covariance of its slopes."""
    count = points.shape[1]
    rate = decay(count)
    offsets = rate * (neighbours - points[:, None, :])
    among, apart = distances(offsets, offsets), np.sqrt(np.einsum("pnk,pnk->pn", offsets, offsets))[:, :, None]
    covariance = (1 + among) * np.exp(-among) + nugget * np.eye(offsets.shape[1])
    shared = np.exp(-apart) * np.concatenate([1 + apart, rate * offsets], axis=2)
    explained = shared.swapaxes(1, 2) @ np.linalg.solve(covariance, shared)
    return np.maximum(1 - explained[:, 0, 0], 0) + nugget, rate**2 * np.eye(count) - explained[:, 1:, 1:]


def nearest(points: Array, others: Array, count: int) -> tuple[Indices, Array]:
    """For each point, the positions of the `count` nearest of `others`, nearest first, and their distances."""
    count, norms = min(count, len(others)), np.einsum("op,op->o", others, others)
    block, found = max(1, 200_000 // len(others)), []
    for start in range(0, len(points), block):
        ranks = points[start : start + block] @ others.T
        ranks *= -2
        ranks += norms
        found.append(np.argpartition(ranks, count - 1, axis=1)[:, :count])
    places = np.vstack(found)
    gaps = others[places] - points[:, None, :]
    apart = np.sqrt(np.einsum("pnk,pnk->pn", gaps, gaps))
    rows, order = np.arange(len(points))[:, None], np.argsort(apart, axis=1)
    return places[rows, order], apart[rows, order]


def count_within(points: Array, others: Array, radius: float) -> Indices:
    blocks = np.array_split(points, min(len(points), 1 + len(points) * len(others) // 200_000))
    return np.concatenate([np.sum(distances(block, others) < radius, axis=1) for block in blocks])


def _kernel(points: Array, others: Array, smooth: bool) -> tuple[Array, Array]:
    """The covariances, and the factor by which each falls with half the squared distance."""
    rate = decay(points.shape[1])
    apart = distances(rate * points, rate * others)
    if smooth:
        apart *= apart
        apart /= -2 * SMOOTH_LENGTH**2
        np.exp(apart, out=apart)
        return apart, apart
    falls = np.exp(-apart)
    apart += 1
    apart *= falls
    return apart, falls
