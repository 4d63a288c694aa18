"""The panel in which each row stands as often as a bootstrap drew it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import MomentmapError
from momentmap.direct.fit import Fit
from momentmap.moments import Panel
from momentmap.moments.layout import Ragged

TRIALS = 5  # rounds, which show whether a model can use repeated rows, and how far its estimates stray
UNMOVED = 0.5  # of that: the most by which doubling every row may move an estimate
EXACT = 1e-9  # of a variable's spread


class Resample(NamedTuple):
    """`repeats` says how often each row was drawn, if it keeps its cluster in all its copies or is weighted by that."""

    panel: Panel
    repeats: Array | None = None


def refitted(fit: Fit, panel: Panel, repeats: Array | None = None) -> Fit:
    """The same estimation on another sample, from this estimate."""
    return fit.problem.model.fit(panel, fit.problem.options, fit.parameters, repeats)


@dataclass(frozen=True)
class Copier:
    """A unit that is drawn twice becomes two units. Where clusters cut across units, as blocks of periods do, each row
    is weighted by its count. A first stage in `prepare` may not look at weights, so for it the rows are repeated."""

    fit: Fit

    def resample(self, counts: Array) -> Resample:
        panel, dependence = self.fit.problem.panel, self.fit.problem.dependence
        if dependence.is_one_way and dependence.nests(panel.codes("unit")):
            return Resample(_as_new_units(panel, counts.astype(np.intp), dependence.cells))
        return _weighted(panel, counts) if self._takes_weights else _repeated(panel, counts)

    @cached_property
    def _takes_weights(self) -> bool:
        if all(stage.follows_weights for stage in self.fit.problem.model.stages):
            return True
        if not (obstacle := self._against_repeating()) or self._weighs_as_it_drops():
            return bool(obstacle)
        raise MomentmapError(
            f"These clusters cut across units, and the model's prepare or procedure does not follow the weights of a "
            f"round. Nor can its rows be repeated: {obstacle} Take lags by panel.lag of the panel's own columns; or "
            "let it use panel.weight, as panel.average does; or cluster by whole units."
        )

    def _against_repeating(self) -> str:
        problem, generator = self.fit.problem, np.random.default_rng(0)
        counts = [np.full(len(problem.panel), 2.0), *(problem.dependence.resampled(generator) for _ in range(TRIALS))]
        found, reason = [], ""
        for each in counts:
            try:
                found.append(refitted(self.fit, *_repeated(problem.panel, each)).theta)
            except MomentmapError as error:
                reason = str(error)
                if not found:
                    break
        if len(found) < TRIALS - 1:
            return reason
        is_moved = np.abs(found[0] - self.fit.theta) > UNMOVED * np.std(found[1:], axis=0) + EXACT * problem.space.width
        return "doubling each moves the estimate, as if rows were matched by position." if is_moved.any() else ""

    def _weighs_as_it_drops(self) -> bool:
        """Whether a weight of zero on the last periods gives the estimate that is found without them."""
        panel, width = self.fit.problem.panel, self.fit.problem.space.width
        kept = panel.time < np.quantile(panel.time, 0.8)
        try:
            dropped, weighed = (
                refitted(self.fit, panel.where(kept)),
                refitted(self.fit, *_weighted(panel, kept.astype(float))),
            )
        except MomentmapError:
            return False
        allowed = 0.01 * np.abs(dropped.theta - self.fit.theta) + EXACT * width
        return bool((np.abs(weighed.theta - dropped.theta) <= allowed).all())


def _as_new_units(panel: Panel, counts: Indices, clusters: Indices) -> Panel:
    layers, units = [np.flatnonzero(counts > copy) for copy in range(counts.max())], panel.codes("unit")
    rows, copies = np.concatenate(layers), np.repeat(np.arange(len(layers)), [len(layer) for layer in layers])
    cluster = None if panel.cluster is None else copies * (clusters.max() + 1) + clusters[rows]
    copied = panel.taken(rows, Ragged(copies * (units[-1] + 1) + units[rows], panel.time[rows]))
    return replace(copied, cluster=cluster, second_cluster=None, serial_lags=None)


def _weighted(panel: Panel, counts: Array) -> Resample:
    return Resample(replace(panel, weight=counts if panel.weight is None else counts * panel.weight), counts)


def _repeated(panel: Panel, counts: Array) -> Resample:
    rows = np.repeat(np.arange(len(panel)), counts.astype(np.intp))
    return Resample(panel.taken(rows, _Repeated(panel.unit[rows], panel.time[rows], panel, rows)), counts[rows])


@dataclass(frozen=True, eq=False)
class _Repeated(Ragged):
    """Rows that keep the lags that they have in their `origin`, whether or not the earlier row was drawn."""

    origin: Panel
    rows: Indices

    def lag(self, values: Array, periods: int) -> Array:
        return self.origin.lag(self._in_every_row(np.asarray(values, dtype=np.float64)), periods)[self.rows]

    def _in_every_row(self, values: Array) -> Array:
        """Of a column, or of what a first stage left of some: a sum of them, their logs, a trend and units' levels."""
        for column in self.origin.columns.values():
            if np.array_equal(column[self.rows], values, equal_nan=True):
                return column
        known = np.isfinite(values)
        rows, units = self.rows[known], self.origin.codes("unit")
        terms = self._terms[:, np.isfinite(self._terms[rows]).all(axis=0)]
        sizes = np.bincount(units[rows], minlength=units[-1] + 1)
        totals = [np.bincount(units[rows], each, len(sizes)) for each in (values[known], *terms[rows].T)]
        means = np.column_stack(totals) / np.where(sizes > 0, sizes, np.nan)[:, None]
        deviations, wanted = terms - means[units, 1:], values[known] - means[units[rows], 0]
        scales = np.linalg.norm(deviations[rows], axis=0) + np.finfo(float).tiny
        slopes = np.linalg.lstsq(deviations[rows] / scales, wanted)[0] / scales
        if np.linalg.norm(deviations[rows] @ slopes - wanted) > EXACT * np.linalg.norm(values[known]):
            raise MomentmapError("the model takes the lag of a variable that is not known in rows that were not drawn.")
        used = np.abs(slopes) * scales > EXACT * np.linalg.norm(values[known])
        return means[units, 0] + deviations[:, used] @ slopes[used]

    @cached_property
    def _terms(self) -> Array:
        columns = list(self.origin.columns.values())
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.column_stack([self.origin.time, *columns, *np.log(columns)])
