"""Weighted averages and quantiles. A weight of None counts every row alike, and costs nothing."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from momentmap.core.arrays import Array, Indices

ROUNDING = 1e-12  # a spread this small beside the level is rounding error


def average(values: Array, weight: Array | None) -> float:
    return float(values.sum() / len(values) if weight is None else values @ weight / weight.sum())


def average_product(first: Array, second: Array, weight: Array | None) -> float:
    return float(first @ second / len(first) if weight is None else (first * weight) @ second / weight.sum())


class Groups:
    """Rows in groups, by their codes. Where each group's rows are together, sums take a much faster path."""

    def __init__(self, codes: Indices, weight: Array | None) -> None:
        self._codes, self._weight = codes, weight
        is_sorted = len(codes) > 0 and (codes[1:] >= codes[:-1]).all()
        self._starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]]) if is_sorted else None
        self._counts = np.bincount(codes) if self._starts is None else np.diff(self._starts, append=len(codes))
        sizes = self._counts if weight is None else self._totals(weight)
        self._sizes = np.where(sizes > 0, sizes, 1)

    def averages(self, values: Array) -> Array:
        """For each row, the average of its group."""
        means = self._totals(values if self._weight is None else values * self._weight) / self._sizes
        return means[self._codes] if self._starts is None else means.repeat(self._counts)

    def _totals(self, values: Array) -> np.ndarray:
        return np.bincount(self._codes, values) if self._starts is None else np.add.reduceat(values, self._starts)


def group_averages(values: Array, codes: Indices, weight: Array | None) -> Array:
    return Groups(codes, weight).averages(values)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Values in rising order, with their weights."""

    values: Array
    weight: Array | None

    def quantile(self, probability: float) -> float:
        """The inverse of the distribution function, averaged where that is flat.

        This is Stata's definition. Under it a weight of two is the same as a repeated row.
        """
        total = self._cumulative[-1]
        mass, slack = probability * total, ROUNDING * total
        ends = np.searchsorted(self._cumulative, np.clip([mass - slack, mass + slack], slack, total - slack))
        return float(self.values[ends].mean())

    def influence(self, probability: float, values: Array) -> Array:
        """The influence of each of `values` on a quantile q: (F(q) - 1{value <= q}) / density(q).

        One over the density is the slope of the quantile function over Hall and Sheather's bandwidth. It is zero
        inside a mass point, where the quantile has no sampling error.
        """
        normal = NormalDist()
        z = normal.inv_cdf(probability)
        bandwidth = (1.5 * (1.96 * normal.pdf(z)) ** 2 / (2 * z**2 + 1) / len(self.values)) ** (1 / 3)
        low, high = max(probability - bandwidth, 0), min(probability + bandwidth, 1)
        slope = (self.quantile(high) - self.quantile(low)) / (high - low)
        quantile = self.quantile(probability)
        share = self._cumulative[np.searchsorted(self.values, quantile, side="right") - 1] / self._cumulative[-1]
        return (share - (values <= quantile)) * slope

    @cached_property
    def _cumulative(self) -> Array:
        return np.arange(1.0, len(self.values) + 1) if self.weight is None else np.cumsum(self.weight)
