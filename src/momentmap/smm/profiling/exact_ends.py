"""From the ends of a confidence set on a surrogate to those on the true model, in a few solves each.

A true solve at an end corrects the map's level there, and the end is sought again. An end is the farthest point of a
set, so an error in the map's slope moves it only to second order.
"""

from collections.abc import Callable
from dataclasses import replace

from momentmap.inference.profiling.sets import ConfidenceSet
from momentmap.inference.profiling.tracing import End, Trail
from momentmap.smm.profiling.on_map import OnMap
from momentmap.smm.true_model import TrueModel

SETTLED = 0.05  # standard errors: a correction that moves an end less is the last
MOST_SOLVES = 6  # for one end


def with_exact_ends(
    found: ConfidenceSet, truth: TrueModel, minimum: float, is_wanted: Callable[[End], bool]
) -> ConfidenceSet:
    """`minimum` is that of the true objective."""
    pairs = zip(found.trails, found.ends, strict=False)
    ceiling = found.ceiling(minimum)
    return replace(
        found, ends=tuple(_exact(*pair, ceiling, truth) if is_wanted(pair[1]) else pair[1] for pair in pairs)
    )


def _exact(trail: Trail, end: End, ceiling: float, truth: TrueModel) -> End:
    assert isinstance(trail.landscape, OnMap)
    for _ in range(MOST_SOLVES):
        point = end.spot.state.point
        if (values := truth.at(point)) is None:
            break
        corrected, solved = trail.landscape.through(point, values)
        there = corrected.held(trail.axis, end.value, solved)
        start = there if there.objective <= ceiling else corrected.centre
        if start.objective > ceiling:
            break
        before, end = (
            end.value,
            _marked(Trail(corrected, trail.axis, trail.side).walk(start, ceiling), end),
        )
        if abs(end.value - before) < SETTLED * trail.axis.error:
            return end._replace(spot=end.spot._replace(trusted=True))
    return end._replace(spot=end.spot._replace(trusted=False))


def _marked(found: End, before: End) -> End:
    """A correction keeps what the whole trail showed of an end."""
    return found._replace(has_gap=before.has_gap, held_by=before.held_by, is_open=found.is_open or bool(before.held_by))
