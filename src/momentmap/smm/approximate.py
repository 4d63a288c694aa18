"""Approximate SMM: fit a surrogate near the targets, and minimise the objective on it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.calibration import NO_CALIBRATION, Calibration
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import Bounds
from momentmap.core.targets import Targets
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.result import Estimate
from momentmap.smm.emulated import Emulated
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.match import Match, curvature_of
from momentmap.smm.problem import Problem, Weights
from momentmap.smm.search import Objectives, minimise, polished
from momentmap.surrogates.base import Anchor, Fit, Surrogate
from momentmap.surrogates.coverage import grid_doubts, require_independent
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap

MOST_CANDIDATES = 3
APART = 0.05  # of a parameter's range, between two minima that count as two
SETTLED = 0.05  # of a parameter's range: a refit that moves the estimate less is the last
ROUGH, FINE = 0.1, 1e-3  # the gains, in squared standard errors, at which a first and a last search end
AS_GOOD = 3.84  # the 95% point of chi-squared with one degree of freedom


class _Candidate(NamedTuple):
    fit: Fit
    point: Array
    objective: float
    converged: bool


def estimate(
    training: Draws,
    targets: Targets,
    *,
    surrogate: Surrogate | None = None,
    weights: Weights = "optimal",
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    calibration: Calibration = NO_CALIBRATION,
) -> Estimate:
    """Estimate the parameters without solving the model.

    Args:
        training: The model's draws.
        targets: The data moments.
        surrogate: `Emulator()` by default; or a map that it learned, or another such as `Local()`.
        weights: "optimal", "diagonal", "identity", or a matrix with the moments' names on both sides.
        fixed: Values for parameters that are not to be estimated.
        bounds: Narrower bounds for some parameters.
    """
    if surrogate is not None and (isinstance(surrogate, type) or not hasattr(surrogate, "fit")):
        raise MomentmapError(f"The surrogate is {surrogate!r}. Give one such as Emulator() or Paper(order=2).")
    problem = Problem.of(training, targets, weights, fixed or {}, bounds or {}, calibration)
    return approximate(problem, surrogate or Emulator())


def approximate(problem: Problem, surrogate: Surrogate) -> Estimate:
    return approximate_all([problem], surrogate)(0)


def approximate_all(problems: Sequence[Problem], surrogate: Surrogate) -> Callable[[int], Estimate]:
    """The estimate of each of these problems on one training set, by its position. A map searches for all at once."""
    if isinstance(surrogate, Emulator | LearnedMap) and problems:
        return Emulated(surrogate.learn(problems[0].training), problems).__getitem__
    return partial(_fitted_anew, problems, surrogate)


def _fitted_anew(problems: Sequence[Problem], surrogate: Surrogate, row: int) -> Estimate:
    problem = problems[row]
    require_independent(problem.training.usable)
    first = surrogate.fit(problem.training.usable, problem.focus)
    candidates = [_recentred(problem, surrogate, candidate) for candidate in _minima(problem, surrogate, first)]
    # Of exact fits, the one reached from the nearest draw is the least likely to be an artefact.
    least = min(candidate.objective for candidate in candidates) + FINE * problem.objective_noise
    best = next(candidate for candidate in candidates if candidate.objective <= least)
    if problem.has_uneven_weights:
        best = best._replace(point=polished(best.fit.map, Objectives.of([problem.focus]), best.point[None])[0])
    [values], [jacobian] = best.fit.map(best.point[None])
    local = Linearisation(problem, jacobian, best.fit.held_out_errors(best.point))
    rivals = tuple(other.point for other in candidates if _is_rival(local, best, other))
    match = Match(surrogate, best.point, values, local, rivals, curvature_of(best.fit.map, problem, best.point))
    result = Estimate("surrogate", match, best.converged)
    shortage = [best.fit.shortage] if best.fit.shortage else []
    return diagnosed(result, [*shortage, *_beaten(problem, best), *grid_doubts(problem.training.usable, problem.free)])


def _beaten(problem: Problem, best: _Candidate) -> list[str]:
    draws, focus = problem.training.usable, problem.focus
    if best.objective <= AS_GOOD * problem.objective_noise:
        return []
    objectives = focus.objectives(draws)
    better = np.flatnonzero(2 * objectives + AS_GOOD * problem.objective_noise < best.objective)
    if not np.any(np.all((draws.points[better] >= focus.lower) & (draws.points[better] <= focus.upper), axis=1)):
        return []
    return ["A training draw fits far better than the surrogate's estimate. Use the emulator, or refine the estimate."]


def _minima(problem: Problem, surrogate: Surrogate, fit: Fit) -> list[_Candidate]:
    """The distinct local minima that could be the best, in the order of their starts."""
    found = minimise(
        fit.map, problem.focus, fit.starts, (ROUGH if surrogate.refits else FINE) * problem.objective_noise
    )
    limit = 1.5 * found.objectives.min() + AS_GOOD * problem.objective_noise
    kept: list[int] = []
    for start in np.argsort(np.maximum(found.objectives, ROUGH * problem.objective_noise), kind="stable"):
        apart = all(np.abs(found.points[start] - found.points[other]).max() > APART for other in kept)
        if apart and found.objectives[start] <= limit:
            kept.append(start)
    return [
        _Candidate(fit, found.points[start], found.objectives[start], bool(found.converged[start]))
        for start in kept[:MOST_CANDIDATES]
    ]


def _recentred(problem: Problem, surrogate: Surrogate, candidate: _Candidate) -> _Candidate:
    for _ in range(surrogate.refits):
        start = candidate.point
        values = candidate.fit.map(start[None])[0][0]
        fit = surrogate.fit(problem.training.usable, problem.focus, Anchor(start, values))
        [point], [objective], [converged] = minimise(
            fit.map, problem.focus, start[None], FINE * problem.objective_noise
        )
        candidate = _Candidate(fit, point, objective, bool(converged))
        if np.abs(point - start).max() < SETTLED:
            break
    return candidate


def _is_rival(local: Linearisation, best: _Candidate, other: _Candidate) -> bool:
    """As good a fit, at a point that the standard errors of the best one rule out."""
    problem, shift = local.problem, other.point - best.point
    as_good = other.objective <= best.objective + AS_GOOD * problem.objective_noise
    return bool(as_good and np.abs(shift).max() > APART and problem.in_std_errors(local.jacobian @ shift) > 4)
