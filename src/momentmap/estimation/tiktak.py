"""TikTak (Arnoud, Guvenen and Kleineberg 2019): the usual global search on the true model, from the training set."""

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.parallel import Progress
from momentmap.estimation.diagnostics import diagnosed
from momentmap.estimation.match import Match, curvature_of
from momentmap.estimation.result import Estimate
from momentmap.estimation.true_model import TrueModel
from momentmap.surrogates.base import Anchor

POLISH = 10  # the last search may take this many times the evaluations of the others
TOLERANCE = 1e-5  # of each parameter's range


def tiktak(
    estimate: Estimate,
    model: Model,
    *,
    starts: int = 50,
    evaluations: int = 200,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """SMM by Nelder-Mead searches that start from the best draws, each pulled closer to the best point so far.

    It takes thousands of solves, and serves to check `refine`.

    Args:
        estimate: Gives the training set, targets, weights and bounds. Its parameters are not used.
        starts: The number of searches, which one more from the best point follows.
        evaluations: The most solves in each.
    """
    if starts < 1 or evaluations < 1:
        raise MomentmapError(f"starts is {starts} and evaluations {evaluations}. Both must be positive.")
    search = _Search(TrueModel(model, estimate, workers))
    draws, focus = estimate.problem.training.usable, estimate.problem.focus
    seeds = np.clip(draws.points[smallest(focus.objectives(draws), starts)], focus.lower, focus.upper)
    for number, seed in enumerate(seeds):
        pull = np.clip(np.sqrt(number / len(seeds)), 0.1, 0.995) if search.path else 0.0
        search.run(seed + pull * (search.point - seed), 0.1 * (1 - pull), evaluations)
        if progress:
            progress(number + 1, len(seeds) + 1)
    if search.values is None:
        raise MomentmapError(f"The model failed wherever TikTak looked: {search.truth.failure}. Mend it.")
    converged = search.run(search.point, 0.002, POLISH * evaluations)
    if progress:
        progress(len(seeds) + 1, len(seeds) + 1)

    truth, point, values = search.truth, search.point, search.values
    solves = truth.solves
    guide = estimate.surrogate.fit(draws, focus, Anchor(point, values)).map
    local = truth.linearised(point, values, guide)
    curvature = curvature_of(guide, truth.problem, point)
    match = Match(estimate.surrogate, point, values, local, curvature=curvature, path=search.path)
    result = Estimate("tiktak", match, converged, model_solves=solves, derivative_solves=truth.solves - solves)
    return diagnosed(result, [], truth.remarks())


class _Search:
    """Nelder-Mead in the free parameters, remembering the best point of all its runs."""

    def __init__(self, truth: TrueModel) -> None:
        self.truth, self.problem = truth, truth.problem
        self.point = self.problem.focus.lower
        self.values: Array | None = None
        self.path: list[tuple[int, float, Array]] = []

    def run(self, start: Array, size: float, evaluations: int) -> bool:
        from scipy.optimize import Bounds, minimize

        free, focus = self.problem.free, self.problem.focus
        lower, upper, corner = focus.lower[free], focus.upper[free], start[free]
        steps = size * (upper - lower) * np.where(corner < (lower + upper) / 2, 1, -1)
        options = {
            "initial_simplex": np.vstack([corner, corner + np.diag(steps)]),
            "maxfev": evaluations,
            "xatol": TOLERANCE,
            "fatol": np.inf,
        }
        with np.errstate(invalid="ignore"):  # a simplex of failed points compares infinities
            found = minimize(
                self._objective, corner, method="Nelder-Mead", bounds=Bounds(lower, upper), options=options
            )
        return bool(found.success)

    def _objective(self, free_values: Array) -> float:
        point = self.problem.focus.lower.copy()
        point[self.problem.free] = free_values
        values = self.truth.at(point)
        objective = np.inf if values is None else self.problem.objective(values)
        if objective < (self.path[-1][1] if self.path else np.inf):
            self.point, self.values = point, values
            self.path.append((self.truth.solves, objective, point))
        return objective
