"""From draws to a surface, and to its errors at the draws that it has not seen."""

from dataclasses import dataclass, replace
from math import exp, lgamma, log, pi
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.draws import Draws
from momentmap.surrogates.emulator.correction import NUGGETS, corrected, nearest
from momentmap.surrogates.emulator.descent import Schedule, trained
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.scale import Scale, is_wild
from momentmap.surrogates.emulator.surface import Surface
from momentmap.surrogates.emulator.trend import Trend

HELD_OUT, HELD_OUT_AIMED = 0.1, 1 / 7  # the shares of spread and of aimed draws that only the correction sees
FEWEST_HELD_OUT, MOST_HELD_OUT = 20, 2_000
CLOSE = 3e-4  # of a moment's spread: a network would not improve on a trend whose error is less
MOST_CENTRES = 3_000  # the correction costs the cube of their number
FEW = 1_500  # draws, up to which all are centres
CROWD = 8  # draws
LATEST = 6_000  # draws, among which crowds are sought


@dataclass(frozen=True, eq=False)
class Roles:
    """What each usable draw is for.

    Attributes:
        aimed: It was made near an estimate, as opposed to spread over the box. Such draws count for more.
        held_out: The network and the trend never see it.
        ignored: It repeats an earlier draw, or has a value so huge that it would decide the fit.
    """

    aimed: Mask
    held_out: Mask
    ignored: Mask

    @classmethod
    def of(cls, draws: Draws, seed: int) -> Self:
        """A table does not say which of its draws were aimed, but those lie in crowds."""
        repeated, aimed = _repeated(draws), np.zeros(len(draws), dtype=bool)
        latest = np.flatnonzero(~repeated)[-LATEST:]
        aimed[latest] = _in_crowd(draws.points[latest])
        ignored = repeated | (is_wild(draws) & ~aimed)
        held_out, ranks = np.zeros(len(draws), dtype=bool), np.random.default_rng(seed).permutation(len(draws))
        spread, near = ranks[(~ignored & ~aimed)[ranks]], ranks[(~ignored & aimed)[ranks]]
        wanted = max(int(HELD_OUT * len(spread)), min(FEWEST_HELD_OUT, -(-len(spread) // 4)))
        held_out[spread[: min(wanted, MOST_HELD_OUT)]] = True
        held_out[near[: int(HELD_OUT_AIMED * len(near))]] = True
        return cls(aimed, held_out, ignored)

    def extended(self, draws: Draws) -> "Roles":
        """For `draws` that begin with these. The rest are taken as aimed."""
        places = np.arange(len(self.aimed), len(draws))
        repeated = _repeated(draws)[places]
        return Roles(
            np.append(self.aimed, ~repeated),
            np.append(self.held_out, (places % round(1 / HELD_OUT_AIMED) == 0) & ~repeated),
            np.append(self.ignored, repeated),
        )

    @property
    def chances(self) -> Array:
        """Of entering a batch: aimed draws make four fifths of it, unless they are very few or very many."""
        favour = np.clip(4 * np.sum(~self.aimed) / max(self.aimed.sum(), 1), 1, 8)
        return np.where(self.aimed, favour, 1.0) * ~self.ignored


class Learned(NamedTuple):
    """`misses` are fitted less true values at the held-out draws, on the learned scale. `nugget` is their roughness."""

    surface: Surface
    misses: Array
    nugget: float


def learn(
    draws: Draws, roles: Roles, hidden: list[int], schedule: Schedule, seed: int, earlier: Surface | None
) -> Learned:
    """`earlier` lends its scale, and its network as a start."""
    points, held_out, chances = draws.points, roles.held_out, roles.chances
    scale = _scale(draws, roles) if earlier is None else earlier.scale
    values, used = scale.forward(draws.values), ~roles.ignored
    trend, errors = Trend.fitted(points[used], values[used], held_out[used], chances[used])
    network, polynomial = None, errors <= CLOSE
    if not polynomial.all():
        rng, seen = np.random.default_rng([seed, len(draws)]), used & ~held_out
        start = earlier and earlier.network
        network = start or Network.untrained(points.shape[1], hidden, values.shape[1], rng)
        network = trained(network, points[seen], values[seen], chances[seen], schedule, rng)
        misses = np.abs(network.values(points[held_out]) - values[held_out])
        polynomial = errors <= np.average(misses, axis=0, weights=chances[held_out])
    surface = Surface(scale, polynomial, trend.only(polynomial) if polynomial.any() else None, network)
    return _with_correction(surface, points, values, roles, needed=errors.max() > CLOSE / 100)


def _in_crowd(draws: Array) -> Mask:
    """Whether `CROWD` draws lie within half the distance at which they would if all were spread over the box."""
    count = draws.shape[1]
    ball = count / 2 * log(pi) - lgamma(count / 2 + 1)
    usual = exp((log(CROWD / len(draws)) - ball) / count)
    return np.asarray(nearest(draws, draws, CROWD + 1)[1][:, -1] < usual / 2)


def _scale(draws: Draws, roles: Roles) -> Scale:
    """A moment keeps its own units if a polynomial fits it closely in them, and better than on the bent scale."""
    used, count = ~roles.ignored, len(draws.names)
    both = [Scale.of(draws, np.full(count, straight)).forward(draws.values[used]) for straight in (True, False)]
    with np.errstate(all="ignore"):
        errors = Trend.fitted(draws.points[used], np.hstack(both), roles.held_out[used], roles.chances[used])[1]
    return Scale.of(draws, (errors[:count] <= np.minimum(errors[count:], 10 * CLOSE)) & (np.ptp(both[0], axis=0) < 100))


def _with_correction(surface: Surface, points: Array, values: Array, roles: Roles, needed: bool) -> Learned:
    is_centre, held_out = _centres(roles), roles.held_out
    if not needed or np.sum(is_centre & held_out) < FEWEST_HELD_OUT / 4:
        return Learned(surface, surface.scaled(points[held_out]) - values[held_out], NUGGETS[-1])
    rows = is_centre | held_out
    residuals = values[rows] - surface.scaled(points[rows])
    corrections, left, nugget = corrected(points[rows], residuals, is_centre[rows], held_out[rows], roles.chances[rows])
    return Learned(replace(surface, corrections=corrections), -left, nugget)


def _centres(roles: Roles) -> Mask:
    """The aimed draws, or the latest of them. Many spread draws would slow the map and tell it little."""
    used = ~roles.ignored
    chosen = used if used.sum() <= FEW else used & roles.aimed
    return chosen & (np.cumsum(chosen[::-1])[::-1] <= MOST_CENTRES)


def _repeated(draws: Draws) -> Mask:
    repeated = np.ones(len(draws), dtype=bool)
    repeated[np.unique(draws.points.round(9), axis=0, return_index=True)[1]] = False
    return repeated
