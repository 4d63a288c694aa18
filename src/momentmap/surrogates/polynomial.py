"""Weighted least squares on a polynomial, which most surrogates come down to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from momentmap.core.arrays import Array, Indices, smallest
from momentmap.core.errors import MomentmapError
from momentmap.surrogates.base import HELD_OUT, STARTS
from momentmap.surrogates.monomials import Monomials, monomials
from momentmap.surrogates.scales import LogScale, Warp

ILL_CONDITIONED = 1e-5  # the smallest Cholesky pivot, over the largest, at which normal equations keep their digits


@dataclass(frozen=True)
class Basis:
    """Monomials of the warped parameters, centred and whitened. Whitening changes no fit, only its rounding."""

    terms: Monomials
    warp: Warp
    centre: Array
    whitening: Array

    @classmethod
    def around(cls, points: Array, order: int, warp: Warp) -> Self:
        terms = monomials(points.shape[1], order)
        if len(points) <= terms.count:
            raise MomentmapError(
                f"A polynomial of order {order} in {points.shape[1]} parameters needs over {terms.count:,} usable "
                f"draws, and there are {len(points):,}. Simulate more, or choose a lower order."
            )
        warped, _ = warp(points)
        centre = warped.mean(axis=0)
        variances, axes = np.linalg.eigh((warped - centre).T @ (warped - centre) / len(points))
        # Draws on a grid can all share one parameter's value; that direction is then left unscaled.
        return cls(terms, warp, centre, axes / np.sqrt(np.where(variances > 1e-12, variances, 1.0)))

    def at(self, points: Array) -> Array:
        """[term, point]."""
        return self.at_warped(self.warp(points)[0])

    def at_warped(self, warped: Array) -> Array:
        return self.terms.at(self.whitening.T @ (warped - self.centre).T)


@dataclass(frozen=True)
class Polynomial:
    """A `MomentMap`. `coefficients` are [term, moment], on the moments' fitted scale."""

    basis: Basis
    coefficients: Array
    scale: LogScale

    @cached_property
    def _slopes(self) -> Array:
        return self.basis.terms.differentiate(self.coefficients) @ self.basis.whitening.T

    def __call__(self, points: Array) -> tuple[Array, Array]:
        warped, stretch = self.basis.warp(points)
        terms, slopes = self.basis.at_warped(warped).T, self._slopes
        values, outer = self.scale.backward(terms @ self.coefficients)
        inner = (terms[:, : len(slopes)] @ slopes.reshape(len(slopes), -1)).reshape(len(points), *slopes.shape[1:])
        return values, outer[:, :, None] * inner * stretch[:, None, :]


@dataclass(frozen=True)
class PolynomialFit:
    """A `Fit`. `inverse_root` is the matrix C for which C'C inverts the weighted cross-products of the terms."""

    map: Polynomial
    points: Array
    values: Array
    weights: Array
    inverse_root: Array

    @classmethod
    def of(cls, points: Array, values: Array, weights: Array, order: int, warp: Warp, scale: LogScale) -> Self:
        """The draws come nearest first."""
        basis, roots = Basis.around(points, order, warp), np.sqrt(weights)
        design, scaled = basis.at(points), scale.forward(values)
        design *= roots
        inverse_root = _inverse_root(design)
        # Fitting gaps from the nearest draw keeps a constant moment exactly constant.
        coefficients = inverse_root.T @ (inverse_root @ (design @ ((scaled - scaled[0]) * roots[:, None])))
        coefficients[0] += scaled[0]
        return cls(Polynomial(basis, coefficients, scale), points, values, weights, inverse_root)

    @property
    def starts(self) -> Array:
        return self.points[:STARTS]

    @property
    def shortage(self) -> str:
        terms, effective = self.map.basis.terms.count, self.weights.sum() ** 2 / (self.weights @ self.weights)
        if len(self.inverse_root) == terms and effective >= terms / 10:
            return ""
        return (
            f"Too few draws nearby: the weights leave {effective:.3g} effective draws, which determine "
            f"{len(self.inverse_root)} of the polynomial's {terms} terms. Lower k or the order, or simulate more."
        )

    def held_out_errors(self, point: Array) -> Array:
        return self.errors_at(self.neighbours(point), point)

    def neighbours(self, point: Array) -> Indices:
        """Of the draws that count most, those nearest to `point`."""
        return smallest(np.sum((self.points[: 3 * HELD_OUT] - point) ** 2, axis=1), HELD_OUT)

    def errors_at(self, rows: Indices, point: Array) -> Array:
        """Leave-one-out errors. One in logs counts as it would at `point`, whatever that draw's own size."""
        scale = self.map.scale
        fitted = self.map.basis.at(np.vstack([point, self.points[rows]])).T @ self.map.coefficients
        return (fitted[1:] - scale.forward(self.values[rows])) * self.inflation(rows) * scale.backward(fitted[0])[1]

    def inflation(self, rows: Indices) -> Array:
        """1 / (1 - leverage), as a column: by how much a residual grows when its draw is left out."""
        leverages = self.weights[rows] * np.sum((self.inverse_root @ self.map.basis.at(self.points[rows])) ** 2, axis=0)
        return 1 / np.maximum(1 - leverages, 1e-6)[:, None]


def _inverse_root(design: Array) -> Array:
    """From [term, draw]. It has a row for each direction that the draws determine."""
    products = design @ design.T
    sizes = np.sqrt(np.maximum(np.diag(products), np.finfo(float).tiny))
    try:
        root = cholesky(products / np.outer(sizes, sizes), lower=True, check_finite=False)
        if np.diag(root).min() > ILL_CONDITIONED:
            return solve_triangular(root, np.diag(1 / sizes), lower=True, check_finite=False)
    except LinAlgError:
        pass
    _, values, directions = np.linalg.svd(np.linalg.qr(design.T / sizes, mode="r"))
    seen = values > 1e-7 * values[0]
    return directions[seen] / values[seen, None] / sizes
