"""Where further solves would do most for the rows that are not yet accurate."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.smm.locating import Located
from momentmap.surrogates.emulator.correction import nearest
from momentmap.surrogates.emulator.learned_map import LearnedMap

# An estimate with moments to spare depends on slopes, so a cloud of draws tells more than the point itself.
REACH = 3.0  # standard errors
FARTHEST, WIDEST, NARROWEST = 0.1, 0.03, 0.004  # of a parameter's range
FLOOR, CEILING = 0.02, 1.5  # approximation errors, in standard errors, beyond which a row's need stops changing
NEIGHBOURS = 8


def aimed_points(learned: LearnedMap, located: Located, count: int, seed: int) -> Array:
    """Points of the unit cube around the rows' estimates, and around minima that may be better than those.

    A row is chosen by its approximation error and by its distance from the draws so far and from the points already
    chosen. So the first points of a larger set are the smaller set.
    """
    best, draws, contested = located.best, learned.draws, located.contested
    centres = np.vstack([best.points, located.others[contested]])
    information = np.nan_to_num(np.concatenate([best.information, best.information[contested]]), posinf=0.0, neginf=0.0)
    needs = np.append(np.clip(located.gaps, FLOOR, CEILING), np.full(contested.sum(), CEILING / 3)) ** 1.5
    places, apart = nearest(centres, draws.points, NEIGHBOURS)
    needs *= (draws.succeeded[places].mean(axis=1) + 0.1) ** 2  # where the model fails, solves teach little
    precisions, axes = np.linalg.eigh(information)
    spreads = axes / np.sqrt(np.abs(precisions) / REACH**2 + WIDEST**-2)[:, None]

    # While a row's estimate is uncertain, its draws spread over where it may truly be.
    drifts = np.nan_to_num(np.concatenate([best.drifts, best.drifts[contested]]), posinf=0.0, neginf=0.0)
    drifts /= np.maximum(np.linalg.norm(drifts, axis=1).max(axis=1) / FARTHEST, 1)[:, None, None]

    rng, points = np.random.default_rng([seed, len(draws)]), np.empty((count, centres.shape[1]))
    for point in points:
        chances = np.cumsum(needs * (apart.mean(axis=1) + NARROWEST))
        row = chances.searchsorted(rng.random() * chances[-1])
        shocks = rng.standard_normal((2, len(point)))
        step = spreads[row] @ shocks[0] + NARROWEST * shocks[1] + rng.standard_normal(drifts.shape[1]) @ drifts[row] / 2
        point[:] = _inside(centres[row], step)
        farthest = np.arange(len(apart)), apart.argmax(axis=1)
        apart[farthest] = np.minimum(apart[farthest], np.linalg.norm(centres - point, axis=1))
    return points


def _inside(centre: Array, step: Array) -> Array:
    """Many estimates lie on a bound, so draws may too. But in a corner of the box they would coincide."""
    point = np.clip(centre + step, 0, 1)
    return np.clip(centre - step, 0, 1) if np.all(point != centre + step) else point
