"""Where a profile needs its shared solves: at the ends of its sets."""

from collections.abc import Sequence

from momentmap.inference.profiling.tracing import End
from momentmap.inference.result import Estimate
from momentmap.smm.problem import Problem
from momentmap.smm.profiling.sets import confidence_sets


def problems_at_ends(baseline: Estimate, names: Sequence[str]) -> list[Problem]:
    """The baseline's own, and those whose targets are the moments at each end on its surrogate.

    A better map moves an end's parameters, but hardly its moments, which lie at a given distance from the targets. So
    these problems follow the ends as the map learns.
    """
    sets = confidence_sets(baseline, names, baseline.surrogate)
    return [baseline.problem, *(_at(baseline, found.name, end) for found in sets for end in found.ends)]


def _at(baseline: Estimate, name: str, end: End) -> Problem:
    problem, bounds = baseline.problem, baseline.solution.bounds
    moments = dict(zip(problem.targets.targeted, end.spot.state.values[problem.focus.columns], strict=True))
    fixed = problem.named_fixed
    if end.is_open and name in bounds and len(bounds) > 1:  # the moments do not say where a flat valley ends
        fixed |= {name: end.value}
    return Problem.of(problem.training, problem.targets.with_values(moments), problem.weights, fixed, problem.bounds)
