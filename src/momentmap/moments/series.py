"""Least squares of one variable on a full polynomial in others."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb, prod, sqrt

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.matrices import SINGULAR
from momentmap.moments.weighted import ROUNDING, average_product

Powers = tuple[int, ...]


@cache
def terms(variables: int, order: int) -> tuple[Powers, ...]:
    """The power of each variable in each term, by rising degree."""
    return tuple(
        tuple(map(factors.count, range(variables)))
        for degree in range(order + 1)
        for factors in combinations_with_replacement(range(variables), degree)
    )


class Series:
    """The fit is made in centred variables, whose powers are far from collinear, and expanded into the raw ones.

    Attributes:
        coefficients: By the powers of each term. NaN if the terms are collinear.
    """

    def __init__(
        self, outcome: Array, means: list[float], deviations: list[Array], weight: Array | None, order: int
    ) -> None:
        self._terms = terms(len(means), order)
        self._design = _products(deviations, self._terms)
        weighted = self._design / len(outcome) if weight is None else self._design * (weight / weight.sum())
        precision = _inverse(weighted @ self._design.T)
        centred = precision @ (weighted @ outcome)
        self._residuals = outcome - centred @ self._design
        if sqrt(average_product(self._residuals, self._residuals, weight)) <= ROUNDING * np.abs(outcome).max():
            self._residuals = np.zeros(len(outcome))
        expansion = np.array([[_share(raw, term, means) for term in self._terms] for raw in self._terms])
        self._loadings = expansion @ precision
        self.coefficients = dict(zip(self._terms, (expansion @ centred).tolist(), strict=True))

    def influence(self, powers: Powers) -> Array:
        """One coefficient's row of E[x x']^-1 x u."""
        return self.exposure(powers) * self._residuals

    def exposure(self, powers: Powers) -> Array:
        return self._loadings[self._terms.index(powers)] @ self._design


def _products(variables: list[Array], powers: tuple[Powers, ...]) -> Array:
    """[term, row]. Each term is an earlier one times a variable."""
    design = np.ones((len(powers), len(variables[0])))
    for row, term in zip(design[1:], powers[1:], strict=True):
        last = int(np.flatnonzero(term)[-1])
        earlier = (*term[:last], term[last] - 1, *term[last + 1 :])
        np.multiply(design[powers.index(earlier)], variables[last], out=row)
    return design


def _inverse(products: Array) -> Array:
    scale = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    scaled = products / scale
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < SINGULAR:
        return np.full_like(products, np.nan)
    return np.linalg.inv(scaled) / scale


def _share(raw: Powers, centred: Powers, means: list[float]) -> float:
    """The coefficient of a raw term in the binomial expansion of a centred one."""
    return prod(
        comb(whole, part) * np.power(-mean, whole - part) if part <= whole else 0.0
        for part, whole, mean in zip(raw, centred, means, strict=True)
    )
