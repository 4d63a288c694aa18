"""Solving (I + M) x = b many times, for a matrix M whose entries change and whose pattern does not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgesv, dgetrf, dgetrs

from momentmap.core.arrays import Array, Indices

LARGEST_DENSE = 130  # states; beyond it a sparse factorisation is quicker, if few moves are possible
DENSE_SHARE = 0.15
WIDEST_BAND = 150
MOST_MAGNIFIED = 1e5

Solve = Callable[[Array, bool], Array]
"""Takes right-hand sides [..., state], and whether to transpose the matrix."""


@dataclass(frozen=True, eq=False)
class System:
    """The places of M's entries. Entries in one place add up."""

    size: int
    rows: Indices
    columns: Indices

    @property
    def is_dense(self) -> bool:
        return self.size <= LARGEST_DENSE or len(self.rows) > DENSE_SHARE * self.size**2

    @cached_property
    def _is_banded(self) -> bool:
        """Whether each state leads only to its neighbours and to a few *hubs*, as where a choice resets it."""
        return sum(self._widths) + len(self._hubs) < min(self.size / 4, WIDEST_BAND)

    def factorised(self, entries: Array) -> Solve:
        return (self._banded(entries) if self._is_banded else None) or self._general(entries)

    def _general(self, entries: Array) -> Solve:
        size = self.size
        if self.is_dense:
            matrix = np.bincount(self.columns * size + self.rows, entries, size**2)
            matrix[:: size + 1] += 1
            factors, pivots, _ = dgetrf(matrix.reshape(size, size).T, overwrite_a=True)
            return lambda sides, transposed: dgetrs(factors, pivots, sides.T, trans=int(transposed))[0].T

        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        slots, *pattern = self._compressed
        summed = np.bincount(slots, np.append(entries, np.ones(size)))
        factorised = splu(csc_array((summed, *pattern), shape=(size, size)))
        return lambda sides, transposed: factorised.solve(sides.T, "T" if transposed else "N").T

    def _banded(self, entries: Array) -> Solve | None:
        """With I + M = B + U E', where U holds the hubs' columns, the inverse is (I - Z (I + E'Z)^-1 E') B^-1.

        There Z = B^-1 U (Woodbury). It takes time in proportion to the states. None if Z is so large that digits
        would be lost, as when a patient agent can stay away from the hubs for ever.
        """
        size, hubs, (below, above) = self.size, self._hubs, self._widths
        height = 2 * below + above + 1
        stored = np.bincount(self._band_slots, entries, size * (height + len(hubs)))
        band, columns = stored[: size * height].reshape(size, height).T, stored[size * height :].reshape(-1, size).T
        band[below + above] += 1
        factors, pivots, _ = dgbtrf(band, below, above, overwrite_ab=True)
        reached = dgbtrs(factors, below, above, columns, pivots)[0]
        if not np.abs(reached).max() < MOST_MAGNIFIED:
            return None
        spread = dgesv(reached[hubs].T + self._identity, reached.T)[2]

        def solve(sides: Array, transposed: bool) -> Array:
            if transposed:
                sides = sides.copy()
                sides[..., hubs] -= sides @ spread.T
                return dgbtrs(factors, below, above, sides.T, pivots, trans=1)[0].T
            direct = dgbtrs(factors, below, above, sides.T, pivots)[0].T
            return direct - direct.take(hubs, axis=-1) @ spread

        return solve

    @cached_property
    def _hubs(self) -> Indices:
        return np.flatnonzero(np.bincount(self.columns) > self.size / 2)

    @cached_property
    def _identity(self) -> Array:
        return np.eye(len(self._hubs))

    @cached_property
    def _hub_of_entry(self) -> Indices:
        numbers = np.full(self.size, -1)
        numbers[self._hubs] = np.arange(len(self._hubs))
        return numbers[self.columns]

    @cached_property
    def _widths(self) -> tuple[int, int]:
        """How far the other entries lie below and above the diagonal."""
        offsets = (self.rows - self.columns)[self._hub_of_entry < 0]
        return int(offsets.max(initial=0)), -int(offsets.min(initial=0))

    @cached_property
    def _band_slots(self) -> Indices:
        """Each entry's place in LAPACK's band storage, which the hubs' columns follow."""
        below, above = self._widths
        height = 2 * below + above + 1
        in_band = self.columns * height + below + above + self.rows - self.columns
        return np.where(self._hub_of_entry < 0, in_band, self.size * (height + self._hub_of_entry) + self.rows)

    @cached_property
    def _compressed(self) -> tuple[Any, Any, Any]:
        """The slot of each entry and of the diagonal, then the row of each slot and where each column's slots start."""
        places = np.append(self.columns * self.size + self.rows, np.arange(self.size) * (self.size + 1))
        distinct, slots = np.unique(places, return_inverse=True)
        columns, rows = np.divmod(distinct, self.size)
        return slots, rows.astype(np.int32), np.searchsorted(columns, np.arange(self.size + 1)).astype(np.int32)
