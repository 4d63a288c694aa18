"""What is known of the model while one estimate is pursued."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from momentmap.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Solves:
    """Points of the unit cube with the values of all moments there, and the points at which the model failed."""

    points: Array
    values: Array
    failed: Array

    @classmethod
    def of(cls, points: Array, values: Array) -> Self:
        """A failure's values are all NaN."""
        failed = np.isnan(values).all(axis=1)
        return cls(points[~failed], values[~failed], points[failed])

    def __len__(self) -> int:
        return len(self.points) + len(self.failed)

    def joined(self, other: "Solves") -> "Solves":
        return Solves(*map(np.vstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    def at(self, points: Array) -> Array:
        """The values at these points, with NaN where no solve succeeded."""
        same = np.abs(self.points - points[:, None]).max(axis=2, initial=0) < 1e-12
        values = np.vstack([self.values, np.full(self.values.shape[1], np.nan)])
        return values[np.column_stack([same, np.ones(len(points), dtype=bool)]).argmax(axis=1)]

    @property
    def filled(self) -> Array:
        """The values, with an untargeted moment's median where it is undefined. That costs no estimate a solve."""
        if (defined := np.isfinite(self.values)).all():
            return self.values
        medians = [
            np.median(column[known]) if known.any() else 0.0
            for column, known in zip(self.values.T, defined.T, strict=True)
        ]
        return np.where(defined, self.values, medians)
