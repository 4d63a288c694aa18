"""The confidence sets of an estimate by simulated moments: on a surrogate, and then on the true model."""

from collections.abc import Sequence

from momentmap.core.errors import MomentmapError
from momentmap.inference.hook import Setting
from momentmap.inference.profiling.sets import ConfidenceSet, Trails, sets_by_level, sets_by_rise, trails_of
from momentmap.inference.profiling.tracing import End
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate
from momentmap.smm.exact import refine
from momentmap.smm.profiling.exact_ends import with_exact_ends
from momentmap.smm.profiling.on_map import OnMap
from momentmap.smm.true_model import TrueModel
from momentmap.surrogates.base import Anchor, Surrogate


def confidence_sets(baseline: Estimate, names: Sequence[str], surrogate: Surrogate) -> list[ConfidenceSet]:
    """For each name its set by the rise, and its set by the level if there is one: calibrated values leave it none."""
    trails = _trails(baseline, names, surrogate)
    sets = sets_by_rise(trails, baseline)
    if baseline.solution.calibrated or (efficient := _efficient(baseline, surrogate)) is None:
        return sets
    if efficient is not baseline:
        trails = _trails(efficient, names, surrogate)
    return sets + sets_by_level(trails, efficient, efficient.problem.simulation_factor)


def refined_sets(
    baseline: Estimate, sets: list[ConfidenceSet], setting: Setting
) -> tuple[Estimate, list[ConfidenceSet]]:
    """The exact estimate, and the sets with the ends that `setting.refine` asks for taken on to the true model."""
    exact = baseline if baseline.is_exact else refine(baseline, setting.model, workers=setting.workers)
    truth = TrueModel(setting.model, exact.problem, setting.workers)
    modes = iter(setting.refinements(4 * len({found.name for found in sets})))

    def is_wanted(end: End) -> bool:
        mode = next(modes)
        return mode == "all" or (mode == "untrusted" and not end.spot.trusted)

    return exact, [with_exact_ends(found, truth, exact.objective, is_wanted) for found in sets]


def _trails(estimate: Estimate, names: Sequence[str], surrogate: Surrogate) -> Trails:
    landscape = OnMap(estimate.problem, surrogate, Anchor(estimate.point, estimate.values), estimate.is_exact)
    return trails_of(estimate, landscape, names, estimate.problem.objective_noise)


def _efficient(baseline: Estimate, surrogate: Surrogate) -> Estimate | None:
    """The estimate under optimal weights, which a singular covariance does not have."""
    if baseline.problem.is_optimally_weighted:
        return baseline
    try:
        problem = baseline.problem.reweighted("optimal")
    except MomentmapError:
        return None
    return approximate(problem, surrogate)
