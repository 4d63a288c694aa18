"""The warnings that travel with an estimate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from momentmap.core.arrays import smallest
from momentmap.core.names import canonical, listed
from momentmap.estimation.result import Estimate

NEIGHBOURS = 10


def diagnosed(estimate: Estimate, doubts: list[str], remarks: list[str]) -> Estimate:
    """The estimate with its warnings. `doubts` make it untrusted, and `remarks` do not."""
    doubts = list(doubts)
    if not estimate.converged:
        doubts.insert(0, "The search did not converge: this is the best point found, not a minimum.")
    if estimate.method == "surrogate":
        doubts += [*_beyond_range(estimate), *_among_failures(estimate), *_rough(estimate)]
    else:
        remarks = [*remarks, *_beyond_range(estimate), *_among_failures(estimate)]
    checks = (_unidentified, _on_bounds, _unmatched, _rivals, _constant, _other_recipes, _no_covariance)
    warnings = [*doubts, *remarks, *(warning for check in checks for warning in check(estimate))]
    return replace(estimate, warnings=tuple(warnings), trusted=not doubts)


def weakly_identified(estimate: Estimate) -> list[str]:
    space, errors = estimate.problem.space, estimate.std_errors
    return [
        name for name, width in zip(space.names, space.width, strict=True) if width / 2 < errors.get(name, 0) < np.inf
    ]


def _unidentified(estimate: Estimate) -> Iterator[str]:
    local, names = estimate.linearisation, np.array(estimate.estimated)
    if local.unidentified.any():
        yield (
            f"Not identified: {listed(names[local.unidentified])}. The Jacobian has rank {local.rank} of "
            f"{local.slopes.shape[1]}. Target a moment that they move, or fix a parameter."
        )
    if weak := weakly_identified(estimate):
        yield f"Weakly identified: {listed(weak)}. The standard error is over half the range between the bounds."


def _on_bounds(estimate: Estimate) -> Iterator[str]:
    problem, parameters = estimate.problem, estimate.parameters
    for place in np.flatnonzero(problem.on_bound(estimate.point)):
        name = problem.space.names[place]
        side = "lower" if estimate.point[place] < problem.focus.upper[place] - 1e-6 else "upper"
        yield f"{name} is on its {side} bound, {parameters[name]:g}, where standard errors do not hold."


def _beyond_range(estimate: Estimate) -> Iterator[str]:
    problem = estimate.problem
    lowest, highest = problem.training.usable.extremes[:, problem.focus.columns]
    for name, target, low, high in zip(problem.targets.targeted, problem.focus.target, lowest, highest, strict=True):
        if low < high and not low <= target <= high:
            yield f"{name} = {target:.4g} is outside the model's reach: the draws span {low:.4g} to {high:.4g}."


def _unmatched(estimate: Estimate) -> Iterator[str]:
    """With as many moments as parameters, a gap that is left means that no parameters give these moments together."""
    problem = estimate.problem
    if len(problem.focus.target) > problem.free.sum() or not estimate.converged:
        return
    gaps = np.abs(estimate.values[problem.focus.columns] - problem.focus.target)
    gaps /= np.linalg.norm(np.linalg.inv(problem.noise_root), axis=1)
    if gaps.max() > 1:
        worst = [problem.targets.targeted[place] for place in np.argsort(-gaps) if gaps[place] > max(1, gaps.max() / 4)]
        yield f"The targets together are outside the model's reach within the bounds: it misses {listed(worst)}."


def _among_failures(estimate: Estimate) -> Iterator[str]:
    training = estimate.problem.training
    if len(training) - len(training.usable) < 2:
        return
    distances = training.squared_norms - 2 * training.points @ estimate.point
    second_failure = np.partition(distances[~training.succeeded], 1)[1]
    if np.count_nonzero(distances <= second_failure) <= NEIGHBOURS:
        reasons = [reason for reason in training.failures[smallest(distances, NEIGHBOURS)] if reason]
        yield f"{len(reasons)} of the {NEIGHBOURS} draws nearest to the estimate were left out ({reasons[0]})."


def _rough(estimate: Estimate) -> Iterator[str]:
    local, sampling, approximation = estimate.linearisation, estimate.std_errors, estimate.approximation_errors
    if np.count_nonzero(local.singular_values > 1) > local.rank:
        yield "Too few draws nearby: a slope is lost in the surrogate's error. Refine the estimate, or simulate more."
    if rough := [name for name in estimate.estimated if approximation[name] > 2 * sampling[name]]:
        yield (
            f"Too few draws nearby: the approximation error of {listed(rough)} is over twice the standard error. "
            "Refine the estimate, or simulate more draws."
        )


def _rivals(estimate: Estimate) -> Iterator[str]:
    space = estimate.problem.space
    for rival in estimate.rivals:
        values = space.named(space.from_unit(rival))
        far = [name for name, gap in zip(space.names, np.abs(rival - estimate.point), strict=True) if gap > 0.02]
        if far:
            yield f"A rival optimum fits about as well, at {listed(f'{name} = {values[name]:.4g}' for name in far)}."


def _constant(estimate: Estimate) -> Iterator[str]:
    problem = estimate.problem
    lowest, highest = problem.training.usable.extremes[:, problem.focus.columns]
    if constant := list(np.array(problem.targets.targeted)[lowest == highest]):
        yield f"{listed(constant)} is the same in every draw, so it says nothing about the parameters."


def _other_recipes(estimate: Estimate) -> Iterator[str]:
    problem = estimate.problem
    data, model = (
        {canonical(k): v for k, v in side.definitions.items()} for side in (problem.targets, problem.training)
    )
    names = {canonical(name): name for name in problem.targets.targeted}
    if differing := [key for key in names if key in data and key in model and data[key] != model[key]]:
        yield (
            f"The data and the model are measured by different recipes for {listed(names[key] for key in differing)}: "
            f"for example '{data[differing[0]]}' against '{model[differing[0]]}'."
        )


def _no_covariance(estimate: Estimate) -> Iterator[str]:
    problem = estimate.problem
    if problem.covariance is None:
        scaled = isinstance(problem.weights, str) and problem.weights != "identity"
        weighting = " Each moment is weighted by its spread over the training set." if scaled else ""
        yield f"The targets have no standard errors, so neither has the estimate.{weighting}"
