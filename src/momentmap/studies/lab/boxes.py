"""Training sets for a Monte Carlo study, each in a box just large enough for the estimates.

A large sample leaves standard errors far below the error of any surrogate of the whole parameter space. Over a few
standard errors the model is nearly polynomial, and a few hundred draws are enough.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.targets import Targets
from momentmap.estimation.linearisation import Linearisation
from momentmap.estimation.problem import Problem, Weights
from momentmap.estimation.search import minimise
from momentmap.estimation.true_model import TrueModel

PILOTS = 100  # data sets whose linearised estimates size the box
LEAST_REACH = 4.0  # standard errors on each side
MARGIN = 1.3
WIDENING = 3.0
MOST_STEPS = 15  # of the search for where a wrong model's estimates settle


def holding(model: Model, held: Mapping[str, float]) -> Model:
    """The model in its other parameters."""
    bounds = {name: pair for name, pair in model.parameters.items() if name not in held}
    if not bounds:
        raise MomentmapError("Every parameter is known, so there is nothing to estimate. Leave at least one free.")
    return replace(model, function=partial(_with_held, model.function, dict(held)), parameters=bounds)


def _with_held(function: Callable[..., Any], held: dict[str, float], theta: dict[str, float], seed: int) -> Any:
    return function(held | theta, seed)


def first_box(
    model: Model, truth: Mapping[str, float], data_sets: Sequence[Targets], weights: Weights, *, is_true: bool
) -> Model:
    """The model, bounded to where it puts these data sets when it is linearised. A wrong model is first fitted."""
    theta = model.space.vector({name: truth[name] for name in model.parameters})
    solved = model.attempt(theta)
    if solved.failure:
        raise MomentmapError(f"The model has no solution at the true parameters: {solved.failure}.")
    values, failures = frozen([list(solved.values.values())]), np.array([""], dtype=object)
    at_truth = Draws(model.space, theta[None], (*solved.values,), values, failures, observations=model.observations)
    problems = [Problem.of(at_truth, targets, weights, {}, {}) for targets in data_sets[:PILOTS]]
    solver = TrueModel(model, problems[0], workers=1)
    centre = at_truth.points[0] if is_true else _best_fit(solver, problems, at_truth.points[0])
    level, jacobian = _tangent(solver, centre)

    def linear(points: Array) -> tuple[Array, Array]:
        return level + (points - centre) @ jacobian.T, np.tile(jacobian, (len(points), 1, 1))

    estimates = np.concatenate([minimise(linear, problem.focus, centre[None], 1e-7).points for problem in problems])
    local = Linearisation(problems[0], jacobian)
    errors = local.std_errors(local.sampling_covariance) / model.space.width
    middle = np.median(estimates, axis=0)
    reach = MARGIN * np.maximum(np.abs(estimates - middle).max(axis=0), LEAST_REACH * errors)
    return _bounded(model, model.space.from_unit(middle), reach * model.space.width)


def wider_box(model: Model, box: Model) -> Model:
    return _bounded(model, (box.space.lower + box.space.upper) / 2, WIDENING * box.space.width / 2)


def is_hemmed_in(model: Model, box: Model, point: Array) -> bool:
    """Whether a point of the box lies on one of its sides that is not a bound of the model."""
    low, high = box.space.lower > model.space.lower, box.space.upper < model.space.upper
    return bool(np.any((low & (point < 1e-6)) | (high & (point > 1 - 1e-6))))


def _bounded(model: Model, centre: Array, reach: Array) -> Model:
    space = model.space
    limits = zip(np.maximum(centre - reach, space.lower), np.minimum(centre + reach, space.upper), strict=True)
    return replace(model, parameters=dict(zip(space.names, limits, strict=True)))


def _tangent(solver: TrueModel, point: Array) -> tuple[Array, Array]:
    """The true values and Jacobian, where the model is known to have a solution."""
    values = solver.at(point)
    assert values is not None

    def flat(points: Array) -> tuple[Array, Array]:
        return np.zeros((len(points), len(values))), np.zeros((len(points), len(values), len(point)))

    return values, solver.jacobian(point, values, flat)


def _best_fit(solver: TrueModel, problems: list[Problem], start: Array) -> Array:
    """The estimate on the data sets' average targets."""
    from scipy.optimize import least_squares

    focus, average = problems[0].focus, np.mean([problem.focus.target for problem in problems], axis=0)

    def gaps(point: Array) -> Array:
        values = solver.at(point)
        return np.full(len(average), np.inf) if values is None else focus.root @ (values[focus.columns] - average)

    def slopes(point: Array) -> Array:
        return focus.root @ _tangent(solver, point)[1][focus.columns]

    return least_squares(gaps, start, slopes, (0, 1), x_scale="jac", ftol=1e-6, gtol=None, max_nfev=MOST_STEPS).x
