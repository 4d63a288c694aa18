"""TikTak (Arnoud, Guvenen and Kleineberg 2019): the usual global search on the true model, from the training set."""

import numpy as np

from momentmap.core.counts import require_at_most
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.execution.parallel import Progress
from momentmap.inference.result import Estimate
from momentmap.smm.global_search import GlobalSearch
from momentmap.smm.heuristics import MOST_SOLVES

POLISH = 10  # the last search may take this many times the evaluations of the others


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
    require_effort(starts, evaluations)
    search = GlobalSearch(estimate, model, workers)
    seeds = search.best_draws(starts)
    for number, seed in enumerate(seeds):
        pull = np.clip(np.sqrt(number / len(seeds)), 0.1, 0.995) if search.has_best else 0.0
        search.simplex(seed + pull * (search.best - seed), 0.1 * (1 - pull), evaluations)
        if progress:
            progress(number + 1, len(seeds) + 1)
    result = search.finished("tiktak", POLISH * evaluations)
    if progress:
        progress(len(seeds) + 1, len(seeds) + 1)
    return result


def require_effort(starts: int, evaluations: int) -> None:
    if starts < 1 or evaluations < 1:
        raise MomentmapError(f"starts is {starts} and evaluations {evaluations}. Both must be positive.")
    require_at_most(starts * evaluations, MOST_SOLVES, "solves in all searches", "Give fewer starts or evaluations.")
