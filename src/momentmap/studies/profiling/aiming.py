"""Where a profile needs its shared solves: at the ends of its sets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from momentmap.inference.result import Estimate
from momentmap.smm.problem import Problem
from momentmap.studies.profiling.sets import confidence_sets
from momentmap.studies.profiling.tracing import End
from momentmap.surrogates.base import Surrogate


@dataclass
class RowsAtEnds:
    """Estimations whose targets are the moments at each end, and the baseline's own.

    The ends are traced only on the first map. A better map moves an end's parameters, but hardly its moments, which
    lie at a given distance from the targets. So these rows follow the ends from round to round.
    """

    baseline: Estimate
    names: Sequence[str]
    problems: list[Problem] = field(default_factory=list)

    def __call__(self, surrogate: Surrogate) -> list[Problem]:
        if not self.problems:
            sets = confidence_sets(self.baseline, self.names, surrogate)
            self.problems = [
                self.baseline.problem,
                *(self._at(found.name, end) for found in sets for end in found.ends),
            ]
        return self.problems

    def _at(self, name: str, end: End) -> Problem:
        problem, bounds = self.baseline.problem, self.baseline.solution.bounds
        moments = dict(zip(problem.targets.targeted, end.spot.state.values[problem.focus.columns], strict=True))
        fixed = problem.named_fixed
        if end.is_open and name in bounds and len(bounds) > 1:  # the moments do not say where a flat valley ends
            fixed |= {name: end.value}
        return Problem.of(
            problem.training, problem.targets.with_values(moments), problem.weights, fixed, problem.bounds
        )
