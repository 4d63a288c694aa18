"""Perfect separation: a move that makes some outcomes more certain, and none less (Albert and Anderson 1984)."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed
from momentmap.core.steps import moved
from momentmap.direct.surface import Surface, spread

SLACK = 1e-5  # the error of differenced scores, as a share of their size
CERTAIN = 0.95  # the least probability of an outcome that counts as predicted
ROWS_AT_ONCE = 500


def require_overlap(surface: Surface, start: Array, point: Array, values: Array) -> None:
    """Refuse a likelihood of discrete outcomes that has no maximum.

    The direction is sought at the start, since at the end the scores of rows that are certain have rounded to zero. It
    is then tested at the end: going back along it must lower some rows and raise none, and going on must lower none.
    """
    if values.max() > 0:
        return
    try:
        scores, _ = surface.scores(start, surface.values(start))
        if (move := _raising_every_row(scores * surface.scale[:, None])) is None:
            return
    except ModelFailure:
        return
    involved = np.abs(move) > 1e-3
    move = involved * move * surface.scale
    falls, beyond = values - _further(surface, point, -move, values), _further(surface, point, move, values) - values
    slack = 10 * SLACK * falls.max()
    if falls.max() > 1e-3 and min(falls.min(), beyond.min()) > -slack and values[falls > slack].max() > np.log(CERTAIN):
        if _raises_a_row(surface, point, -move, values):
            return
        names = listed(np.array(surface.problem.names(surface.free))[involved])
        raise MomentmapError(
            f"Perfect separation: moving {names} predicts the outcomes of some rows ever better and of none worse, so "
            "the likelihood has no maximum. Fix that parameter, or leave out its variable or the rows that it predicts."
        )


def _raises_a_row(surface: Surface, point: Array, move: Array, values: Array) -> bool:
    """A long move lowers every row of a sum of squares too, but a short one raises about half."""
    places = (moved(point, length * move, surface.lower, surface.upper) for length in np.logspace(0, -6, 13))
    nearby = [there for place in places if len(there := surface.height(place)[1])]
    return any((there - values).max() > 0.05 * spread(values) for there in nearby)


def _further(surface: Surface, point: Array, move: Array, values: Array) -> Array:
    """The rows' values half-way to the bounds along a move, or as near to that as they are finite."""
    room = np.where(move > 0, surface.upper - point, point - surface.lower)
    length = np.min(room[move != 0] / np.abs(move[move != 0]))
    for halvings in range(1, 50):
        if len(there := surface.height(moved(point, length / 2**halvings * move, surface.lower, surface.upper))[1]):
            return there
    return values


def _raising_every_row(scores: Array) -> Array | None:
    """The shortest move that lowers no row and raises their sum, by a linear program on the rows that bind."""
    from scipy.optimize import linprog

    sizes = np.linalg.norm(scores, axis=0)
    rows = (scores[:, sizes > 0] / sizes[sizes > 0]).T
    both_ways = np.hstack([rows, -rows])
    binding = np.arange(0, len(rows), len(rows) // ROWS_AT_ONCE + 1)
    while len(rows):
        limits = np.append(np.full(len(binding), SLACK / 10), -0.5)
        constraints = -np.vstack([both_ways[binding], both_ways.sum(axis=0)])
        found = linprog(np.ones(both_ways.shape[1]), constraints, limits, bounds=(0, 1))
        if not found.success:
            break
        move, changes = np.subtract(*np.split(found.x, 2)), both_ways @ found.x
        if not len(broken := np.setdiff1d(np.flatnonzero(changes < -SLACK / 5), binding)):
            return move / np.abs(move).max()
        binding = np.append(binding, broken[np.argsort(changes[broken])[:ROWS_AT_ONCE]])
    return None
