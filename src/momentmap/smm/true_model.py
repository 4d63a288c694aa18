"""The true model as an estimator uses it: solves that are counted and remembered."""

from dataclasses import replace

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import listed, locate
from momentmap.smm.problem import Problem
from momentmap.solving import Solver


class TrueModel:
    """Takes points of a problem's unit cube, and gives values in the order of its draws.

    Attributes:
        problem: With this model's simulation error.
        solves: Their number so far.
        failure: Why the last one to fail did.
        path: The count of solves, the objective and the point after each improvement.
    """

    def __init__(self, model: Model, problem: Problem, workers: int | None) -> None:
        self.solver = Solver(model, workers)
        self._order = locate(model.space.names, problem.space.names, "parameter", "the training set")
        locate(problem.space.names, model.space.names, "parameter", "the model")
        problem = problem.constrained(model.constraints)
        self.problem = problem.simulated_on(model.observations, model.fingerprint() if model.observations else "")
        self.solves, self.failure = 0, ""
        self.path: list[tuple[int, float, Array]] = []
        self._made: list[tuple[Array, Array, str]] = []

    def at(self, point: Array) -> Array | None:
        """The values of all moments, or None where the model fails."""
        [values] = self.at_all(point[None])
        return None if np.isnan(values).all() else values

    def at_all(self, points: Array) -> Array:
        """[point, name], solved as one batch. All are NaN where the model fails or a targeted moment is undefined."""
        thetas = np.array([self.problem.theta(point) for point in points]).reshape(points.shape)
        attempts = self.solver.attempts(thetas[:, self._order])
        values = [self.noted(*each) for each in zip(points, attempts, strict=True)]
        return np.reshape(values, (len(points), len(self.problem.training.names)))

    def noted(self, point: Array, attempt: Attempt) -> Array:
        """Count a solve, and give its values."""
        problem, names, failure = self.problem, self.problem.training.names, attempt.failure
        values, theta, focus = np.full(len(names), np.nan), problem.theta(point), problem.focus
        if not failure:
            found = np.array(list(attempt.values.values()))[locate(names, list(attempt.values), "moment", "the model")]
            if undefined := [names[column] for column in focus.columns if not np.isfinite(found[column])]:
                failure = f"{listed(undefined)} is undefined"
            values = values if failure else found
        self.solves, self.failure = self.solves + bool(problem.space.allows(theta)), failure or self.failure
        self._made.append((theta, values, failure))
        if not failure and focus.holds(point):
            with np.errstate(over="ignore"):
                objective = problem.objective(values)
            if not self.path or objective < self.path[-1][1]:
                self.path.append((self.solves, objective, point))
        return values

    def differences(self, point: Array, step: float) -> Array:
        """The Jacobian by central differences, which are one-sided at a bound or beside a failure."""
        steps = step * np.eye(len(point))
        ends = np.clip(np.vstack([point + steps, point - steps]), 0, 1)
        centre, *values = self.at_all(np.vstack([point, ends]))
        failed = np.isnan(values).all(axis=1, keepdims=True)
        (above, below), (higher, lower) = (
            np.split(np.where(failed, point, ends), 2),
            np.split(np.where(failed, centre, values), 2),
        )
        if not (widths := (above - below).diagonal()).all():
            raise MomentmapError(
                f"The model fails on both sides of the estimate in {self.problem.space.names[widths.argmin()]} "
                f"({self.failure}), so it has no derivative there. Fix the model, or narrow the bounds."
            )
        return np.asarray((higher - lower).T / widths)

    @property
    def draws(self) -> Draws:
        """All its solves."""
        model, (thetas, values, failures) = self.solver.model, zip(*self._made, strict=True)
        return replace(
            self.problem.training,
            theta=frozen(thetas),
            values=frozen(values),
            failures=np.array(failures, dtype=object),
            jacobians=None,
            observations=model.observations,
            model_hash=self.solver.model_hash,
            doubts=(),
        ).screened(model.plausible)
