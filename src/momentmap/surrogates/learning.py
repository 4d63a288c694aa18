"""Learning from a training set the scales on which its moments are nearest to polynomial."""

from math import comb
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array, Mask
from momentmap.core.draws import Draws
from momentmap.surrogates.polynomial import PolynomialFit
from momentmap.surrogates.scales import LogScale, Warp

SAMPLE = 2_000
MOST_TERMS = 130
WILD = 1_000  # spreads from the median, beyond which a draw would decide the whole fit
STEPS = (1.0, 1.0, 0.5, 0.5)
DIFFICULTY = (0.03, 1.0)  # the errors, in spreads, between which moments count as easier or harder
MOST_BEND = 4.0
GAIN = 0.005  # a change of scale must cut the typical error by this share


class Scales(NamedTuple):
    warp: Warp
    logged: Mask
    units: Array  # in which to measure the distance between two draws' moments
    warped: Array  # the draws' points, as [parameter, draw]
    squared_norms: Array


def learned_scales(draws: Draws) -> Scales:
    """Learned once for a training set, by a coordinate search on the errors of one global polynomial."""
    if "scales" not in draws.memo:
        with threadpool_limits(1):
            warp, logged, errors = _search(draws)
        warped = np.ascontiguousarray(warp(draws.points)[0].T)
        # Neighbours must be most alike in the moments that a polynomial fits worst.
        units = draws.spreads / np.clip(errors, *DIFFICULTY)
        draws.memo["scales"] = Scales(warp, logged, units, warped, np.sum(warped**2, axis=0))
    return draws.memo["scales"]


def log_scale(logged: Mask, typical: Array, spreads: Array) -> LogScale:
    """log(m + its median in the `typical` draws). That tames huge values, and has no cliff where a moment is zero."""
    return LogScale(logged, np.maximum(np.median(typical, axis=0), 1e-3 * spreads))


def _search(draws: Draws) -> tuple[Warp, Mask, Array]:
    """The warp, the moments to fit in logs, and each moment's mean error in its spreads."""
    count, medians = len(draws.space), np.median(draws.values, axis=0)
    tame = np.flatnonzero(np.all(np.abs(draws.values - medians) < WILD * draws.spreads, axis=1))
    # A user's table may be sorted, so the sample spans it.
    sample = np.random.default_rng(0).permutation(tame)[:SAMPLE]
    points, values = draws.points[sample], draws.values[sample]
    bends, plain = np.zeros(count), LogScale.none(len(medians))
    orders = [order for order in (3, 2, 1) if comb(count + order, order) <= min(MOST_TERMS, len(sample) / 4)]
    if not orders:
        return Warp(bends), plain.logged, np.ones(len(medians))

    def misses(bends: Array, scale: LogScale) -> Array:
        fitted = PolynomialFit.of(points, values, np.ones(len(points)), orders[0], Warp(bends), scale).map
        predicted, _ = scale.backward(fitted.basis.at(points).T @ fitted.coefficients)
        return np.abs(predicted - values) / draws.spreads

    def errors(bends: Array, scale: LogScale) -> Array:
        """The log of each moment's typical error, which no unit or outlier distorts."""
        return np.log(misses(bends, scale) + 1e-9).mean(axis=0)

    # A moment that is never negative is fitted in logs, unless that doubles its error.
    positive = draws.extremes[0] >= 0
    scale = log_scale(positive, values, draws.spreads)
    scale = LogScale(positive & (errors(bends, scale) < errors(bends, plain) + np.log(2)), scale.offsets)
    least = errors(bends, scale).mean()
    for step in STEPS:
        for axis in np.eye(count):
            for trial in (bends + step * axis, bends - step * axis):
                if np.abs(trial).max() <= MOST_BEND and (error := errors(trial, scale).mean()) < least - GAIN:
                    bends, least = trial, error
                    break
    return Warp(bends), scale.logged, misses(bends, scale).mean(axis=0)
