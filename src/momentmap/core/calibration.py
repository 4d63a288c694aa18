"""Parameters that are held at values from outside, which have errors of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix, aligned, require_symmetric
from momentmap.core.names import listed, locate, require_distinct
from momentmap.core.parameters import ParameterSpace

Calibrated = Mapping[str, Sequence[float] | float]
"""By name, a value and its standard error; or the value alone, if there is a covariance."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The *constants*: their values by name, their places among the parameters, and their covariance."""

    values: Mapping[str, float] = field(default_factory=dict)
    positions: list[int] = field(default_factory=list)
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(
        cls,
        calibrated: Calibrated | None,
        covariance: NamedMatrix | None,
        space: ParameterSpace,
        fixed: Mapping[str, float] | None,
    ) -> Self:
        if not isinstance(calibrated := calibrated or {}, Mapping):
            raise MomentmapError(f"calibrated is {calibrated!r}. Give a mapping, as in {{'discount': (0.96, 0.01)}}.")
        if not calibrated:
            if covariance is not None:
                raise MomentmapError("There is a covariance of calibrated values, but no values. Give calibrated too.")
            return cls()
        require_distinct(calibrated, "parameter", "the calibrated values")
        positions = locate(calibrated, space.names, "parameter", "the calibrated values")
        names = [space.names[position] for position in positions]
        if both := [space.names[position] for position in space.positioned(fixed or {}) if position in positions]:
            raise MomentmapError(f"{listed(both)} is both fixed and calibrated. Leave it out of one of them.")
        pairs = [_pair(name, given, covariance is None) for name, given in zip(names, calibrated.values(), strict=True)]
        values, errors = np.array(pairs).T
        named = dict(zip(names, values.tolist(), strict=True))
        space.positioned(named)
        matrix = np.diag(errors**2) if covariance is None else _checked(covariance, names, errors)
        return cls(named, positions, frozen(matrix))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


NO_CALIBRATION = Calibration()


def _pair(name: str, given: object, needs_error: bool) -> tuple[float, float]:
    try:
        numbers = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in [(2,), *([] if needs_error else [(1,)])] or not np.isfinite(numbers).all():
        raise MomentmapError(
            f"The calibrated {name} is {given!r}. Give its value and its standard error, as in (0.96, 0.01); or fix it."
        )
    if (numbers[1:] < 0).any():
        raise MomentmapError(f"The standard error of the calibrated {name} is negative. Give the value first.")
    return numbers[0], numbers[1] if len(numbers) > 1 else np.nan


def _checked(covariance: NamedMatrix, names: list[str], errors: Array) -> Array:
    what = "the covariance of the calibrated values"
    matrix = aligned(covariance, names, what)
    if (np.diag(matrix) > 0).all():
        own = np.sqrt(np.diag(matrix := require_symmetric(matrix, names, what)))
        if unlike := [name for name, gap in zip(names, np.abs(errors / own - 1), strict=True) if gap > 0.01]:
            raise MomentmapError(f"The standard error of {listed(unlike)} is not that in {what}. Give its value alone.")
        if np.linalg.eigvalsh(matrix / np.outer(own, own))[0] > -1e-8:
            return matrix
    raise MomentmapError(f"Some combination of {listed(names)} has no positive variance in {what}. Check its entries.")
