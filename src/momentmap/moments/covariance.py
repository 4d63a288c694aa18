"""The sampling covariance of statistics, by clustered influence functions or by a cluster bootstrap."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.moments.formulas import Formula
from momentmap.moments.panel import Panel
from momentmap.moments.rows import Rows
from momentmap.moments.sample import Sample, unlagged
from momentmap.moments.statistics import Statistic
from momentmap.moments.weighted import average

MOST_ROUNDS = 100_000
CANCELLED = 1e-10  # a cluster's sum this small beside its terms is rounding error


def cluster_codes(panel: Panel) -> Indices:
    """The cluster of each row, numbered from zero."""
    return panel.codes("unit") if panel.cluster is None else np.unique(panel.cluster, return_inverse=True)[1]


def bootstrap(sample: Sample, statistics: Sequence[Statistic], clusters: Indices, rounds: int, seed: int) -> Array:
    """The statistics on `rounds` draws of whole clusters, with replacement. Shape (rounds, statistics).

    Drawing a cluster twice is doubling its weight, so nothing is copied, and lags and sort orders are found once.
    """
    if not (isinstance(rounds, int | np.integer) and 2 <= rounds <= MOST_ROUNDS):
        raise MomentmapError(f"Cannot bootstrap {rounds!r} rounds. Give a whole number from 2 to {MOST_ROUNDS:,}.")
    generator = np.random.default_rng(seed)
    size = clusters.max() + 1
    draws = np.empty((rounds, len(statistics)))
    for draw in draws:
        counts = np.bincount(generator.integers(size, size=size), minlength=size).astype(np.float64)
        resampled = sample.reweighted(counts[clusters])
        draw[:] = [resampled.measure(statistic) for statistic in statistics]
    return draws


class Influence:
    """Each cluster's share of a statistic's sampling error.

    The covariance of two statistics is the sum over clusters of the product of their shares, whatever rows each uses.
    """

    def __init__(self, sample: Sample, clusters: Indices) -> None:
        if sample.within and not _nested(sample.variables.codes("unit"), clusters):
            raise MomentmapError(
                "After the within transformation, influence functions need each unit to lie in one cluster. Cluster "
                "by unit or by a group of units, or use covariance='bootstrap'."
            )
        self._sample = sample
        self._clusters = clusters
        self._cluster_count = clusters.max() + 1
        self._limit_shares: dict[Formula, Array] = {}

    def shares(self, statistic: Statistic) -> Array:
        sample = self._sample
        rows = sample.rows(statistic)
        with np.errstate(all="ignore"):
            shares = self._summed(statistic.influence(rows), rows.kept)
            treated = [unlagged(formula) for formula in statistic.formulas()]
            if statistic.is_treated and sample.within:
                for formula, slope in zip(treated, statistic.shift_slopes(rows), strict=True):
                    if slope:
                        shares += slope * self._added_back_mean(formula)
            if statistic.is_treated and sample.winsorise is not None:
                for formula in dict.fromkeys(treated):
                    shares += self._limit_slopes(statistic, formula) @ self._shares_of_limits(formula)
        return shares * self._small_sample_factor(statistic, rows)

    def _summed(self, influence: Array, kept: Mask | slice) -> Array:
        weight = self._sample.weight
        terms = influence / len(influence) if weight is None else influence * weight[kept] / weight[kept].sum()
        shares = np.bincount(self._clusters[kept], terms, minlength=self._cluster_count)
        return np.where(np.abs(shares).sum() <= CANCELLED * np.abs(terms).sum(), 0.0, shares)

    def _added_back_mean(self, formula: Formula) -> Array:
        """Demeaning gives every unit the same average, so a level's error lies in the mean that is added back."""
        sample = self._sample
        values = np.clip(sample.variables[formula], *sample.limits(formula))
        present = ~np.isnan(values)
        mean = average(values[present], None if sample.weight is None else sample.weight[present])
        return self._summed(values[present] - mean, present)

    def _shares_of_limits(self, formula: Formula) -> Array:
        """The shares of the two winsorising limits, which are estimates too. Shape (2, clusters)."""
        sample = self._sample
        assert sample.winsorise is not None
        if formula not in self._limit_shares:
            probabilities, combination = sample.winsorise.limits()
            distribution, present = sample.distribution(formula), ~np.isnan(sample.variables[formula])
            values = sample.variables[formula][present]
            quantiles = [self._summed(distribution.influence(p, values), present) for p in probabilities]
            self._limit_shares[formula] = combination @ quantiles
        return self._limit_shares[formula]

    def _limit_slopes(self, statistic: Statistic, formula: Formula) -> Array:
        """The slope of a statistic in each winsorising limit of one of its variables.

        The step is the limit's standard error. Over a much smaller one, a quantile would move with a single row.
        """
        sample = self._sample
        limits, values = sample.limits(formula), sample.variables[formula]
        steps = np.linalg.norm(self._shares_of_limits(formula), axis=1)
        slopes, value = np.zeros(2), sample.measure(statistic)
        for side, binds in enumerate([(values < limits[0]).any(), (values > limits[1]).any()]):
            if binds and steps[side] > 0:
                moved = sample.with_limits(formula, limits + np.diag(steps)[side])
                slopes[side] = (moved.measure(statistic) - value) / steps[side]
        return slopes

    def _small_sample_factor(self, statistic: Statistic, rows: Rows) -> float:
        """The root of G / (G - 1) * (n - 1) / (n - k), as in Stata. k omits fixed effects nested in clusters."""
        clusters = self._clusters[rows.kept]
        cluster_count = _distinct(clusters)
        effects = sum(_distinct(codes) - 1 for codes in rows.groups if not _nested(codes, clusters))
        freedom = len(rows) - 1 - statistic.slope_count() - effects
        if cluster_count < 2 or freedom < 1:
            return np.nan
        return sqrt(cluster_count / (cluster_count - 1) * (len(rows) - 1) / freedom)


def _distinct(codes: Indices) -> int:
    return int(np.count_nonzero(np.bincount(codes)))


def _nested(groups: Indices, clusters: Indices) -> bool:
    """Whether every group lies inside one cluster."""
    home = np.zeros(groups.max() + 1, dtype=np.intp)
    home[groups] = clusters
    return bool(np.array_equal(home[groups], clusters))
