"""The paper's surrogate, with a Tobit regression for each targeted moment that piles up at its lowest value."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr

from momentmap.core.arrays import Array, Mask
from momentmap.core.draws import Draws
from momentmap.surrogates.base import Anchor, Decay, Fit, Focus, require_settings
from momentmap.surrogates.paper import Paper
from momentmap.surrogates.patched import PatchedFit
from momentmap.surrogates.polynomial import Polynomial
from momentmap.surrogates.scales import LogScale

AT_FLOOR = 1e-4  # of a moment's spread: a simulated mean of rare events is seldom exactly zero
PILE = 0.01  # the share of draws at the floor from which a moment counts as censored
MOST_STEPS = 50


@dataclass(frozen=True)
class Tobit:
    """For moments such as equity issuance that are zero in a whole region.

    Attributes:
        order: Of the polynomial.
        k: As for `Paper`.
    """

    order: int = 3
    k: Decay = 2.0

    refits: ClassVar[int] = 0

    def __post_init__(self) -> None:
        require_settings(self.order, self.k)

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> Fit:
        base = Paper(self.order, self.k).fit(draws, focus, anchor)
        floors = draws.extremes[0]
        at_floor = base.values <= floors + AT_FLOOR * draws.spreads
        censored = (at_floor.sum(axis=0) > max(PILE * len(draws), 1)) & ~at_floor.all(axis=0)
        columns = focus.columns[censored[focus.columns]]
        if not len(columns):
            return base
        # On these terms, orthonormal under the weights, Newton's equations are well conditioned.
        terms = base.inverse_root @ base.map.basis.at(base.points)
        fits = [_latent(terms, base.values[:, c] - floors[c], at_floor[:, c], base.weights) for c in columns]
        coefficients = base.inverse_root.T @ np.column_stack([slopes for slopes, _ in fits])
        latent = Polynomial(base.map.basis, coefficients, LogScale.none(len(columns)))
        return PatchedFit(base, columns, _Censored(latent, np.array([noise for _, noise in fits]), floors[columns]))


@dataclass(frozen=True)
class _Censored:
    """floor + E[max(latent + noise * N(0, 1), 0)], which is smooth in the parameters."""

    latent: Polynomial
    noise: Array
    floors: Array

    def __call__(self, points: Array) -> tuple[Array, Array]:
        means, slopes = self.latent(points)
        above = ndtr(means / self.noise)
        values = above * means + self.noise * np.exp(_log_density(means / self.noise))
        return self.floors + values, above[:, :, None] * slopes


def _latent(terms: Array, excess: Array, censored: Mask, weights: Array) -> tuple[Array, float]:
    """Maximum likelihood by Newton's method in (coefficients, 1) / noise, where it is concave (Olsen 1978)."""
    least_squares = terms @ (weights * excess)
    size = np.sqrt(np.average(excess**2, weights=weights))
    noise = np.sqrt(np.average((excess - least_squares @ terms) ** 2, weights=weights)) + 1e-6 * size
    design = np.vstack([-terms, np.where(censored, 0.0, excess / size)])
    seen = weights[~censored].sum()

    def likelihood(guess: Array) -> float:
        index = guess @ design
        return float(weights @ np.where(censored, log_ndtr(index), -(index**2) / 2) + seen * np.log(guess[-1]))

    guess = np.append(least_squares, size) / noise
    for _ in range(MOST_STEPS):
        index = guess @ design
        mills = np.exp(_log_density(index) - log_ndtr(index))
        gradient = design @ (weights * np.where(censored, mills, -index))
        weighted = design * np.sqrt(weights * np.where(censored, np.clip(mills * (mills + index), 0, 1), 1.0))
        curvature = weighted @ weighted.T
        gradient[-1] += seen / guess[-1]
        curvature[-1, -1] += seen / guess[-1] ** 2
        step, current = np.linalg.lstsq(curvature, gradient, rcond=1e-14)[0], likelihood(guess)
        if not step @ gradient > 1e-8 * weights.sum():
            break
        while guess[-1] + step[-1] <= 0 or likelihood(guess + step) < current:
            step /= 2
        guess = guess + step
    return guess[:-1] * size / guess[-1], float(size / guess[-1])


def _log_density(index: Array) -> Array:
    return -(index**2 + np.log(2 * np.pi)) / 2
