"""From many draws to a base: a polynomial or a network for each moment, judged on draws that it has not seen."""

from dataclasses import dataclass
from math import exp, lgamma, log, pi
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.draws import Draws
from momentmap.surrogates.emulator.descent import Schedule, trained
from momentmap.surrogates.emulator.neighbours import nearest
from momentmap.surrogates.emulator.network import Network
from momentmap.surrogates.emulator.scale import Scale, is_wild
from momentmap.surrogates.emulator.surface import Regression, Surface
from momentmap.surrogates.emulator.trend import Trend

HELD_OUT, HELD_OUT_AIMED = 0.1, 1 / 7  # the shares of spread and of aimed draws that only the process sees
FEWEST_HELD_OUT, MOST_HELD_OUT = 20, 2_000
CLOSE = 3e-4  # of a moment's spread: a network would not improve on a trend whose error is less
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

    def extended(self, draws: Draws, spread: int) -> "Roles":
        """For `draws` that begin with these. Of the rest, all but the first `spread` are aimed."""
        places = np.arange(len(self.aimed), len(draws))
        repeated = _repeated(draws)[places]
        return Roles(
            np.append(self.aimed, ~repeated & (places >= len(self.aimed) + spread)),
            np.append(self.held_out, (places % round(1 / HELD_OUT_AIMED) == 0) & ~repeated),
            np.append(self.ignored, repeated),
        )

    @property
    def chances(self) -> Array:
        """Of entering a batch: aimed draws make four fifths of it, unless they are very few or very many."""
        favour = np.clip(4 * np.sum(~self.aimed) / max(self.aimed.sum(), 1), 1, 8)
        return np.where(self.aimed, favour, 1.0) * ~self.ignored


def regressed(
    draws: Draws, roles: Roles, hidden: list[int], schedule: Schedule, seed: int, earlier: Surface | None
) -> Surface:
    """An `earlier` regression lends its scale, and its network as a start."""
    points, held_out, chances = draws.points, roles.held_out, roles.chances
    scale = _scale(draws, roles) if earlier is None else earlier.scale
    values, used = scale.forward(draws.values), ~roles.ignored
    trend, errors = Trend.fitted(points[used], values[used], held_out[used], chances[used])
    network, polynomial = None, errors <= CLOSE
    if not polynomial.all():
        rng, seen = np.random.default_rng([seed, len(draws)]), used & ~held_out
        start = earlier.base.network if earlier and isinstance(earlier.base, Regression) else None
        network = start or Network.untrained(points.shape[1], hidden, values.shape[1], rng)
        network = trained(network, points[seen], values[seen], chances[seen], schedule, rng)
        misses = np.abs(network.values(points[held_out]) - values[held_out])
        polynomial = errors <= np.average(misses, axis=0, weights=chances[held_out])
    return Surface(scale, Regression(polynomial, trend.only(polynomial) if polynomial.any() else None, network))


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


def _repeated(draws: Draws) -> Mask:
    repeated = np.ones(len(draws), dtype=bool)
    repeated[np.unique(draws.points.round(9), axis=0, return_index=True)[1]] = False
    return repeated
