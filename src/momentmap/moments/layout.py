"""Where each row of a panel sits: its unit, its period, and so its lags."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array, Indices


@dataclass(frozen=True)
class Grid:
    """Every unit in every period. Identifiers are built only when asked for, since most measurements need none."""

    units: int
    periods: int

    def __len__(self) -> int:
        return self.units * self.periods

    @cached_property
    def codes(self) -> Indices:
        return np.repeat(np.arange(self.units), self.periods)

    @property
    def unit(self) -> Indices:
        return self.codes

    @cached_property
    def time(self) -> Indices:
        return np.tile(np.arange(self.periods), self.units)

    def lag(self, values: Array, periods: int) -> Array:
        table = values.reshape(self.units, self.periods)
        lagged = np.empty_like(table)
        lagged[:, :periods] = np.nan
        lagged[:, periods:] = table[:, :-periods]
        return lagged.reshape(-1)


@dataclass(frozen=True, eq=False)
class Ragged:
    """Units that enter, leave and skip periods. Rows are sorted by unit, then time."""

    unit: NDArray[Any]
    time: Indices

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def codes(self) -> Indices:
        starts = np.zeros(len(self), dtype=np.intp)
        starts[1:] = self.unit[1:] != self.unit[:-1]
        return np.cumsum(starts)

    def lag(self, values: Array, periods: int) -> Array:
        if periods not in self._earlier_rows:
            self._earlier_rows[periods] = self._find_earlier_rows(periods)
        return np.append(values, np.nan)[self._earlier_rows[periods]]

    @cached_property
    def _earlier_rows(self) -> dict[int, Indices]:
        return {}

    def _find_earlier_rows(self, periods: int) -> Indices:
        """The row of the same unit `periods` earlier, or -1."""
        elapsed = self.time - self.time.min()
        keys = self.codes * (elapsed.max() + 1) + elapsed
        found = np.searchsorted(keys, keys - periods)
        return np.where((elapsed >= periods) & (keys[found] == keys - periods), found, -1)
