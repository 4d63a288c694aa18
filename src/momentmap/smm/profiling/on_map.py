"""The SMM objective on a surrogate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.inference.profiling.tracing import Axis, Spot
from momentmap.smm.match_checks import among_failures
from momentmap.smm.problem import Problem
from momentmap.smm.search import minimise
from momentmap.surrogates.base import Anchor, Fit, Focus, Surrogate

NEAR = 0.02  # of each parameter's range: a local fit serves this far from where it was made
MOST_FITS = 4
STIFF = 30.0  # an outcome that is off by a standard error costs as much as a height of this
LEAST_GAIN = 1e-6  # in chi-squares
OTHER_STARTS = 2
BLURRED = 1.0  # standard errors, of the map's error in the direction that matters to a spot


class Place(NamedTuple):
    """A point of the unit cube with all moments there, and the fit that gave them, which was made at `anchor`."""

    point: Array
    values: Array
    fit: Fit
    anchor: Array


@dataclass(frozen=True, eq=False)
class OnMap:
    """Each search runs on a fit that was made nearby.

    Attributes:
        start: The estimate, from which the centre is sought.
        is_exact: Whether its values are the true model's, through which the map is then taken.
    """

    problem: Problem
    surrogate: Surrogate
    start: Anchor
    is_exact: bool = False

    @cached_property
    def centre(self) -> Spot:
        place, converged = self._settled(self.problem.focus, self._first)
        return self._spot(place, converged)

    def through(self, point: Array, values: Array) -> tuple[Self, Spot]:
        """The same landscape with these true values at that point, and the spot there."""
        corrected = replace(self, start=Anchor(point, values), is_exact=True)
        return corrected, corrected._spot(corrected._first, True)

    def held(self, axis: Axis, value: float, start: Spot) -> Spot:
        """An outcome is held by a stiff target. Where it settles, just short of that, is a point of the profile."""
        focus = self.problem.focus
        if axis.place < len(self._free):
            focus = self._narrowed(axis, value, value)
        else:
            root = np.pad(focus.root, (0, 1))
            root[-1, -1] = STIFF * np.sqrt(axis.unit) / min(axis.error, abs(value - start.values[axis.place]) or np.inf)
            columns = np.append(focus.columns, self._column(axis))
            focus = replace(focus, columns=columns, target=np.append(focus.target, value), root=root)
        place, converged = self._settled(focus, start.state)
        return self._spot(place, converged and self._is_accurate(place, axis))

    def beyond(self, axis: Axis, side: int, value: float) -> Iterator[Spot]:
        draws, focus = self.problem.training.usable, self.problem.focus
        if axis.place < len(self._free):
            along = draws.theta[:, self._free[axis.place]]
            focus = self._narrowed(axis, *((value, axis.upper) if side > 0 else (axis.lower, value)))
        else:
            along = draws.by_name[self._column(axis)]
        rows = np.flatnonzero(side * (along - value) > axis.error)
        for row in rows[smallest(self._objectives_of_draws[rows], OTHER_STARTS)]:
            start = Anchor(np.clip(draws.points[row], focus.lower, focus.upper), draws.values[row])
            place, converged = self._settled(focus, self._fitted(start))
            yield self._spot(place, converged and self._is_accurate(place, axis))

    @cached_property
    def _first(self) -> Place:
        return self._fitted(self.start)

    @cached_property
    def _offset(self) -> Array:
        fitted = self._first.fit.map(self.start.point[None])[0][0]
        return np.nan_to_num(self.start.values - fitted) * self.is_exact

    @cached_property
    def _free(self) -> list[int]:
        return np.flatnonzero(self.problem.free).tolist()

    @cached_property
    def _objectives_of_draws(self) -> Array:
        return self.problem.focus.objectives(self.problem.training.usable)

    def _column(self, axis: Axis) -> int:
        return self.problem.outcome_columns[axis.place - len(self._free)]

    def _narrowed(self, axis: Axis, low: float, high: float) -> Focus:
        space, focus, position = self.problem.space, self.problem.focus, self._free[axis.place]
        lower, upper = focus.lower.copy(), focus.upper.copy()
        lower[position], upper[position] = (np.array([low, high]) - space.lower[position]) / space.width[position]
        return replace(focus, lower=lower, upper=upper)

    def _fitted(self, anchor: Anchor) -> Place:
        fit = self.surrogate.fit(self.problem.training.usable, self.problem.focus, anchor)
        return Place(anchor.point, anchor.values, fit, anchor.point)

    def _settled(self, focus: Focus, place: Place) -> tuple[Place, bool]:
        """The minimum from `place`, on a fit that was made near it."""
        least_gain, offset = LEAST_GAIN * self.problem.objective_noise, self._offset
        shifted = replace(focus, target=focus.target - offset[focus.columns])
        for fits_left in reversed(range(MOST_FITS)):
            [point], _, [converged] = minimise(place.fit.map, shifted, place.point[None], least_gain)
            place = place._replace(point=point, values=place.fit.map(point[None])[0][0] + offset)
            if not (fits_left and self.surrogate.refits) or np.abs(point - place.anchor).max() < NEAR:
                break
            place = self._fitted(Anchor(point, place.values))
        return place, bool(converged)

    def _spot(self, place: Place, trusted: bool) -> Spot:
        problem = self.problem
        values = np.append(problem.theta(place.point)[self._free], place.values[problem.outcome_columns])
        is_supported = not place.fit.shortage and not any(among_failures(problem.training, place.point))
        return Spot(values, problem.objective(place.values), trusted and is_supported, place)

    def _is_accurate(self, place: Place, axis: Axis) -> bool:
        """An error of the map changes the height by its part along the way from the centre's moments to these."""
        focus, errors = self.problem.focus, place.fit.held_out_errors(place.point)
        way = focus.root @ (place.values - self.centre.state.values)[focus.columns]
        blur = errors[:, focus.columns] @ (way @ focus.root) / (np.linalg.norm(way) * np.sqrt(axis.unit) or 1.0)
        if axis.place >= len(self._free):
            blur = np.hypot(blur, errors[:, self._column(axis)] / axis.error)
        return bool(np.mean(blur**2) <= BLURRED**2)
