"""Finding where a Monte Carlo study's estimates will lie, from a few true solves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.targets import Targets
from momentmap.smm.lab.region import Region
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.problem import Problem
from momentmap.smm.true_model import TrueModel
from momentmap.solving import Solver

DATA_SETS = 50
REACH = 4.5  # standard errors on each side
ZOOMS = 3
STEP = 0.02  # of the region, for differences
MOST_STEPS = 40  # of the search for where a wrong model's estimates settle


def first_region(
    model: Model, truth: Mapping[str, float], data_sets: Sequence[Targets], weights: str, *, is_true: bool
) -> Region:
    """Around the truth, or, if the data come from another model, around the best fit."""
    pilot = _Pilot(model, data_sets[:DATA_SETS], weights)
    centre = model.space.vector({name: truth[name] for name in model.parameters})
    spread = pilot.spread_at(centre, is_true=True)
    if not is_true:
        centre = pilot.best_fit(centre, spread)
        spread = pilot.spread_at(centre, is_true=False)
    return Region.around(model, centre, spread)


@dataclass(frozen=True)
class _Pilot:
    model: Model
    data_sets: Sequence[Targets]
    weights: str

    def spread_at(self, theta: Array, *, is_true: bool) -> Array:
        """The estimates' covariance, times REACH squared. Each Jacobian takes its steps from the last one's errors."""
        width, draw = self.model.space.width, _one_draw(self.model, theta)
        problems = [Problem.of(draw, targets, self.weights, {}, {}) for targets in self.data_sets]
        spread = np.diag(width**2)
        for _ in range(ZOOMS):
            jacobian = self._jacobian(theta, spread)
            lines = [Linearisation(problem, jacobian) for problem in problems]
            covariance = np.mean([line.sampling_covariance for line in lines], axis=0)
            if not is_true:  # a gap that no parameter closes turns the noise of the weights into noise of the estimate
                gaps = [problem.focus.target - draw.values[0, problem.focus.columns] for problem in problems]
                moves = np.array([line.sensitivity @ gap for line, gap in zip(lines, gaps, strict=True)])
                covariance += np.cov(moves.T, bias=True)
            spread = REACH**2 * covariance + np.diag(np.where(lines[0].unidentified, width**2, 0.0))
        return spread

    def best_fit(self, start: Array, spread: Array) -> Array:
        """The estimate on the data sets' average targets."""
        from scipy.optimize import least_squares

        space, draw = self.model.space, _one_draw(self.model, start)
        problems = [Problem.of(draw, targets, self.weights, {}, {}) for targets in self.data_sets]
        solver, focus = TrueModel(self.model, problems[0], workers=1), problems[0].focus
        average = np.mean([problem.focus.target for problem in problems], axis=0)
        root = np.linalg.cholesky(np.mean([each.focus.root.T @ each.focus.root for each in problems], axis=0)).T
        root /= np.sqrt(problems[0].objective_noise)

        def gaps(point: Array) -> Array:
            values = solver.at(point)
            return np.full(len(average), np.inf) if values is None else root @ (values[focus.columns] - average)

        def slopes(point: Array) -> Array:
            return root @ self._jacobian(space.from_unit(point), spread)[focus.columns]

        found = least_squares(gaps, draw.points[0], slopes, (0, 1), x_scale="jac", ftol=1e-6, max_nfev=MOST_STEPS)
        return space.from_unit(found.x)

    def _jacobian(self, theta: Array, spread: Array) -> Array:
        """Over each parameter's whole range, by differences that are small beside the region of this spread."""
        region = Region.around(self.model, theta, spread)
        draw = _one_draw(region.model, np.zeros(len(theta)))
        truth = TrueModel(region.model, Problem.of(draw, self.data_sets[0], self.weights, {}, {}), workers=1)
        in_region = truth.differences(draw.points[0], STEP) / region.model.space.width
        return in_region @ np.linalg.inv(region.shape) * self.model.space.width


def _one_draw(model: Model, theta: Array) -> Draws:
    values, failure = Solver(model).attempt(theta)
    if failure:
        raise MomentmapError(f"The model has no solution where its estimates should lie: {failure}. Fix the model.")
    row, failures = frozen([list(values.values())]), np.array([""], dtype=object)
    return Draws(model.space, theta[None], (*values,), row, failures, observations=model.observations)
