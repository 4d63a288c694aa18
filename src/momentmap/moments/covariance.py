"""The sampling covariance of statistics, by clustered influence functions or by a cluster bootstrap."""

from collections.abc import Iterable, Sequence
from math import sqrt

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import MomentmapError
from momentmap.moments.dependence import Dependence
from momentmap.moments.formulas import Formula
from momentmap.moments.rows import Rows
from momentmap.moments.sample import Sample, unlagged
from momentmap.moments.statistics import Statistic
from momentmap.moments.weighted import average, group_averages

MOST_ROUNDS = 100_000
CANCELLED = 1e-10  # a cluster's sum this small beside its terms is rounding error


def bootstrap(sample: Sample, statistics: Sequence[Statistic], dependence: Dependence, rounds: int, seed: int) -> Array:
    """The statistics on `rounds` draws of whole clusters, with replacement. Shape (rounds, statistics).

    Drawing a cluster twice is doubling its weight, so nothing is copied, and lags and sort orders are found once.
    """
    if not (isinstance(rounds, int | np.integer) and 2 <= rounds <= MOST_ROUNDS):
        raise MomentmapError(f"Cannot bootstrap {rounds!r} rounds. Give a whole number from 2 to {MOST_ROUNDS:,}.")
    generator = np.random.default_rng(seed)
    draws = np.empty((rounds, len(statistics)))
    for draw in draws:
        resampled = sample.reweighted(dependence.resampled(generator))
        draw[:] = [resampled.measure(statistic) for statistic in statistics]
    return draws


class Influence:
    """Each cell's share of a statistic's sampling error. With one way of clustering, the cells are the clusters.

    The covariance of two statistics follows from the products of their shares, whatever rows each uses.
    """

    def __init__(self, sample: Sample, dependence: Dependence) -> None:
        if sample.within and not dependence.nests(sample.variables.codes("unit")):
            raise MomentmapError(
                "After the within transformation, influence functions need each unit to lie in one cluster. Cluster "
                "by unit or by a group of units, or use covariance='bootstrap'."
            )
        self._sample = sample
        self._dependence = dependence
        self._limit_shares: dict[Formula, Array] = {}

    def shares(self, statistics: Iterable[Statistic]) -> list[Array]:
        """As `Dependence.shares`, with a column for each statistic."""
        shares, occupied = [], []
        for statistic in statistics:
            rows = self._sample.rows(statistic)
            shares.append(self._shares(statistic, rows))
            occupied.append(self._dependence.occupied(rows.kept))
        return self._dependence.shares_of_sums(np.column_stack(shares), occupied)

    def _shares(self, statistic: Statistic, rows: Rows) -> Array:
        sample = self._sample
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
        shares = self._dependence.sums(terms, kept)
        return np.where(np.abs(shares).sum() <= CANCELLED * np.abs(terms).sum(), 0.0, shares)

    def _added_back_mean(self, formula: Formula) -> Array:
        """Demeaning gives every unit the same average, so a level's error lies in the mean that is added back."""
        sample = self._sample
        values = np.clip(sample.variables[formula], *sample.limits(formula))
        present = sample.variables.present(formula)
        values, weight = values[present], None if sample.weight is None else sample.weight[present]
        # The rest of a row's deviation is in the demeaned variable, where it has been counted.
        unit_means = group_averages(values, sample.variables.codes("unit")[present], weight)
        return self._summed(unit_means - average(values, weight), present)

    def _shares_of_limits(self, formula: Formula) -> Array:
        """The shares of the two winsorising limits, which are estimates too. Shape (2, cells)."""
        sample = self._sample
        assert sample.winsorise is not None
        if formula not in self._limit_shares:
            probabilities, combination = sample.winsorise.limits()
            distribution, present = sample.distribution(formula), sample.variables.present(formula)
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
        """The root of (n - 1) / (n - k), as in Stata. k omits fixed effects nested in clusters."""
        spanning = [codes for codes in rows.groups if not self._dependence.nests(codes, rows.kept)]
        effects = sum(np.count_nonzero(np.bincount(codes)) - 1 for codes in spanning)
        freedom = len(rows) - 1 - statistic.slope_count() - effects
        return sqrt((len(rows) - 1) / freedom) if freedom >= 1 else np.nan
