"""How some numbers move with each source of noise. All standard errors and tests follow from one formula,

    Var = sum over independent sources of L V L',

where V is the covariance of a source's shocks and L, the *loadings*, says how far each number moves with each shock.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Literal, Self, get_args

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.matrices import LARGE, is_indefinite
from momentmap.core.names import locate
from momentmap.core.shares import Shares
from momentmap.inference.sandwich import sandwich, sandwich_variances

Kind = Literal["data", "simulation", "calibration", "approximation"]
DATA: tuple[Kind, ...] = ("data",)
CALIBRATION: tuple[Kind, ...] = ("calibration",)
SAMPLING: tuple[Kind, ...] = ("data", "simulation", "calibration")  # all that a standard error holds
APPROXIMATION: tuple[Kind, ...] = ("approximation",)
EVERY: tuple[Kind, ...] = get_args(Kind)


@dataclass(frozen=True, eq=False)
class Noise:
    """One source: the errors of moments, of summed scores or of constants, a simulation's luck, a surrogate's errors.

    Attributes:
        covariance: Of the shocks. NaN if it is unknown, and None if they are independent with variance one.
        names: The shocks' names, if they are moments.
        key: Two noises with one key are the same shocks, perhaps in another order of their names.
        shares: The clusters' shares in the shocks, by which they are correlated with those of another sample.
    """

    covariance: Array | None
    kind: Kind = "data"
    names: tuple[str, ...] = ()
    key: Hashable = None
    shares: Shares | None = None

    def is_same(self, other: "Noise") -> bool:
        return self is other or (self.key is not None and (self.kind, self.key) == (other.kind, other.key))

    @cached_property
    def is_indefinite(self) -> bool:
        """As a covariance can be that is clustered in two ways, and so is a difference."""
        is_difference = self.shares is not None and np.any(np.less(self.shares.signs, 0))
        return bool(is_difference and self.covariance is not None and is_indefinite(self.covariance))

    def covariance_of(self, loadings: Array) -> Array:
        if self.covariance is None:
            return loadings @ loadings.T
        if (chosen := _chosen(loadings)) is None:
            return sandwich(loadings, self.covariance)
        shocks, sizes = chosen
        return sizes[:, None] * self.covariance[np.ix_(shocks, shocks)] * sizes

    def factor_of(self, loadings: Array) -> Array:
        """The loadings on independent shocks with variance one."""
        if self.covariance is None:
            return loadings
        variances, axes = np.linalg.eigh(self.covariance)
        return loadings @ axes * np.sqrt(variances.clip(0))

    def variances_of(self, loadings: Array) -> Array:
        if self.covariance is None:
            return np.vecdot(loadings, loadings)
        if (chosen := _chosen(loadings)) is None:
            return sandwich_variances(loadings, self.covariance)
        return np.diag(self.covariance)[chosen[0]] * chosen[1] ** 2


@dataclass(frozen=True, eq=False)
class Influence:
    """The errors of some numbers, to first order. `matrix @ influence` is that of their linear combinations.

    Attributes:
        loadings: For each source, as [number, shock].
        freedom: The degrees of freedom with which the sampling variance was estimated, as in Student's t.
        inflation: The factor by which weights that were estimated from the same data raise the sampling variance.
    """

    loadings: Mapping[Noise, Array]
    freedom: float = inf
    inflation: float = 1.0

    __array_ufunc__ = None  # lets `array @ influence` reach __rmatmul__

    def __len__(self) -> int:
        return len(next(iter(self.loadings.values())))

    def __getitem__(self, rows: Indices | Mask | slice | list[int]) -> Self:
        return replace(self, loadings={noise: loadings[rows] for noise, loadings in self.loadings.items()})

    def __rmatmul__(self, matrix: Array) -> Self:
        return replace(self, loadings={noise: matrix @ loadings for noise, loadings in self.loadings.items()})

    def __add__(self, other: "Influence") -> "Influence":
        total = dict(self.loadings)
        for noise, loadings in other.loadings.items():
            same = next((own for own in self.loadings if own.is_same(noise)), None)
            if same is None:
                total[noise] = loadings
            else:
                order = slice(None) if same.names == noise.names else locate(same.names, noise.names, "moment", "data")
                total[same] = total[same] + loadings[:, order]
        return Influence(total, min(self.freedom, other.freedom), max(self.inflation, other.inflation))

    def __sub__(self, other: "Influence") -> "Influence":
        return self + replace(other, loadings={noise: -loadings for noise, loadings in other.loadings.items()})

    @property
    def is_indefinite(self) -> bool:
        return any(noise.is_indefinite for noise in self.loadings)

    def without(self, kinds: Collection[Kind]) -> Self:
        return replace(self, loadings={noise: each for noise, each in self.loadings.items() if noise.kind not in kinds})

    def covariance(self, kinds: Collection[Kind] = EVERY) -> Array:
        total = np.zeros((len(self), len(self)))
        for noise, loadings in self.loadings.items():
            if noise.kind in kinds:
                total += self._factor(noise) * noise.covariance_of(loadings)
        return total

    def variances(self, kinds: Collection[Kind] = EVERY) -> Array:
        """The diagonal of the covariance. Two samples that share clusters are not independent, and count as one."""
        return np.abs(sum((part for kind, part in self._parts if kind in kinds), np.zeros(len(self))))

    def biases(self) -> tuple[tuple[str, ...], Array]:
        """The data's moments, and |L_j| se_j: how far each number moves if moment j is off by one standard error."""
        noise, loadings = next(source for source in self.loadings.items() if source[0].kind == "data")
        names = noise.names or tuple(f"condition {place + 1}" for place in range(loadings.shape[1]))
        return names, np.abs(loadings) * (1.0 if noise.covariance is None else np.sqrt(np.diag(noise.covariance)))

    @cached_property
    def _parts(self) -> list[tuple[Kind, Array]]:
        """What each source adds to the variances."""
        sources, parts = list(self.loadings.items()), list[tuple[Kind, Array]]()
        samples = [(noise.shares, loadings) for noise, loadings in sources if noise.shares is not None]
        if len(samples) == 2:
            (first, own), (second, others) = samples
            parts.append(("data", self.inflation * first.variance_of_difference(own, second, -others)))
            sources = [(noise, loadings) for noise, loadings in sources if noise.shares is None]
        return parts + [(noise.kind, self._factor(noise) * noise.variances_of(each)) for noise, each in sources]

    def _factor(self, noise: Noise) -> float:
        return self.inflation if noise.kind in ("data", "simulation") else 1.0


def _chosen(loadings: Array) -> tuple[Indices, Array] | None:
    """If there are many numbers and each is a multiple of one shock, as the gaps are: those shocks and multiples."""
    if len(loadings) < LARGE or (np.count_nonzero(loadings, axis=1) != 1).any():
        return None
    shocks = (loadings != 0).argmax(axis=1)
    return shocks, loadings[np.arange(len(shocks)), shocks]
