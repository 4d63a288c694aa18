"""The box in which parameters lie."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate, require_distinct

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class ParameterSpace:
    """Named parameters with their bounds.

    Inside the library a parameter vector is a *point* of the unit cube, so that no method depends on units.
    """

    names: tuple[str, ...]
    limits: tuple[tuple[float, float], ...]

    @classmethod
    def from_bounds(cls, bounds: Bounds) -> Self:
        if not isinstance(bounds, Mapping) or not bounds:
            raise MomentmapError("Give each parameter's name and bounds, as in parameters={'cost': (0.0, 1.0)}.")
        require_distinct(bounds, "parameter", "the bounds")
        return cls(tuple(bounds), tuple(interval(name, pair) for name, pair in bounds.items()))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return dict(zip(self.names, self.limits, strict=True))

    @cached_property
    def lower(self) -> Array:
        return frozen([low for low, _ in self.limits])

    @cached_property
    def upper(self) -> Array:
        return frozen([high for _, high in self.limits])

    @cached_property
    def width(self) -> Array:
        return frozen(self.upper - self.lower)

    def to_unit(self, theta: Array) -> Array:
        return (theta - self.lower) / self.width

    def from_unit(self, points: Array) -> Array:
        # Rounding must not carry a point on the edge outside the box.
        return np.clip(self.lower + points * self.width, self.lower, self.upper)

    def named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, theta), strict=True))

    def positioned(self, values: Mapping[str, float]) -> dict[int, float]:
        """Values for some of the parameters, by position, each checked against its bounds."""
        require_distinct(values, "parameter", "the values given")
        positions = locate(values, self.names, "parameter", "the model")
        for position, value in zip(positions, values.values(), strict=True):
            low, high = self.limits[position]
            if not low <= value <= high:
                raise MomentmapError(
                    f"{self.names[position]} = {value:g} lies outside its bounds [{low:g}, {high:g}]. "
                    "Choose a value inside them, or widen the model's bounds."
                )
        return dict(zip(positions, map(float, values.values()), strict=True))

    def vector(self, values: Mapping[str, float]) -> Array:
        """Values for all of the parameters, in this space's order."""
        given = self.positioned(values)
        missing = [name for position, name in enumerate(self.names) if position not in given]
        if missing:
            raise MomentmapError(f"No value for {listed(missing)}. Give one for every parameter.")
        return np.array([given[position] for position in range(len(self))])


def interval(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    """A checked pair of bounds."""
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise MomentmapError(f"The bounds of {name} are {pair!r}. Give two numbers: lower, upper.") from None
    if not (isfinite(low) and isfinite(high) and low < high):
        raise MomentmapError(f"The bounds of {name} are [{low:g}, {high:g}]. Give finite bounds, the lower one first.")
    return low, high
