"""A polynomial over the whole box, for the moments that one fits better than the network does."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from momentmap.core.arrays import Array, Mask
from momentmap.surrogates.monomials import Monomials, monomials

MOST_ORDER = 12
MOST_TERMS = 400  # of an order above two
MOST_DRAWS = 4_000
DRAWS_PER_TERM = 1.5
EXACT = 1e-11  # of a moment's spread: rounding


@dataclass(frozen=True, eq=False)
class Trend:
    """`coefficients` are [term, output], for the monomials of 2 x - 1 up to `order`."""

    parameters: int
    order: int
    coefficients: Array

    @classmethod
    def fitted(cls, points: Array, values: Array, held_out: Mask, chances: Array) -> tuple[Self, Array]:
        """Least squares, each output at the order that does best on the held-out draws; and its mean error there."""
        count, seen = points.shape[1], np.flatnonzero(~held_out)
        seen = np.random.default_rng(0).permutation(seen)[:MOST_DRAWS]
        affordable = [
            order
            for order in range(2, MOST_ORDER + 1)
            if comb(count + order, order) <= min(len(seen) / DRAWS_PER_TERM, MOST_TERMS * (3 if order == 2 else 1))
        ] or [1]
        for highest in dict.fromkeys([affordable[0], affordable[-1]]):  # a quadratic model needs no more than the first
            terms = monomials(count, highest)
            fits = _nested_fits(terms.at(2 * points[seen].T - 1).T, values[seen], count, highest)
            misses = np.abs(terms.at(2 * points[held_out].T - 1).T @ fits - values[held_out])
            errors = np.maximum(np.average(misses, axis=1, weights=chances[held_out]), EXACT)
            if errors.min(axis=0).max() <= EXACT:
                break
        orders, outputs = errors.argmin(axis=0), np.arange(values.shape[1])
        return cls(count, highest, fits[orders, :, outputs].T), errors[orders, outputs]

    def only(self, outputs: Mask) -> "Trend":
        """The same for these outputs, at the least order that they need."""
        coefficients = self.coefficients[:, outputs]
        sizes = [comb(self.parameters + order, order) for order in range(1, self.order + 1)]
        needed = next(place for place, size in enumerate(sizes) if not coefficients[size:].any())
        return Trend(self.parameters, needed + 1, np.ascontiguousarray(coefficients[: sizes[needed]]))

    def values(self, points: Array) -> Array:
        return self._terms.at(2 * points.T - 1).T @ self.coefficients

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values, and the slopes as [point, parameter, output]."""
        terms = self._terms.at(2 * points.T - 1).T
        slopes = terms[:, : len(self._slopes)] @ self._slopes
        return terms @ self.coefficients, slopes.reshape(len(points), self.parameters, -1)

    @property
    def _terms(self) -> Monomials:
        return monomials(self.parameters, self.order)

    @cached_property
    def _slopes(self) -> Array:
        slopes = 2 * self._terms.differentiate(self.coefficients).transpose(0, 2, 1)
        return slopes.reshape(len(slopes), -1)


def _nested_fits(design: Array, values: Array, parameters: int, highest: int) -> Array:
    """[order, term, output], from order zero up. One factorisation serves all, since terms come in order of degree."""
    kept = np.arange(design.shape[1])
    while True:
        triangle = np.asarray(np.linalg.qr(np.hstack([design[:, kept], values]), mode="r"))
        pivots = np.abs(np.diag(triangle)[: len(kept)])
        # On a grid of k values, the k-th power of a parameter repeats the lower ones.
        if (determined := pivots > 1e-7 * pivots[0]).all():
            break
        kept = kept[determined]
    fits = np.zeros((highest + 1, design.shape[1], values.shape[1]))
    for order in range(highest + 1):
        size = np.count_nonzero(kept < comb(parameters + order, order))
        fits[order, kept[:size]] = solve_triangular(triangle[:size, :size], triangle[:size, len(kept) :])
    return fits
