"""Leaving a plateau: a region, often most of a wide box, in which some parameters hardly move the objective.

A search stops there because no step gains anything. So where one ends like that, others set out from points that are
spread over all orders of magnitude within the bounds.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure
from momentmap.core.names import listed
from momentmap.direct.problem import Problem

RESTARTS = 3  # from the best of the scattered points
MOST_ROUNDS = 3
DECADES = 3  # by how much an estimate must exceed both one and its nearer bound to be suspected for its size
CLOSE = 1e-3  # of a parameter's range: how near to a bound it must end to be tried on it
AS_GOOD = 3.84  # the 95% point of chi-squared with one degree of freedom
INVOLVED = 1e-3  # a parameter's least share in a flat direction
Found = TypeVar("Found")


class End(NamedTuple, Generic[Found]):
    """Where a search ended.

    Attributes:
        suspects: The parameters that the objective does not pin down there.
        tie: The largest difference in the objective that is no difference.
    """

    theta: Array
    objective: float
    suspects: Mask
    tie: float
    found: Found


def escaped(
    problem: Problem, end: End[Found], objective: Callable[[Array], float], search: Callable[[Array], End[Found]]
) -> End[Found]:
    """The best end that further searches find. One that starts near a known estimate is left as it is."""
    for turn in range(0 if problem.near else MOST_ROUNDS):
        best, suspects = end, end.suspects | _are_huge(problem, end.theta)
        is_held = (problem.free & ((end.theta <= problem.lower) | (end.theta >= problem.upper))).any()
        if not (suspects.any() or is_held):
            break
        points = problem.scattered(end.theta, suspects if suspects.any() else problem.free, turn)
        values = np.array([objective(point) for point in points])
        # A tie lies on the same plateau. An end that is only on a bound is left for a better start alone.
        values[(np.abs(values - end.objective) <= end.tie) | ((values > end.objective) & ~suspects.any())] = np.inf
        distinct, firsts = np.unique(values, return_index=True)
        for point in points[firsts[np.isfinite(distinct)][:RESTARTS]]:
            try:
                other = search(point)
            except ModelFailure:
                continue
            best = other if other.objective < best.objective - min(best.tie, other.tie) else best
        if best is end:
            break
        end = best
    return end


def involved(problem: Problem, flat: Array, scale: Array) -> Mask:
    """The parameters that take part in some flat move. Those are [move, free parameter]."""
    shares, found = np.abs(flat / scale), np.zeros(len(problem.free), dtype=bool)
    found[problem.free] = (shares > INVOLVED * shares.max(axis=1, keepdims=True)).any(axis=0)
    return found


def plateau_doubts(
    problem: Problem, theta: Array, flat: Array, scale: Array, rank: Callable[[Array], int]
) -> list[str]:
    """Moves that are flat everywhere are a want of identification. Those that are flat only here are a plateau."""
    if not len(flat) or problem.near:
        return []
    suspects, here = involved(problem, flat, scale), len(scale) - len(flat)

    def is_steeper(point: Array) -> bool:
        try:
            return rank(point) > here
        except ModelFailure:
            return False

    if here and not any(map(is_steeper, problem.scattered(theta, suspects)[:: 4 * int(suspects.sum())])):
        return []
    return [
        f"The search ended on a plateau, where moving {listed(problem.names(suspects))} changes nothing, and further "
        "searches found no better place. The optimum may lie elsewhere: give a start near it, or narrower bounds."
    ]


def _are_huge(problem: Problem, theta: Array) -> Mask:
    """As the middle of very wide bounds is. A model's arithmetic is often too coarse there to show a slope."""
    nearest = np.abs(np.clip(0.0, problem.lower, problem.upper))
    return problem.free & (np.abs(theta) > 10**DECADES * np.maximum(nearest, 1.0))


def onto_bounds(problem: Problem, theta: Array, objective: Callable[[Array], float], tie: float) -> Array:
    """The point with each parameter on its bound that is as good as there.

    A search only creeps up to a bound at which the objective is level, as it is in a standard deviation of zero.
    """
    nearest = np.where(theta - problem.lower < problem.upper - theta, problem.lower, problem.upper)
    reach = CLOSE * (problem.upper - problem.lower) * np.sign(theta - nearest)
    for place in np.flatnonzero(np.abs(theta - nearest) < np.abs(reach)):
        there, inside = theta.copy(), theta.copy()
        there[place], inside[place] = nearest[place], nearest[place] + 100 * reach[place]
        if objective(there) <= objective(theta) + tie < objective(inside):  # or else it has no effect at all
            theta = there
    return theta


def rivals_among(ends: Sequence[Array], best: Array, rise: Callable[[Array], float]) -> tuple[Array, ...]:
    """The ends that fit about as well as the best, with a hill between them. `rise` is over it, in chi-squares."""
    found = [best]
    for end in ends:
        between = ([other + share * (end - other) for share in (0.25, 0.5, 0.75)] for other in found)
        if rise(end) < AS_GOOD and all(max(map(rise, points)) > AS_GOOD for points in between):
            found.append(end)
    return tuple(found[1:])
