"""The warnings that only an estimate by simulated moments can need."""

from collections.abc import Iterator
from itertools import compress
from typing import Protocol

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.draws import Draws
from momentmap.core.names import canonical, listed
from momentmap.inference.influence import APPROXIMATION, SAMPLING, Influence
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.problem import Problem

NEIGHBOURS = 10


class Found(Protocol):
    """What the checks read of a `Match`."""

    @property
    def problem(self) -> Problem: ...
    @property
    def linearisation(self) -> Linearisation: ...
    @property
    def influence(self) -> Influence: ...
    @property
    def point(self) -> Array: ...
    @property
    def values(self) -> Array: ...
    @property
    def rivals(self) -> tuple[Array, ...]: ...
    @property
    def model(self) -> object: ...
    @property
    def is_exact(self) -> bool: ...


def doubts(match: Found) -> list[str]:
    """Why a surrogate may be wrong at this estimate."""
    return [*beyond_range(match), *_near_failures(match), *_rough(match)]


def cautions(match: Found) -> list[str]:
    checks = (_unmatched, _rivals, _constant, _other_recipes, _no_covariance)
    # Draws that the loop aimed at the estimate say nothing of the model's reach, and it reports failures itself.
    reach = (beyond_range, _near_failures) if match.is_exact and match.model is None else ()
    return [warning for check in (*reach, *checks) for warning in check(match)]


def beyond_range(match: Found) -> Iterator[str]:
    problem = match.problem
    lowest, highest = problem.training.usable.extremes[:, problem.focus.columns]
    for name, target, low, high in zip(problem.targets.targeted, problem.focus.target, lowest, highest, strict=True):
        if low < high and not low <= target <= high:
            yield f"{name} = {target:.4g} is outside the model's reach: the draws span {low:.4g} to {high:.4g}."


def _unmatched(match: Found) -> Iterator[str]:
    """With as many moments as parameters, a gap that is left means that no parameters give these moments together."""
    problem = match.problem
    if len(problem.focus.target) > problem.free.sum():
        return
    gaps = np.abs(match.values[problem.focus.columns] - problem.focus.target)
    gaps /= np.linalg.norm(problem.noise_factor, axis=1)
    if gaps.max() > 1:
        worst = [problem.targets.targeted[place] for place in np.argsort(-gaps) if gaps[place] > max(1, gaps.max() / 4)]
        yield f"The targets together are outside the model's reach within the bounds: it misses {listed(worst)}."


def _near_failures(match: Found) -> Iterator[str]:
    return among_failures(match.problem.training, match.point)


def among_failures(training: Draws, point: Array) -> Iterator[str]:
    if len(training) - len(training.usable) < 2:
        return
    distances = training.squared_norms - 2 * training.points @ point
    second_failure = np.partition(distances[~training.succeeded], 1)[1]
    if np.count_nonzero(distances <= second_failure) <= NEIGHBOURS:
        reasons = [reason for reason in training.failures[smallest(distances, NEIGHBOURS)] if reason]
        yield f"{len(reasons)} of the {NEIGHBOURS} draws nearest to the estimate were left out ({reasons[0]})."


def _rough(match: Found) -> Iterator[str]:
    local, influence = match.linearisation, match.influence
    if local.has_blurred_slope:
        yield "Too few draws nearby: a slope is within the surrogate's error. Refine the estimate, or simulate more."
    is_rough = (influence.variances(APPROXIMATION) > 4 * influence.variances(SAMPLING)) & ~local.unidentified
    if rough := list(compress(local.quantities, is_rough)):
        yield (
            f"Too few draws nearby: the approximation error of {listed(rough)} is over twice the standard error. "
            "Refine the estimate, or simulate more draws."
        )


def _rivals(match: Found) -> Iterator[str]:
    space = match.problem.space
    for rival in match.rivals:
        values = space.named(space.from_unit(rival))
        far = [name for name, gap in zip(space.names, np.abs(rival - match.point), strict=True) if gap > 0.02]
        if far:
            yield f"A rival optimum fits about as well, at {listed(f'{name} = {values[name]:.4g}' for name in far)}."


def _constant(match: Found) -> Iterator[str]:
    problem = match.problem
    lowest, highest = problem.training.usable.extremes[:, problem.focus.columns]
    if constant := list(np.array(problem.targets.targeted)[lowest == highest]):
        yield f"{listed(constant)} is the same in every draw, so it says nothing about the parameters."


def _other_recipes(match: Found) -> Iterator[str]:
    problem = match.problem
    data, model = (
        {canonical(k): v for k, v in side.definitions.items()} for side in (problem.targets, problem.training)
    )
    names = {canonical(name): name for name in problem.targets.targeted}
    if differing := [key for key in names if key in data and key in model and data[key] != model[key]]:
        yield (
            f"The data and the model are measured by different recipes for {listed(names[key] for key in differing)}: "
            f"for example '{data[differing[0]]}' against '{model[differing[0]]}'."
        )


def _no_covariance(match: Found) -> Iterator[str]:
    problem = match.problem
    if problem.covariance is None:
        scaled = isinstance(problem.weights, str) and problem.weights != "identity"
        scale = "its spread over the training set" if problem.training.scales is None else "the size of its target"
        weighting = f" Each moment is weighted by {scale}." if scaled else ""
        yield f"The targets have no standard errors, so neither has the estimate.{weighting}"
