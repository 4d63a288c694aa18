"""Estimates on the learned map, each judged by the map's error near it."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.names import listed
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.gaps import Curvature
from momentmap.inference.influence import APPROXIMATION, SAMPLING
from momentmap.inference.result import Estimate
from momentmap.smm import match_checks
from momentmap.smm.accuracy import approximation_covariances
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.locating import TRUSTED, locate_rows
from momentmap.smm.match import Match, curvature_of, known_curvature
from momentmap.smm.problem import Problem
from momentmap.surrogates.coverage import grid_doubts
from momentmap.surrogates.emulator.learned_map import LearnedMap

_REMEDY = "Refine the estimate, or solve more draws near it."


class Emulated:
    """One search for all of `problems`. Each row's estimate is made when it is asked for."""

    def __init__(self, learned: LearnedMap, problems: Sequence[Problem]) -> None:
        self.learned, self.problems, self.located = learned, problems, locate_rows(learned, problems)
        self.surrounded = learned.is_surrounded(self.located.best.points)
        self.approximations = approximation_covariances(problems[0], self.located.best)

    def __getitem__(self, row: int) -> Estimate:
        problem, located, best = self.problems[row], self.located, self.located.best
        point, estimated = best.points[row], np.append(problem.free, [True] * len(problem.outcome_columns)).astype(bool)
        match = Match(
            self.learned,
            point,
            best.values[row],
            Linearisation(problem, best.jacobians[row], best.levels[row]),
            (located.others[row],) if located.tied[row] else (),
            self._curvature(row),
            self.approximations[row][estimated][:, estimated],
            judged=True,
        )
        # No draw is near a target that is out of reach, unless some were aimed at this very estimate.
        beyond, doubts = list(match_checks.beyond_range(match)), list(self._doubts(row, match))
        found = Estimate("surrogate", match, bool(located.converged[row]))
        return diagnosed(found, doubts, beyond) if self.surrounded[row] else diagnosed(found, [*beyond, *doubts])

    def _curvature(self, row: int) -> Curvature:
        """Inference asks for it at the row's own gaps, where the search has taken it already if the row misses."""
        problem, best = self.problems[row], self.located.best
        if not best.hessians[row].any():
            return curvature_of(self.learned.surface, problem, best.points[row])
        return partial(known_curvature, problem, problem.objective_noise * best.hessians[row])

    def _doubts(self, row: int, match: Match) -> Iterator[str]:
        located, space = self.located, match.problem.space
        yield from match_checks.among_failures(self.learned.draws, match.point)
        yield from grid_doubts(self.learned.draws.usable, match.problem.free)
        shares = _error_shares(match)
        if (rough := shares > TRUSTED).any():
            yield (
                f"Too few draws nearby: the approximation error of {listed(compress(match.bounds, rough))} is up to "
                f"{shares.max():.2g} standard errors, and {TRUSTED} is the limit. {_REMEDY}"
            )
        elif match.linearisation.has_blurred_slope:
            yield f"Too few draws nearby: a slope is within the surrogate's error. {_REMEDY}"
        if located.unresolved[row].any():
            names = listed(compress(self.learned.draws.names, located.unresolved[row]))
            yield f"Too few draws nearby: {names} jumps between them, or is censored in most. {_REMEDY}"
        if located.contested[row]:
            other, far = space.from_unit(located.others[row]), np.abs(located.others[row] - match.point) > 0.02
            where = listed(
                f"{name} = {value:.4g}" for name, value in compress(zip(space.names, other, strict=True), far)
            )
            yield f"Another optimum, at {where}, may fit better: the surrogate is too coarse to tell. {_REMEDY}"


def _error_shares(match: Match) -> Array:
    """Each free parameter's approximation error over its standard error, both as they are reported.

    Zero for one whose standard error does not hold. Targets without errors have their nominal noise.
    """
    problem, influence, count = match.problem, match.influence, len(match.bounds)
    variances = influence.variances(SAMPLING)
    if problem.covariance is None:
        loadings = influence.loadings[problem.noises[0]][:, problem.targets.positions(problem.targets.targeted)]
        variances = np.sum((loadings @ problem.noise_factor) ** 2, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.sqrt(influence.variances(APPROXIMATION) / variances)[:count]
    return np.where(match.unidentified[:count] | match.gaps.pinned, 0.0, np.where(np.isnan(shares), np.inf, shares))
