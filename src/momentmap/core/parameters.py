"""The box in which parameters lie, and the constraints that cut it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isfinite
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Mask, frozen
from momentmap.core.constraints import Inequality, checked_texts, inequalities
from momentmap.core.counts import MOST_PARAMETERS, require_at_most
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate, require_distinct

Bounds = Mapping[str, tuple[float, float]]

INSIDE = 1e-12  # in the unit cube: how far within a constraint a search stops, so that rounding leaves it there
OUTSIDE = "outside the constraint"
BINDS = 1e-6  # and the distance within which a constraint binds


@dataclass(frozen=True, repr=False)
class ParameterSpace:
    """Named parameters with their bounds, and the constraints between them.

    Inside the library a parameter vector is a *point* of the unit cube, so that no method depends on units.
    """

    names: tuple[str, ...]
    limits: tuple[tuple[float, float], ...]
    constraints: tuple[str, ...] = ()

    @classmethod
    def from_bounds(cls, bounds: Bounds, constraints: str | Sequence[str] | None = ()) -> Self:
        if not isinstance(bounds, Mapping) or not bounds:
            raise MomentmapError("Give each parameter's name and bounds, as in parameters={'cost': (0.0, 1.0)}.")
        require_at_most(len(bounds), MOST_PARAMETERS, "parameters", "Remove fixed effects by demeaning.")
        require_distinct(bounds, "parameter", "the bounds")
        limits = tuple(interval(name, pair) for name, pair in bounds.items())
        space = cls(tuple(bounds), limits, checked_texts(constraints))
        space.require_room(np.zeros(len(space)), np.ones(len(space)))
        return space

    def __repr__(self) -> str:
        """Stored hashes cover this text."""
        constraints = f", constraints={self.constraints!r}" if self.constraints else ""
        return f"ParameterSpace(names={self.names!r}, limits={self.limits!r}{constraints})"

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

    @property
    def inequalities(self) -> tuple[Inequality, ...]:
        return inequalities(self.constraints, self.names)

    def slack(self, theta: Array) -> Array:
        """[..., inequality], from parameters as [..., parameter]. It is at least zero where the inequality holds."""
        slacks = [each.slack(theta) for each in self.inequalities]
        return np.stack(slacks, axis=-1) if slacks else np.empty((*theta.shape[:-1], 0))

    def allows(self, theta: Array) -> Mask:
        """Which of these parameter vectors meet every constraint."""
        return np.all(self.slack(theta) >= 0, axis=-1)

    def holds(self, theta: Array) -> Mask:
        """Which of them lie within the bounds too."""
        return np.all((self.lower <= theta) & (theta <= self.upper), axis=-1) & self.allows(theta)

    def breach(self, theta: Array) -> str:
        """Why there is no solve at one parameter vector; empty if it meets the constraints."""
        broken = [each.text for each in self.inequalities if each.slack(theta) < 0]
        return f"{OUTSIDE} {broken[0]}" if broken else ""

    def slopes(self, theta: Array) -> Array:
        """Of the slacks, as [..., inequality, parameter]."""
        return self._differenced(self.slack, theta, 1e-6).swapaxes(-1, -2)

    def hessians(self, theta: Array) -> Array:
        """Of the slacks at one vector, as [inequality, parameter, parameter]."""
        second = self._differenced(lambda sides: self.slopes(sides).reshape(len(sides), -1), theta, 1e-3)
        return second.reshape(len(self), -1, len(self)).swapaxes(0, 1)

    def walls(self, points: Array) -> tuple[Array, Array]:
        """The constraints as planes near points of the unit cube: a step s keeps them if distances + normals s >= 0.

        Gives the distances as [..., inequality], and the inward unit normals as [..., inequality, parameter].
        """
        theta = self.from_unit(points)
        slopes = self.slopes(theta) * self.width
        lengths = np.maximum(np.linalg.norm(slopes, axis=-1), 1e-100)
        return self.slack(theta) / lengths, slopes / lengths[..., None]

    def pulled_inside(
        self, points: Array, lower: Array | float, upper: Array | float, clearance: Array | float = 0.0
    ) -> Array:
        """Points of the unit cube as [point, parameter], each moved by Newton's steps to just within the constraints
        that it breaks, between `lower` and `upper`. One that cannot get there stays outside: ask `allows`.

        With a `clearance`, each parameter can then move so far to either side.
        """
        points = np.clip(points, lower, upper)
        lower, upper = np.broadcast_to(lower, points.shape), np.broadcast_to(upper, points.shape)
        for _ in range(50 if self.constraints else 0):
            distances, normals = self.walls(points)
            needed = np.sum(np.abs(normals) * clearance, axis=-1)
            if not (out := ((distances < needed) & np.isfinite(distances)).any(axis=1)).any():
                break
            here, lacks = points[out], (1.1 * needed + INSIDE - distances)[out]
            is_near = (lacks > -INSIDE) & np.isfinite(lacks)
            lacks, normals = np.where(is_near, lacks, 0.0)[..., None], normals[out] * is_near[..., None]
            pushes = (lacks * normals).sum(axis=1)
            held = ((here <= lower[out]) & (pushes <= 0)) | ((here >= upper[out]) & (pushes >= 0))
            steps = np.linalg.pinv(normals * ~held[:, None, :], rtol=1e-9) @ lacks
            points[out] = np.clip(here + steps[..., 0], lower[out], upper[out])
        return points

    def require_room(self, lower: Array, upper: Array) -> None:
        """Refuse constraints that nothing meets in this part of the unit cube."""
        if self.constraints and not _has_room(self, tuple(lower), tuple(upper)):
            held = " and the fixed values" if (lower == upper).any() else ""
            raise MomentmapError(
                f"No parameters within the bounds{held} meet the constraints: {'; '.join(self.constraints)}. Check "
                "their signs, or widen the bounds."
            )

    def _differenced(self, function: Callable[[Array], Array], theta: Array, share: float) -> Array:
        """[..., parameter, value], by central differences within the bounds; zero where they have no value."""
        steps = share * np.minimum(self.width, np.maximum(np.abs(theta), 1.0))[..., None, :] * np.eye(len(self))
        above, below = (np.clip(theta[..., None, :] + side, self.lower, self.upper) for side in (steps, -steps))
        with np.errstate(all="ignore"):
            slopes = (function(above) - function(below)) / (above - below).sum(axis=-1, keepdims=True)
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


@lru_cache(maxsize=256)
def _has_room(space: ParameterSpace, lower: tuple[float, ...], upper: tuple[float, ...]) -> bool:
    points = np.random.default_rng(0).uniform(lower, upper, (1_000, len(space)))
    if space.allows(space.from_unit(points)).any():
        return True
    return bool(space.allows(space.from_unit(space.pulled_inside(points[:50], np.array(lower), np.array(upper)))).any())


def interval(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    """A checked pair of bounds."""
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise MomentmapError(f"The bounds of {name} are {pair!r}. Give two numbers: lower, upper.") from None
    if not (isfinite(low) and isfinite(high) and low < high):
        raise MomentmapError(f"The bounds of {name} are [{low:g}, {high:g}]. Give finite bounds, the lower one first.")
    return low, high
