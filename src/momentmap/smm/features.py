"""Jumps and censored moments, which lie between the draws. A map is smooth there, and its witnesses are elsewhere."""

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.draws import Draws
from momentmap.smm.accuracy import Rows, Spots
from momentmap.surrogates.emulator.errors import WITNESSES
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.surrogates.emulator.neighbours import nearest

ABRUPT = 10.0  # times the curvature that is usual nearby
USUAL = 300  # draws, at which that is measured
PILED = 0.02  # the share of the draws that must share a moment's extreme value for it to count as censored
MOSTLY = 0.7


def unresolved(learned: LearnedMap, rows: Rows, best: Spots) -> Mask:
    """[row, targeted column]: the moments for which the map cannot be believed at a row's estimate."""
    draws, columns = learned.draws.usable, rows.objectives.columns
    weights = np.linalg.norm(rows.whitening, axis=1)  # zero for what a row does not target
    near = nearest(best.points, draws.points, len(draws.space) + 2)[0]
    lowest, highest = piles(draws)[:, columns]
    values = draws.values[near][:, :, columns]
    # Among censored draws, the map's small departures from the limit are noise, and may meet a target by chance.
    is_censored = np.any(
        [
            (np.mean(values == limit, axis=1) > MOSTLY) & (side * (rows.objectives.targets - limit) * weights > 1)
            for side, limit in ((1, lowest), (-1, highest))
        ],
        axis=0,
    )
    misses, curvatures = _departures(draws, near, best.points, best.values, best.jacobians)
    points, usual = _usual_curvatures(learned)
    usual = np.median(usual[nearest(best.points, points, WITNESSES)[0]], axis=1)
    is_abrupt = (curvatures > ABRUPT * usual)[:, columns] & (misses[:, columns] * weights > 2)
    return np.asarray((is_censored | is_abrupt) & ~learned.is_surrounded(best.points)[:, None])


def piles(draws: Draws) -> Array:
    """Each name's lowest value and its highest, where many draws share it; NaN elsewhere."""
    if "piles" not in draws.memo:
        counts = np.array([np.count_nonzero(draws.values == limits, axis=0) for limits in draws.extremes])
        is_pile = (counts > max(2, PILED * len(draws))) & (counts < len(draws))
        draws.memo["piles"] = np.where(is_pile, draws.extremes, np.nan)
    return np.asarray(draws.memo["piles"])


def _departures(draws: Draws, near: Indices, points: Array, values: Array, jacobians: Array) -> tuple[Array, Array]:
    """How far the draws `near` each point typically lie from the map's tangent, and that over the squared distance."""
    steps = draws.points[near] - points[:, None]
    misses = np.abs(draws.values[near] - values[:, None] - steps @ jacobians.mT)
    return np.median(misses, axis=1), np.median(misses / (np.vecdot(steps, steps)[:, :, None] + 1e-12), axis=1)


def _usual_curvatures(learned: LearnedMap) -> tuple[Array, Array]:
    draws = learned.draws.usable
    if (key := f"curvatures of {learned.emulator} after {learned.lineage}") not in draws.memo:
        points = draws.points[np.random.default_rng(0).permutation(len(draws))[:USUAL]]
        near = nearest(points, draws.points, len(draws.space) + 3)[0][:, 1:]
        draws.memo[key] = points, _departures(draws, near, points, *learned.surface(points))[1]
    found: tuple[Array, Array] = draws.memo[key]
    return found
