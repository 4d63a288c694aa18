"""The two confidence sets: by the objective's rise, and by its level."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isinf

import numpy as np
from scipy.special import chdtri, fdtri

from momentmap.inference.distributions import reach_95
from momentmap.inference.hypotheses import gaps_of
from momentmap.inference.influence import SAMPLING
from momentmap.inference.profiling.tracing import Axis, End, Landscape, Spot, Trail
from momentmap.inference.result import Estimate

SIDES = (-1, 1)
RISE, LEVEL = "rise", "level"
Trails = dict[str, tuple[Trail, ...]]
"""For each quantity, the walks to both sides."""


@dataclass(frozen=True, eq=False)
class ConfidenceSet:
    """The values of one quantity at which the objective, minimised over all else, stays under a ceiling.

    Attributes:
        kind: RISE if the statistic is the objective less its minimum, and LEVEL if it is the objective.
        unit, critical: The objective that makes one chi-square, and the statistic's 95% point.
        ends: The lower and the upper; none if the set is empty.
    """

    name: str
    kind: str
    trails: tuple[Trail, ...]
    unit: float
    critical: float
    ends: tuple[End, ...] = ()

    @property
    def landscape(self) -> Landscape:
        return self.trails[0].landscape

    @property
    def spots(self) -> list[Spot]:
        place = self.trails[0].axis.place
        every = [self.landscape.centre, *(spot for trail in self.trails for spot in trail.spots)]
        return sorted(every, key=lambda spot: spot.values[place])

    def floor(self, minimum: float) -> float:
        return minimum if self.kind == RISE else 0.0

    def ceiling(self, minimum: float) -> float:
        return self.floor(minimum) + self.critical * self.unit


def sets_by_rise(trails: Trails, estimate: Estimate) -> list[ConfidenceSet]:
    return [
        _traced(name, RISE, pair, pair[0].axis.unit, reach_95(estimate.freedom([name])) ** 2)
        for name, pair in trails.items()
    ]


def sets_by_level(trails: Trails, efficient: Estimate, unit: float) -> list[ConfidenceSet]:
    """For an estimate with optimal weights, whose objective at the truth is `unit` times a chi-square."""
    return [_traced(name, LEVEL, pair, unit, _critical_level(efficient)) for name, pair in trails.items()]


def _traced(name: str, kind: str, trails: tuple[Trail, ...], unit: float, critical: float) -> ConfidenceSet:
    blank = ConfidenceSet(name, kind, trails, unit, critical)
    ends = [trail.end(blank.ceiling(blank.landscape.centre.objective)) for trail in trails]
    found = tuple(end for end in ends if end is not None)
    return ConfidenceSet(name, kind, trails, unit, critical, found if len(found) == len(ends) else ())


def trails_of(estimate: Estimate, landscape: Landscape, names: Sequence[str], usual_unit: float = 0.0) -> Trails:
    """A rise is chi-squared times Var / S, where S is the inverse curvature: for optimal weights, 1 + 1/S.

    A quantity without an error gets `usual_unit`, which by default is the median of the others'.
    """
    solution, errors = estimate.solution, estimate.std_errors
    softness = np.diag(solution.inverse_curvature)
    known = (softness > 0) & np.isfinite(list(errors.values()))
    units = estimate.influence.variances(SAMPLING) / np.where(known, softness, 1.0)
    usual_unit = usual_unit or (float(np.median(units[known])) if known.any() else 1.0)
    axes = {}
    for place, name in enumerate(estimate.estimated):
        lower, upper = solution.bounds.get(name, (-inf, inf))
        scale = upper - lower if name in solution.bounds else abs(landscape.centre.values[place]) or 1.0
        error = min(errors[name], upper - lower) if 0 < errors[name] < inf else scale / 10
        axes[name] = Axis(place, lower, upper, error, units[place] if known[place] else usual_unit)
    others = {name: {other: axes[other] for other in solution.bounds if other != name} for name in names}
    return {name: tuple(Trail(landscape, axes[name], side, others[name]) for side in SIDES) for name in names}


def _critical_level(estimate: Estimate) -> float:
    """Of chi-squared with as many degrees of freedom as moments, or of Hotelling's distribution for few clusters."""
    gaps = gaps_of(estimate, "A robust set")
    count, freedom = len(gaps.targeted), gaps.influence.freedom
    if isinf(freedom):
        return float(chdtri(count, 0.05))
    spare = freedom - count + 1
    return float(fdtri(count, spare, 0.95) * count * freedom / spare) if spare > 0 else inf
