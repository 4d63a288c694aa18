"""The true model as an estimator uses it: solves that are counted, and a Jacobian by finite differences."""

from functools import partial
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.differences import STEP
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import listed, locate
from momentmap.inference.result import Estimate
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.match import match_of
from momentmap.solving import Solver
from momentmap.surrogates.base import MomentMap

WIDER, NARROWER = (4 * STEP, 16 * STEP), (STEP / 10, STEP / 100, STEP / 1_000, STEP / 10_000)
CURVED = 0.1  # the share by which the slopes on two sides may differ; their mean is then off by a third of its square


class _Slopes(NamedTuple):
    """In one parameter, towards each side that has values, as [side, name]: as measured, and with the guide's
    curvature taken out."""

    plain: Array
    guided: Array
    widths: Array


class TrueModel:
    """Takes points of the training set's unit cube, and gives values in the training set's order."""

    def __init__(self, model: Model, start: Estimate, workers: int | None) -> None:
        if not isinstance(model, Model):
            raise MomentmapError(f"This needs true solves, and the model is a {type(model).__name__}. Give a Model.")
        match = match_of(start, "A search on the true model")
        problem = match.problem.simulated_on(model.observations, model.fingerprint() if model.observations else "")
        self.solver, self.problem = Solver(model, workers), problem
        # The gap between two one-sided slopes is mostly curvature, which their mean is free of. But where the start
        # found a flat direction, or a rival that may lie along one, it is taken for noise, and a slope must stand well
        # clear of it.
        self.caution = 4.0 if match.unidentified.any() or match.rivals else 0.25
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

        What is differenced is the gap to `guide`, which has far less curvature than the model. A step narrows where a
        moment curves sharply. It widens until it sees a slope that holds on both sides, since simulated moments can be
        step functions.
        """
        measure = partial(self._slopes, point, values, guide)
        found = measure([*np.flatnonzero(self.problem.free).tolist(), *self.problem.calibration.positions], STEP)
        pending, smooth = list(found), set()
        for step in NARROWER:
            trials = measure([each for each in pending if self._is_curved(found[each])], step)
            pending = [each for each, slopes in trials.items() if self._confirms(slopes, found[each])]
            found |= {each: trials[each] for each in pending}
            smooth |= set(pending)
        for step in WIDER:
            rough = [each for each in found if each not in smooth and not self._spread(found[each].guided) < 0.5]
            found |= measure(rough, step)
            self.widened |= {self.problem.space.names[each]: step for each in rough}

        jacobian = guide(point[None])[1][0].copy()
        errors = np.zeros_like(jacobian)
        for parameter, slopes in found.items():
            jacobian[:, parameter] = np.average(slopes.guided, axis=0, weights=slopes.widths)
            errors[:, parameter] = self.caution * (slopes.guided[0] - slopes.guided[-1]) / 2
        return Linearisation(self.problem, jacobian, slope_errors=errors)

    def _slopes(
        self, point: Array, values: Array, guide: MomentMap, parameters: list[int], step: float
    ) -> dict[int, _Slopes]:
        if not parameters:
            return {}
        sides = np.clip(point + step * np.einsum("s,pq->psq", [1, -1], np.eye(len(point))[parameters]), 0, 1)
        found = {}
        for parameter, ends, end_values in zip(parameters, sides, self._many(sides, point), strict=True):
            usable = np.isfinite(end_values[:, self.problem.focus.columns]).all(axis=1)
            if not usable.any():
                raise MomentmapError(
                    f"The model fails on both sides of the estimate in {self.problem.space.names[parameter]} "
                    f"({self.failure}), so it has no derivative there. Fix the model, or narrow the bounds."
                )
            widths, changes = (ends[usable] - point)[:, [parameter]], end_values[usable] - values
            levels, guide_slopes = guide(np.vstack([point, ends[usable]]))
            guided = guide_slopes[0, :, parameter] + (changes - (levels[1:] - levels[0])) / widths
            found[parameter] = _Slopes(changes / widths, np.where(changes.any(axis=0), guided, 0), np.abs(widths[:, 0]))
        return found

    def _spread(self, slopes: Array) -> float:
        """The gap between the slopes on the two sides, as a share of their size."""
        size = self.problem.in_std_errors(slopes.mean(axis=0))
        return self.problem.in_std_errors(slopes[0] - slopes[-1]) / size if size else np.inf

    def _is_curved(self, slopes: _Slopes) -> bool:
        return CURVED < self._spread(slopes.plain) < np.inf

    def _confirms(self, narrow: _Slopes, wide: _Slopes) -> bool:
        """Curvature brings the two sides together between their wider values. Noise and steps do not."""
        middle, moved = narrow.plain.mean(axis=0), wide.plain[:, self.problem.focus.columns].any(axis=0)
        outside = middle - middle.clip(wide.plain.min(axis=0), wide.plain.max(axis=0))
        return bool(
            len(narrow.plain) == 2
            and narrow.plain[:, self.problem.focus.columns][:, moved].all()
            and self._spread(narrow.plain) < self._spread(wide.plain) / 2
            and self.problem.in_std_errors(outside) < 0.01 * self.problem.in_std_errors(middle)
        )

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
