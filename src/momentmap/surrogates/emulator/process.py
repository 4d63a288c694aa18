"""A Gaussian process through the draws: its mean, and what the draws leave unknown.

Each output is y = f(x)'b + a (z(x) + e). The trend f is linear or absent, and nothing is assumed of b. All outputs
share the kernel of z, so one eigendecomposition serves hundreds of them. Each has its own size a and *nugget*: the
variance of the independent noise e, which stands for the model's roughness.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from momentmap.core.arrays import Array, Indices
from momentmap.surrogates.emulator.kernel import Kernel

NUGGETS = 10.0 ** np.arange(-12, 1.1, 0.5)  # the least stands clear of rounding in the eigenvalues
SMOOTH = 1e-8
ALIKE = 1.05
AROUND_NETWORK = 10.0 ** np.arange(-5, 0)


class Fitted(NamedTuple):
    """For each output: its nugget, its size, and minus twice the log of its restricted likelihood."""

    nuggets: Array
    sizes: Array
    deviances: Array


@dataclass(frozen=True, eq=False)
class Design:
    """Where the process is known. Nothing here depends on its values.

    `blur` is a further variance at each centre, by which draws that matter less are let off. `is_smooth` rules out
    any nugget to speak of.
    """

    kernel: Kernel
    centres: Array
    has_trend: bool
    blur: Array | None = None
    is_smooth: bool = False

    @cached_property
    def warped(self) -> Array:
        return self.kernel.warped(self.centres)

    @cached_property
    def covariances(self) -> tuple[Array, Array]:
        covariances, falls = self.kernel(self.warped, self.warped)
        return covariances if self.blur is None else covariances + np.diag(self.blur), falls

    @cached_property
    def regression(self) -> tuple[Array, Array]:
        """An orthonormal basis of the trend at the centres, and the matrix that gives its coefficients from values."""
        if not self.has_trend:
            return np.zeros((len(self.centres), 0)), np.zeros((1 + self.centres.shape[1], len(self.centres)))
        middle = self.centres.mean(axis=0)
        left, values, right = np.linalg.svd(with_constant(self.centres - middle), full_matrices=False)
        kept = values > 1e-9 * values[0]  # a parameter that is fixed has no slope
        coefficients = (right[kept].T / values[kept]) @ left[:, kept].T
        coefficients[0] -= middle @ coefficients[1:]
        return left[:, kept], coefficients

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The variances and axes of the process among the combinations of centres in which the trend cancels."""
        basis, covariance = self.regression[0], self.covariances[0]
        carried = covariance @ basis
        # The trend's directions get the eigenvalue -1, and so come first.
        across = basis @ (carried - basis @ (basis.T @ carried - np.eye(basis.shape[1])) / 2).T
        variances, axes = eigh(covariance - across - across.T, driver="evd", overwrite_a=True, check_finite=False)
        return np.maximum(variances[basis.shape[1] :], 0), axes[:, basis.shape[1] :]

    def fitted(self, values: Array) -> Fitted:
        """By maximum likelihood."""
        variances, axes = self.spectrum
        if not len(variances):
            return Fitted(np.full(values.shape[1], NUGGETS[0]), np.ones(values.shape[1]), np.zeros(values.shape[1]))
        totals = variances + NUGGETS[:, None]
        squares = np.maximum((1 / totals) @ (axes.T @ values) ** 2 / len(variances), 1e-30)
        deviances = len(variances) * np.log(squares) + np.log(totals).sum(axis=1)[:, None]
        # A nugget must earn its place: while the draws cannot tell, the model is taken to be smooth.
        penalised = deviances + np.linspace(0, 4, len(NUGGETS))[:, None]
        penalised[self.is_smooth & (NUGGETS > SMOOTH)] = np.inf
        best, outputs = penalised.argmin(axis=0), np.arange(values.shape[1])
        return Fitted(NUGGETS[best], np.sqrt(squares[best, outputs]), deviances[best, outputs])

    def best_nuggets(self, values: Array, witnesses: Indices) -> Array:
        """Those that predict the witnesses best. A network's residuals are too small at the other draws to go by."""
        variances, axes = self.spectrum
        on_axes, rows, misses = axes.T @ values, axes[witnesses], []
        for nugget in (nuggets := AROUND_NETWORK):
            precisions = 1 / (variances + nugget)
            # In a mean of roots, the large errors far from any estimate do not hide the small ones near it.
            misses.append(np.sqrt(np.abs(rows * precisions @ on_axes) / (rows**2 @ precisions)[:, None]).mean(axis=0))
        # Of those that do about as well, the largest follows the roughness least, and so has the better slopes.
        is_alike = (misses <= ALIKE * np.min(misses, axis=0)) & (nuggets[:, None] < nuggets[-1])
        return np.maximum(np.max(is_alike * nuggets[:, None], axis=0), nuggets[np.argmin(misses, axis=0)])

    def through(self, values: Array, nuggets: Array) -> "Process":
        variances, axes = self.spectrum
        weights = axes @ (axes.T @ values / (variances[:, None] + nuggets))
        return Process(self, weights, self.regression[1] @ (values - self.covariances[0] @ weights), nuggets)

    def loadings(self, points: Array, with_slopes: bool = True) -> "Loadings":
        """How the errors of the level, and then of the slopes, at these points are tied to the centres."""
        count, warped = points.shape[1], self.kernel.warped(points)
        covariances, falls = self.kernel(warped, self.warped)
        shared, terms = covariances[:, None], with_constant(points)[:, None]
        if with_slopes:
            tilts = falls[:, None] * (self.warped.T - warped[:, :, None]) * self.kernel.slopes(points)[:, :, None]
            shared = np.concatenate([shared, tilts], axis=1)
            terms = np.concatenate([terms, np.broadcast_to(np.eye(count + 1)[1:], (len(points), count, count + 1))], 1)
        left = shared - terms @ self._carried
        axes = self.spectrum[1]
        on_axes = (left.reshape(-1, len(axes)) @ axes).reshape(*left.shape[:2], -1)
        return Loadings(points, terms, shared @ self.regression[1].T, on_axes)

    def unknown(self, at: "Loadings", nugget: float) -> Array:
        """The covariance of the level and the slopes at each point, for an output of size one."""
        prior = np.column_stack([np.ones(len(at.points)), self.kernel.slopes(at.points) ** 2])
        prior[:, 1:] *= self.kernel.slope_variance
        size = at.terms.shape[1]
        crossed = (at.terms @ self._trend_covariance(nugget) / 2 - at.with_trend) @ at.terms.swapaxes(1, 2)
        explained = (at.on_axes / (self.spectrum[0] + nugget)) @ at.on_axes.swapaxes(1, 2)
        return prior[:, :size, None] * np.eye(size) + crossed + crossed.swapaxes(1, 2) - explained

    def shared(self, at: "Loadings", others: "Loadings", nugget: float) -> Array:
        """The covariance of those errors with that of the level at each of `others`, as [point, term, other]."""
        warped, other = self.kernel.warped(at.points), self.kernel.warped(others.points)
        covariances, falls = self.kernel(warped, other)
        tilts = falls[:, None] * (other.T - warped[:, :, None]) * self.kernel.slopes(at.points)[:, :, None]
        prior = np.concatenate([covariances[:, None], tilts], axis=1)[:, : at.terms.shape[1]]
        terms, with_trend = others.terms[:, 0], others.with_trend[:, 0]
        trend = at.terms @ (self._trend_covariance(nugget) @ terms.T - with_trend.T) - at.with_trend @ terms.T
        return prior + trend - at.on_axes @ (others.on_axes[:, 0] / (self.spectrum[0] + nugget)).T

    @cached_property
    def _carried(self) -> Array:
        return self.regression[1] @ self.covariances[0]

    def _trend_covariance(self, nugget: float) -> Array:
        coefficients = self.regression[1]
        return (self._carried + nugget * coefficients) @ coefficients.T


class Loadings(NamedTuple):
    """For the level and the slopes at some points, as [point, term, ...]: the trend's terms, the covariances with its
    coefficients, and those with the axes of the spectrum."""

    points: Array
    terms: Array
    with_trend: Array
    on_axes: Array


@dataclass(frozen=True, eq=False)
class Process:
    """The mean: kernels around the centres with `weights` as [centre, output], and a `trend` as [term, output]."""

    design: Design
    weights: Array
    trend: Array
    nuggets: Array

    def values(self, points: Array) -> Array:
        kernel = self.design.kernel
        return kernel(kernel.warped(points), self.design.warped)[0] @ self.weights + with_constant(points) @ self.trend

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values, and the slopes as [point, parameter, output]."""
        kernel, centres = self.design.kernel, self.design.warped
        warped = kernel.warped(points)
        covariances, falls = kernel(warped, centres)
        tilts = centres.T - warped[:, :, None]
        tilts *= falls[:, None]
        slopes = (tilts.reshape(-1, len(centres)) @ self.weights).reshape(*points.shape, -1)
        values = covariances @ self.weights + self.trend[0] + points @ self.trend[1:]
        return values, slopes * kernel.slopes(points)[:, :, None] + self.trend[1:]

    def left_out(self, centres: Indices) -> tuple[Array, Array]:
        """At these centres, each predicted without itself: fitted less true values, and their expected variances."""
        variances, axes = self.design.spectrum
        precisions = np.maximum(axes[centres] ** 2 @ (1 / (variances[:, None] + self.nuggets)), 1e-12)
        return -self.weights[centres] / precisions, 1 / precisions


def with_constant(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])
