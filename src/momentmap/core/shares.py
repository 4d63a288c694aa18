"""Each cluster's share in the sampling error of some statistics, by which two samples are known to overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array

ONE_CLUSTER_ONLY = 1.25  # effective clusters, of which one then has nine tenths of the variance


@dataclass(frozen=True, eq=False)
class Shares:
    """The statistics' covariance is the sum over clusters of sign x share x share'.

    Attributes:
        labels: The clusters' distinct names, which mean the same in every part of a panel.
        values: As [cluster, statistic].
        signs: -1 for a cluster that two ways of clustering have both counted.
    """

    labels: NDArray[Any]
    values: Array
    signs: Array | float = 1.0

    @classmethod
    def of(cls, labels: Sequence[NDArray[np.uint64]], values: Sequence[Array], signs: Sequence[int]) -> Self:
        """From the terms of a `Dependence`. Its labels are hashes, so an offset tells firm 2001 from that year."""
        distinct = np.concatenate([each + np.uint64(term) for term, each in enumerate(labels)])
        return cls(distinct, np.vstack(values), np.repeat(np.array(signs, dtype=float), list(map(len, labels))))

    def variance_of_difference(self, loadings: Array, other: "Shares", other_loadings: Array) -> Array:
        """Of each combination of these statistics, less the same row's combination of the other sample's."""
        import pandas as pd

        codes, labels = pd.Index(self.labels).append(pd.Index(other.labels)).factorize()
        own, others = np.split(codes, [len(self.labels)])
        differences, signs = np.zeros((len(labels), len(loadings))), np.ones(len(labels))
        differences[own] = self.values @ loadings.T
        differences[others] -= other.values @ other_loadings.T
        signs[own], signs[others] = self.signs, other.signs
        return signs @ differences**2
