"""Following an objective's valley along one quantity, out to where it passes a ceiling."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import isfinite, sqrt
from typing import Any, NamedTuple, Protocol

from momentmap.core.arrays import Array

# A *height* is the root of the objective's rise, scaled so that in a linear model it counts standard errors.
CLIMB = 0.6  # the height that one step aims to gain
CLOSE = 2e-3  # a height this near the ceiling's is at it
STALLED = 0.01  # an outcome that follows less than this share of a step can go no further
ON_BOUND = 1e-3  # standard errors
FOLLOWS = 0.25  # standard errors, by which a quantity must move with one of a parameter's to depend on it
FEWEST_STEPS = 16  # across a parameter's range, however flat the objective is
MOST_STEPS = 60
MOST_CUTS = 12
MOST_PIECES = 4


class Spot(NamedTuple):
    """A minimum of the objective, with one quantity held.

    Attributes:
        values: Of the free parameters and the outcomes.
        trusted: Whether the search converged, on a map that is accurate there.
        state: What the landscape needs to go on from here.
    """

    values: Array
    objective: float
    trusted: bool
    state: Any = None


class Axis(NamedTuple):
    """One quantity. `error` is its standard error or a guess of its scale, and a rise of `unit` is a height of one."""

    place: int
    lower: float
    upper: float
    error: float
    unit: float


class Landscape(Protocol):
    @property
    def centre(self) -> Spot:
        """The minimum with nothing held."""

    def held(self, axis: Axis, value: float, start: Spot) -> Spot:
        """The minimum near `start` with the quantity at `value`, or as near to that as it gets."""

    def beyond(self, axis: Axis, side: int, value: float) -> Iterable[Spot]:
        """Minima from other starts, on that side of the value."""


class End(NamedTuple):
    """Where a confidence set stops.

    Attributes:
        is_open: Whether it is the parameters' bounds that stop it, and not the data.
        has_gap: Whether the set leaves out values between the estimate and here.
        held_by: The other parameters whose bounds do that.
    """

    value: float
    spot: Spot
    is_open: bool = False
    has_gap: bool = False
    held_by: tuple[str, ...] = ()


@dataclass
class Trail:
    """The walk from the centre to one side, -1 or +1, with all the spots that it has seen.

    Attributes:
        others: The other free parameters, by name.
    """

    landscape: Landscape
    axis: Axis
    side: int
    others: Mapping[str, Axis] = field(default_factory=dict)
    spots: list[Spot] = field(default_factory=list)

    def end(self, ceiling: float) -> End | None:
        """The farthest value whose objective is under the ceiling. None if no value's is."""
        inside = [spot for spot in (self.landscape.centre, *self.spots) if spot.objective <= ceiling]
        if not inside:
            return None
        end = self.walk(max(inside, key=self._distance), ceiling)
        for _ in range(MOST_PIECES):
            if end.value in (self.axis.lower, self.axis.upper):
                break
            passed = self.side * end.value + STALLED * self.axis.error
            others = self.landscape.beyond(self.axis, self.side, end.value)
            further = [spot for spot in others if spot.objective < ceiling and self._distance(spot) > passed]
            if not further:
                break
            self.spots += further
            end = self.walk(max(further, key=self._distance), ceiling)
        reach = self.side * end.value - STALLED * self.axis.error
        passed_over = [spot for spot in self.spots if self._distance(spot) < reach]
        has_gap = any(self._height(spot.objective) > self._height(ceiling) + CLOSE for spot in passed_over)
        held_by = () if end.is_open else tuple(name for name, other in self.others.items() if self._holds(other, end))
        return end._replace(has_gap=has_gap, is_open=end.is_open or bool(held_by), held_by=held_by)

    def walk(self, inner: Spot, ceiling: float) -> End:
        """Outward from a spot under the ceiling, in steps that grow where the valley is flat."""
        axis = self.axis
        longest = (axis.upper - axis.lower) / FEWEST_STEPS
        step = min(CLIMB * axis.error, longest)
        for _ in range(MOST_STEPS):
            goal = min(max(inner.values[axis.place] + self.side * step, axis.lower), axis.upper)
            outer = self._visit(goal, inner)
            if outer.objective > ceiling:
                return self._crossing(inner, outer, ceiling)
            if goal in (axis.lower, axis.upper):
                return End(goal, outer, is_open=True)
            if self._distance(outer) - self._distance(inner) < STALLED * step:
                last = max(inner, outer, key=self._distance)
                return End(last.values[axis.place], last, is_open=True)
            climb = self._height(outer.objective) - self._height(inner.objective)
            inner, step = outer, min(step * CLIMB / min(max(climb, CLIMB / 2), 2 * CLIMB), longest)
        return End(inner.values[axis.place], inner._replace(trusted=False), is_open=True)

    def _holds(self, other: Axis, end: End) -> bool:
        """Whether the end would lie further out but for this parameter's bound.

        If the estimate is on that bound too, that is so if leaving it takes the quantity the other way.
        """
        centre, reach = self.landscape.centre, ON_BOUND * other.error
        for bound, inwards in ((other.lower, 1), (other.upper, -1)):
            if abs(end.spot.values[other.place] - bound) < reach:
                if abs(centre.values[other.place] - bound) >= reach:
                    return True
                inside = self.landscape.held(other, bound + inwards * other.error, centre)
                return bool(self._distance(centre) - self._distance(inside) > FOLLOWS * self.axis.error)
        return False

    def _crossing(self, inner: Spot, outer: Spot, ceiling: float) -> End:
        """By false position on the height, which is near linear. Every third cut halves, in case it is not."""
        place, level = self.axis.place, self._height(ceiling)
        for cut in range(MOST_CUTS):
            below, above = level - self._height(inner.objective), self._height(outer.objective) - level
            share = below / (below + above) if below + above > 0 else 0.0
            if min(below, above) < CLOSE:
                break
            trial = 0.5 if cut % 3 == 2 or not isfinite(above) else share
            spot = self._visit(inner.values[place] + trial * (outer.values[place] - inner.values[place]), inner)
            inner, outer = (spot, outer) if spot.objective <= ceiling else (inner, spot)
        else:
            share = 0.0 if not isfinite(outer.objective) else 0.5  # the objective jumps here
        value = (
            inner.values[place] + share * (outer.values[place] - inner.values[place]) if share else inner.values[place]
        )
        return End(value, inner if share <= 0.5 else outer)

    def _visit(self, value: float, start: Spot) -> Spot:
        self.spots.append(self.landscape.held(self.axis, value, start))
        return self.spots[-1]

    def _distance(self, spot: Spot) -> float:
        return self.side * spot.values[self.axis.place]

    def _height(self, objective: float) -> float:
        return sqrt(max(objective - self.landscape.centre.objective, 0.0) / self.axis.unit)
