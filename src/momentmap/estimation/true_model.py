"""The true model as an estimator uses it: solves that are counted, and a Jacobian by finite differences."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.differences import STEP
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import listed, locate
from momentmap.estimation.linearisation import Linearisation
from momentmap.estimation.match import match_of
from momentmap.estimation.result import Estimate
from momentmap.solving import Solver
from momentmap.surrogates.base import MomentMap

STEPS = (STEP, 4 * STEP, 16 * STEP)


class TrueModel:
    """Takes points of the training set's unit cube, and gives values in the training set's order."""

    def __init__(self, model: Model, start: Estimate, workers: int | None) -> None:
        if not isinstance(model, Model):
            raise MomentmapError(f"This needs true solves, and the model is a {type(model).__name__}. Give a Model.")
        problem = match_of(start, "A search on the true model").problem
        problem = problem.simulated_on(model.observations, model.fingerprint() if model.observations else "")
        self.solver, self.problem = Solver(model, workers), problem
        # The gap between two one-sided slopes is mostly curvature, which their mean is free of. But where the start
        # found a flat direction, it is taken for noise, and a slope there must stand well clear of it.
        self.caution = 4.0 if start.linearisation.unidentified.any() else 0.25
        self.order = locate(model.space.names, problem.space.names, "parameter", "the training set")
        locate(problem.space.names, model.space.names, "parameter", "the model")
        self.solves = 0
        self.failure = ""
        self.widened: dict[str, float] = {}

    def at(self, point: Array) -> Array | None:
        """The values of all moments, or None where the model fails."""
        return self.at_all(point[None])[0]

    def at_all(self, points: Array) -> list[Array | None]:
        """The same for a batch."""
        return [self._values(attempt) for attempt in self.solver.attempts(np.array([*map(self._theta, points)]))]

    def linearised(self, point: Array, values: Array, guide: MomentMap) -> Linearisation:
        """Central differences in the free parameters, one-sided at an edge of the box or beside a failure.

        What is differenced is the gap to `guide`, which has far less curvature than the model. A step widens until it
        sees a slope that holds on both sides, since simulated moments can be step functions.
        """
        jacobian = guide(point[None])[1][0].copy()
        errors, pending = np.zeros_like(jacobian), np.flatnonzero(self.problem.free)
        for step in STEPS:
            sides = np.clip(point + step * np.einsum("s,pq->psq", [1, -1], np.eye(len(point))[pending]), 0, 1)
            rough = []
            for parameter, ends, end_values in zip(pending.tolist(), sides, self._many(sides, point), strict=True):
                slopes, widths = self._one_sided(parameter, point, values, ends, end_values, guide)
                jacobian[:, parameter] = np.average(slopes, axis=0, weights=widths)
                errors[:, parameter] = self.caution * (slopes[0] - slopes[-1]) / 2
                if step > STEP:
                    self.widened[self.problem.space.names[parameter]] = step
                size = self.problem.in_std_errors(jacobian[:, parameter])
                if not self.problem.in_std_errors(slopes[0] - slopes[-1]) < size / 2:
                    rough.append(parameter)
            if not rough:
                break
            pending = np.array(rough)
        return Linearisation(self.problem, jacobian, slope_errors=errors)

    def _one_sided(
        self, parameter: int, point: Array, values: Array, ends: Array, end_values: Array, guide: MomentMap
    ) -> tuple[Array, Array]:
        """The slope towards each end at which the model has values, and how far away that end is."""
        usable = np.isfinite(end_values[:, self.problem.focus.columns]).all(axis=1)
        if not usable.any():
            raise MomentmapError(
                f"The model fails on both sides of the estimate in {self.problem.space.names[parameter]} "
                f"({self.failure}), so it has no derivative there. Mend the model, or narrow the bounds."
            )
        widths, changes = (ends[usable] - point)[:, [parameter]], end_values[usable] - values
        guided, guide_slopes = guide(np.vstack([point, ends[usable]]))
        slopes = guide_slopes[0, :, parameter] + (changes - (guided[1:] - guided[0])) / widths
        return np.where(changes.any(axis=0), slopes, 0.0), np.abs(widths[:, 0])

    def remarks(self) -> list[str]:
        if not self.widened:
            return []
        steps = listed(f"{name} ({step:.0%} of its range)" for name, step in self.widened.items())
        return [f"The moments are flat or move in steps at a small scale, so the Jacobian took wider steps in {steps}."]

    def _many(self, sides: Array, centre: Array) -> Array:
        """The values at each side; NaN where it is the centre itself or the model fails."""
        values = np.full((*sides.shape[:2], len(self.problem.training.names)), np.nan)
        moved = (sides != centre).any(axis=2)
        attempts = self.solver.attempts(np.array([self._theta(side) for side in sides[moved]]))
        for place, attempt in zip(np.argwhere(moved), attempts, strict=True):
            if (solved := self._values(attempt)) is not None:
                values[tuple(place)] = solved
        return values

    def _theta(self, point: Array) -> Array:
        return self.problem.theta(point)[self.order]

    def _values(self, attempt: Attempt) -> Array | None:
        self.solves += 1
        if attempt.failure:
            self.failure = attempt.failure
            return None
        names = self.problem.training.names
        values = np.array(list(attempt.values.values()))[locate(names, list(attempt.values), "moment", "the model")]
        if undefined := [names[column] for column in self.problem.focus.columns if not np.isfinite(values[column])]:
            self.failure = f"{listed(undefined)} is undefined"
            return None
        return values
