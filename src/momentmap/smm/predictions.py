"""A simulated model's moments and outcomes away from its estimate."""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.differences import steps_within
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed, locate
from momentmap.inference.constants import through_constants
from momentmap.inference.hook import Prediction
from momentmap.inference.influence import APPROXIMATION, SAMPLING
from momentmap.inference.result import Estimate
from momentmap.solving import Solver
from momentmap.surrogates.base import Anchor


class MatchPredictor:
    """The true model of an estimate by simulated moments, or else its surrogate."""

    def __init__(self, baseline: Estimate, model: Model | None) -> None:
        problem = baseline.problem
        self.baseline, self._model, self.method = baseline, model, "surrogate" if model is None else "solved"
        self.is_solving = model is not None
        self.space, self.theta, self.quantities = problem.space, problem.theta(baseline.point), problem.training.names

    def predicted(self, move: Callable[[Array], Array], columns: list[int]) -> Prediction:
        problem, count = self.baseline.problem, len(self.baseline.bounds)
        uncertain = [*np.flatnonzero(problem.free), *problem.calibration.positions]
        steps = np.diag(steps_within(self.space, self.baseline.point) * self.space.width)[uncertain]
        thetas = move(self.theta + np.vstack([np.zeros(len(self.space)), steps]))
        distinct, places = np.unique(thetas, axis=0, return_inverse=True)
        solved, misses, trusted = self._fitted(distinct) if self._model is None else self._solved(self._model, distinct)
        values = solved[places.ravel()][:, columns]
        slopes = (values[1:] - values[0]).T / steps.sum(axis=1)
        influence = slopes[:, :count] @ self.baseline.influence[:count]
        if problem.calibration:
            influence += through_constants(problem.calibration, slopes[:, count:])
        sampling = influence.variances(SAMPLING)
        sampling[slopes[:, :count][:, self.baseline.solution.unidentified[:count]].any(axis=1)] = np.inf
        return Prediction(values[0], sampling, influence.variances(APPROXIMATION) + misses[columns], trusted)

    def _solved(self, model: Model, thetas: Array) -> tuple[Array, Array, bool]:
        """All moments and outcomes at each, their mean square error, and whether to trust them."""
        problem, rows = self.baseline.problem, []
        own = locate(model.space.names, problem.space.names, "parameter", "the training set")
        for values, failure in Solver(model).attempts(thetas[:, own]):
            if failure:
                raise MomentmapError(f"The model has no solution here: {failure}. Narrow the span.")
            order = locate(problem.training.names, list(values), "moment", "the model")
            rows.append(np.array(list(values.values()))[order])
        return np.array(rows), np.zeros(len(problem.training.names)), True

    def _fitted(self, thetas: Array) -> tuple[Array, Array, bool]:
        """The same from a surrogate that is centred there."""
        problem, draws = self.baseline.problem, self.baseline.problem.training.usable
        points = problem.space.to_unit(thetas)
        centre = np.median(points, axis=0)
        if (outside := np.abs(centre - 0.5) > 0.5 + 1e-9).any():
            names = listed(np.array(problem.space.names)[outside])
            raise MomentmapError(f"{names} lies outside the training set. Narrow the span, or give the true model.")
        values = draws.values[np.square(draws.points - centre).sum(axis=1).argmin()]
        for _ in range(2):  # the nearest draw's moments centre the first fit, and that fit's the second
            fit = self.baseline.surrogate.fit(draws, problem.focus, Anchor(centre, values))
            [values], [jacobian] = fit.map(centre[None].clip(0, 1))
        return values + (points - centre) @ jacobian.T, np.mean(fit.held_out_errors(centre) ** 2, 0), not fit.shortage
