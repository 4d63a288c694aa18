"""Age profiles from repeated cross-sections, free of cohort and year effects (Deaton and Paxson 1994)."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.rows import Rows
from momentmap.moments.statistics import Statistic

SPAN = 3  # years in an age group, in a cohort, and between two waves


@dataclass(frozen=True)
class AgeProfile(Statistic):
    """The mean of a variable at ages `age` to `age + 2`, for the average cohort in a normal year.

    The variable is regressed on age groups from `youngest` to `oldest`, cohorts and years. Any trend can be moved among
    the three, so the year effects are made to have no mean and no trend. With one wave this is the age group's mean.
    """

    of: str
    age: int
    youngest: int
    oldest: int

    is_level = True

    def formulas(self) -> tuple[Formula, ...]:
        return parse(self.of), parse("age"), parse("time")

    def describe(self) -> str:
        return (
            f"mean of {self.formulas()[0].text} at ages {self.age} to {self.age + SPAN - 1}, without the cohort and "
            f"year effects of ages {self.youngest} to {self.oldest}"
        )

    def evaluate(self, rows: Rows) -> float:
        fit = self._fit(rows)
        return nan if fit is None else fit.value

    def influence(self, rows: Rows) -> Array:
        fit = self._fit(rows)
        assert fit is not None
        residuals = rows.values[0][fit.used] - fit.fitted[fit.cell]
        influence = np.zeros(len(rows))
        # The second term is there because the mix of cohorts that is averaged over is a sample too.
        influence[fit.used] = (fit.leverage[fit.cell] * residuals + fit.cohort_effect[fit.cell]) / fit.share_used
        return influence

    def _fit(self, rows: Rows) -> "_Fit | None":
        """None if the age group is empty, or the waves are too far apart to tell ages from cohorts."""
        values, ages, years = rows.values
        weights = np.ones(len(rows)) if rows.weight is None else rows.weight
        used = np.flatnonzero((self.youngest <= ages) & (ages <= self.oldest) & (weights > 0))
        groups, own = (ages[used] - self.youngest).astype(int) // SPAN, (self.age - self.youngest) // SPAN
        if own not in groups:
            return None
        waves = np.rint((years[used] - years[used].min()) / SPAN).astype(int)

        # The regressors are the same within a wave's age group, so least squares needs only the means of such cells.
        width = groups.max() + 1
        sizes = np.bincount(waves * width + groups, weights[used])
        filled = np.flatnonzero(sizes)
        cell = np.cumsum(sizes > 0)[waves * width + groups] - 1
        means, shares = np.bincount(cell, (weights * values)[used]) / sizes[filled], sizes[filled] / sizes.sum()
        by_age, by_cohort, by_year = _regressors(filled % width, filled // width, shares)
        design = np.hstack([by_age, by_cohort, by_year])
        if np.linalg.matrix_rank(design) < design.shape[1]:
            return None
        response = np.linalg.solve(design.T @ (shares[:, None] * design), design.T)
        effects, place = response @ (shares * means), np.searchsorted(np.unique(groups), own)
        cohort_effect = by_cohort @ effects[by_age.shape[1] :][: by_cohort.shape[1]]
        share_used = sizes.sum() / weights.sum()
        return _Fit(float(effects[place]), used, share_used, cell, design @ effects, response[place], cohort_effect)


class _Fit(NamedTuple):
    value: float
    used: Indices  # the rows within the range of ages
    share_used: float  # of the weight
    cell: Indices  # of each such row; the rest is by cell
    fitted: Array
    leverage: Array
    cohort_effect: Array


def _regressors(groups: Indices, waves: Indices, shares: Array) -> tuple[Array, Array, Array]:
    """Age dummies; cohort dummies less their means; and combinations of year dummies with no mean and no trend."""
    by_age, by_cohort, by_year = (codes[:, None] == np.unique(codes) for codes in (groups, waves - groups, waves))
    distinct = np.unique(waves)
    if len(distinct) == 1:
        return by_age * 1.0, np.empty((len(groups), 0)), np.empty((len(groups), 0))
    cycles = np.linalg.svd(np.vander(distinct, 2))[0][:, 2:]
    return by_age * 1.0, (by_cohort - shares @ by_cohort)[:, 1:], by_year @ cycles
