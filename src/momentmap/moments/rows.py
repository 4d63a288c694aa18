"""The rows that one statistic uses, and the least squares on them that several statistics share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import SINGULAR
from momentmap.moments.panel import Panel
from momentmap.moments.series import Series
from momentmap.moments.weighted import ROUNDING, Groups, average, average_product

MOST_SWEEPS = 10_000


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a panel in which all of a statistic's variables are present.

    Attributes:
        values: An array for each variable.
        groups: The codes of each fixed effect.
        weight: The rows' weights, or None.
        kept: Which of the panel's rows these are.
        fits: Models that were fitted to them, each for several statistics.
    """

    values: list[Array]
    groups: list[Indices]
    weight: Array | None
    kept: Mask | slice
    panel: Panel
    fits: dict[object, Any] = field(default_factory=dict)
    _series: dict[int, Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values[0])

    @cached_property
    def means(self) -> list[float]:
        return [average(values, self.weight) for values in self.values]

    @cached_property
    def deviations(self) -> list[Array]:
        """Each variable less its mean and its fixed effects; exactly zero where only rounding error is left."""
        deviations = []
        for values, mean in zip(self.values, self.means, strict=True):
            deviation = values - mean
            size = mean**2
            if self.groups:
                size += self.product(deviation, deviation)
                deviation = self._absorb(deviation, size)
            # Several fixed effects are removed by iteration, which leaves more than rounding error behind.
            noise = ROUNDING if len(self.groups) < 2 else 1e4 * ROUNDING
            is_constant = self.product(deviation, deviation) <= noise**2 * size < np.inf
            deviations.append(np.zeros(len(self)) if is_constant else deviation)
        return deviations

    def product(self, first: Array, second: Array) -> float:
        """The average of first * second."""
        return average_product(first, second, self.weight)

    @cached_property
    def precision(self) -> Array:
        """The inverse covariance of the regressors, which are all variables but the first; NaN if it is singular."""
        regressors = self.deviations[1:]
        covariance = np.array([[self.product(first, second) for first in regressors] for second in regressors])
        scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        correlation = covariance / scale
        if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < SINGULAR:
            return np.full_like(covariance, np.nan)
        return np.linalg.inv(correlation) / scale

    @cached_property
    def slopes(self) -> Array:
        outcome, *regressors = self.deviations
        return self.precision @ [self.product(outcome, regressor) for regressor in regressors]

    @cached_property
    def residuals(self) -> Array:
        outcome, *regressors = self.deviations
        residuals = outcome
        for slope, regressor in zip(self.slopes, regressors, strict=True):
            residuals = residuals - slope * regressor
        is_exact = self.product(residuals, residuals) <= ROUNDING**2 * self.product(outcome, outcome)
        return np.zeros(len(self)) if is_exact else residuals

    def series(self, order: int) -> Series:
        """The regression of the first variable on a polynomial in the others."""
        if order not in self._series:
            self._series[order] = Series(self.values[0], self.means[1:], self.deviations[1:], self.weight, order)
        return self._series[order]

    @cached_property
    def _effects(self) -> list[Groups]:
        return [Groups(codes, self.weight) for codes in self.groups]

    def _absorb(self, values: Array, size: float) -> Array:
        """Remove the fixed effects by subtracting the averages of each in turn, until none is left."""
        for _ in range(MOST_SWEEPS):
            start = values
            for effect in self._effects:
                values = values - effect.averages(values)
            if len(self.groups) == 1 or not self.product(values - start, values - start) > ROUNDING**2 * size:
                return values
        raise MomentmapError(
            f"The fixed effects were not removed in {MOST_SWEEPS:,} sweeps, because their groups barely overlap. "
            "Use fewer fixed effects."
        )
