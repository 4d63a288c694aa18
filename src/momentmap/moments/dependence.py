"""Which rows of a panel may be correlated, and so the covariance of any sum over its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.moments.layout import Ragged
from momentmap.moments.panel import Panel

ONE_CLUSTER = (
    "The panel has one cluster, so nothing has a standard error. Give more units, cluster by a column with more "
    "values, or, for a time series, set serial_lags."
)


Labels = NDArray[np.uint64]
_STRIDE = np.uint64(0x9E3779B97F4A7C15)  # odd and patternless, so that the labels of two keys do not collide


@dataclass(frozen=True, eq=False)
class _Way:
    """One term of the covariance: outer products of sums within groups.

    Attributes:
        groups: The group of each cell.
        keys: The panel's columns that tell groups apart, time aside if there is `timing`.
        sign: -1 for the term that two ways have both counted.
        timing: For serial correlation, the series and the period of each group.
        lags: How many periods apart two groups of a series may be correlated.
    """

    groups: Indices
    keys: tuple[NDArray[Any], ...]
    sign: int = 1
    timing: Ragged | None = None
    lags: int = 0

    def shares(self, sums: Array) -> Array:
        """From the cells' sums, the matrix S whose S'S is this term.

        Two periods l apart share lags + 1 - l moving windows, so sums over windows give Bartlett's weights.
        """
        sums = _summed(sums, self.groups, self.groups.max() + 1)
        if self.timing is None:
            return sums
        shares = np.zeros((self._windows.max() + 1, sums.shape[1]))
        for windows in self._windows:
            shares[windows] += sums
        return shares / np.sqrt(self.lags + 1)

    def labels(self, cells: Indices) -> Labels:
        """For each row of `shares`, a hash that is the same in any part of the panel."""
        from pandas.util import hash_array

        rows = np.empty(self.groups.max() + 1, dtype=np.intp)
        rows[self.groups[cells]] = np.arange(len(cells))
        labels = np.zeros(len(rows), dtype=np.uint64)
        for key in self.keys:
            labels = (labels + hash_array(key[rows])) * _STRIDE
        if self.timing is None:
            return labels
        of_windows = np.empty(self._windows.max() + 1, dtype=np.uint64)
        for lag, windows in enumerate(self._windows):
            of_windows[windows] = labels + hash_array(self.timing.time + lag)
        return of_windows

    def count(self, occupied: Mask) -> int:
        return int(np.count_nonzero(np.bincount(self.groups[occupied])))

    @cached_property
    def _windows(self) -> Indices:
        """[lag, group]: the number of the window that ends `lag` periods after the group."""
        assert self.timing is not None
        elapsed = self.timing.time - self.timing.time.min()
        ends = self.timing.codes * (elapsed.max() + self.lags + 1) + elapsed + np.arange(self.lags + 1)[:, None]
        return np.unique(ends, return_inverse=True)[1].reshape(ends.shape)


@dataclass(frozen=True, eq=False)
class Dependence:
    """A panel's clusters and serial correlation. Build it with `Dependence.of`.

    One way of clustering sums within clusters and takes outer products. Two ways give first + second - both (Cameron,
    Gelbach and Miller 2011). With `serial_lags` that becomes Newey and West's covariance within each cluster, Driscoll
    and Kraay's if the clusters are the periods, and Thompson's (2011) if the periods are one of two ways.

    Attributes:
        cells: For each row, its cell: the rows that no way tells apart. With one way and no lags, its cluster.
        has_weight: Which rows belong to the sample.
    """

    cells: Indices
    has_weight: Mask
    _ways: tuple[_Way, ...]

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """The dependence that the panel declares. Fewer than two clusters are an error."""
        keys = [key for key in (panel.cluster, panel.second_cluster) if key is not None] or [panel.unit]
        clusters = [panel.codes("unit")] if panel.cluster is None else [_numbered(key) for key in keys]
        if panel.serial_lags is not None:
            cells, ways = _serial(clusters, keys, panel.time, panel.serial_lags)
        elif len(clusters) == 2:
            cells, members = _crossed(*clusters)
            ways = [_Way(codes[members], (key,)) for codes, key in zip(clusters, keys, strict=True)]
            ways.append(_Way(np.arange(len(members)), tuple(keys), sign=-1))
        else:
            cells, ways = clusters[0], [_Way(np.arange(clusters[0].max() + 1), tuple(keys))]
        dependence = cls(cells, panel.has_weight, tuple(ways))
        if dependence.clusters() < 2:
            raise MomentmapError(_too_many_lags(panel.serial_lags) if panel.serial_lags else ONE_CLUSTER)
        return dependence

    @property
    def is_one_way(self) -> bool:
        """Whether the cells are independent clusters, so that the covariance is the Gram matrix of their sums."""
        return len(self._ways) == 1 and self._ways[0].lags == 0

    @property
    def signs(self) -> list[int]:
        """The sign of each term: one term, or first + second - both."""
        return [way.sign for way in self._ways]

    @cached_property
    def labels(self) -> list[Labels]:
        """For each term, a name for each row of its shares, by which two parts of one panel can be matched."""
        return [way.labels(self.cells) for way in self._ways]

    @cached_property
    def _cell_sizes(self) -> Indices:
        return np.bincount(self.cells, minlength=self._cell_count)

    def shares(self, contributions: Array, *, corrected: bool = True) -> list[Array]:
        """A matrix S for each term, such that the covariance of the column sums of `contributions` is sum(sign S'S).

        `contributions`, such as scores, has a row for each of the panel's. The caller applies the weights, and nothing
        is centred. If `corrected`, each term has the factor G / (G - 1).
        """
        return self.shares_of_sums(self.summed(contributions), [self.occupied()] if corrected else [])

    def summed(self, contributions: Array) -> Array:
        """Each cell's sums, from a row for each of the panel's."""
        return _summed(contributions, self.cells, self._cell_count)

    def shares_of_sums(self, sums: Array, occupied: Sequence[Mask]) -> list[Array]:
        """The same from each cell's sums. G counts the `occupied` cells: one mask for all columns, or one each."""
        shares = []
        for way in self._ways:
            counts = np.array([way.count(cells) for cells in occupied])
            shares.append(way.shares(sums) * (np.sqrt(counts / (counts - 1)) if occupied else 1.0))
        return shares

    def covariance(self, contributions: Array, names: Sequence[str] = (), *, corrected: bool = True) -> Array:
        """The covariance of the column sums of `contributions`. `names` word the error for a negative variance."""
        return self.combined(self.shares(contributions, corrected=corrected), names)

    def combined(self, shares: Sequence[Array], names: Sequence[str] = ()) -> Array:
        """sum(sign S'S)."""
        total: Array = np.sum([sign * (part.T @ part) for sign, part in zip(self.signs, shares, strict=True)], axis=0)
        if (negative := np.flatnonzero(total.diagonal() < 0)).size:
            culprits = listed(names[column] if names else f"column {column + 1}" for column in negative.tolist())
            raise MomentmapError(
                f"Clustering in two ways gives a negative variance for {culprits}, as it can when a way has few "
                "clusters and little correlation. Cluster in one way."
            )
        return total

    def sums(self, terms: Array, rows: Mask | slice = slice(None)) -> Array:
        """Each cell's sum of `terms`, which has a value for each of `rows`."""
        return np.bincount(self.cells[rows], terms, minlength=self._cell_count).astype(np.float64, copy=False)

    def occupied(self, rows: Mask | slice = slice(None)) -> Mask:
        """The cells in which one of `rows` has weight."""
        counted = np.zeros_like(self.has_weight)
        counted[rows] = self.has_weight[rows]
        # The rows that are left out are usually far the fewer.
        return np.bincount(self.cells[~counted], minlength=self._cell_count) < self._cell_sizes

    def clusters(self, rows: Mask | slice = slice(None)) -> int:
        """The independent pieces in `rows`: clusters of the way that has fewest, or blocks of lags + 1 periods."""
        occupied = self.occupied(rows)
        return min(way.count(occupied) // (way.lags + 1) for way in self._ways)

    def effective_clusters(self, exposure: Array, rows: Mask | Indices | slice = slice(None)) -> float:
        """The number of like clusters that would tell as much of the variance of a sum of errors times `exposure`.

        It is (sum v)^2 / sum v^2 over the clusters' variances v, with a cluster's errors taken to move as one. So that
        a large cluster is not taken for the only one, it is at least what independent errors give, up to two.
        """
        cells, size = self.cells[rows], self._cell_count
        sums = np.column_stack([np.bincount(cells, np.abs(exposure), size), np.bincount(cells, exposure**2, size)])
        if not np.isfinite(sums).all() or not sums.any():
            return np.nan
        counts = []
        for way in (way for way in self._ways if way.sign > 0):
            together, apart = (way.shares(sums / sums.max(axis=0)) ** [2, 1]).T
            both = [each.sum() ** 2 / (each @ each) / (way.lags + 1) for each in (together, apart)]
            counts.append(max(both[0], min(both[1], 2.0), 1.0))
        return float(min(counts))

    def nests(self, groups: Indices, rows: Mask | slice = slice(None)) -> bool:
        """Whether each group lies inside one cluster of some way. `groups` has a code for each of `rows`."""
        for way in self._ways:
            clusters = way.groups[self.cells[rows]]
            home = np.zeros(groups.max() + 1, dtype=np.intp)
            home[groups] = clusters
            if np.array_equal(home[groups], clusters):
                return True
        return False

    def resampled(self, generator: np.random.Generator) -> Array:
        """How often a bootstrap round draws each row: whole clusters, or circular blocks of lags + 1 periods."""
        way, cells = self._ways[0], self._sampled_cells
        if len(self._ways) > 1 or (way.lags and way.timing is not None and way.timing.codes[-1] > 0):
            raise MomentmapError(
                "The bootstrap draws clusters of one way, or blocks of periods of one series. Cluster in one way, and "
                "with serial_lags cluster by time; or use standard errors from influence functions."
            )
        size, length = len(cells), way.lags + 1
        starts = generator.integers(size, size=-(-size // length))
        drawn = (starts[:, None] + np.arange(length)).ravel()[:size] % size
        return np.bincount(cells[drawn], minlength=self._cell_count).astype(np.float64)[self.cells]

    @cached_property
    def _cell_count(self) -> int:
        return len(self._ways[0].groups)

    @cached_property
    def _sampled_cells(self) -> Indices:
        return np.flatnonzero(self.occupied())


def _serial(clusters: list[Indices], keys: list[NDArray[Any]], time: Indices, lags: int) -> tuple[Indices, list[_Way]]:
    """The cells and ways under serial correlation."""
    dates, periods = np.unique(time, return_inverse=True)
    if lags > dates[-1] - dates[0]:
        raise MomentmapError(_too_many_lags(lags))
    is_time = [codes.max() + 1 == len(dates) == len(_crossed(codes, periods)[1]) for codes in clusters]
    if is_time == [False, False]:
        raise MomentmapError(
            "With serial_lags, one of two ways of clustering must be time. Cluster by time and another column, or "
            "leave out serial_lags."
        )
    all_units = Ragged(np.zeros(len(dates)), dates)
    if all(is_time):
        return periods, [_Way(np.arange(len(dates)), (), 1, all_units, lags)]
    series, key = clusters[is_time.index(False)], keys[is_time.index(False)]
    cells, members = _crossed(series, periods)
    within = _Way(np.arange(len(members)), (key,), 1, Ragged(series[members], time[members]), lags)
    if len(clusters) == 1:
        return cells, [within]
    across = _Way(periods[members], (), 1, all_units, lags)
    return cells, [_Way(series[members], (key,)), across, replace(within, sign=-1)]


def _too_many_lags(lags: int) -> str:
    return f"serial_lags is {lags:,}, too many for the panel's periods. Give fewer, and name the time column."


def _numbered(labels: NDArray[Any]) -> Indices:
    if labels.dtype == object:  # numbers beside text cannot be sorted
        import pandas as pd

        return pd.factorize(labels, sort=True)[0]
    return np.unique(labels, return_inverse=True)[1]


def _crossed(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Each row's pair of codes, numbered in order, and one row of each pair."""
    _, members, cells = np.unique(first * (second.max() + 1) + second, return_index=True, return_inverse=True)
    return cells, members


def _summed(values: Array, groups: Indices, count: int) -> Array:
    """The rows of `values` added up by group."""
    if count == len(groups) and (np.diff(groups) == 1).all():
        return values
    return np.column_stack([np.bincount(groups, column, minlength=count) for column in values.T])
