"""The default surrogate: a polynomial on the nearest draws, in learned scales, fitted again around its own estimate."""

from dataclasses import dataclass
from math import comb

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.surrogates.base import Anchor, Decay, Focus, require_settings
from momentmap.surrogates.learning import learned_scales, log_scale
from momentmap.surrogates.monomials import MOST_TERMS, monomials
from momentmap.surrogates.polynomial import PolynomialFit

DRAWS_PER_TERM = 7
CORE = 10  # the nearest draws count about alike, so that none can take all the weight
SHORTLIST = 5  # times the draws needed: the nearest in parameters, from which a refit chooses
PARAMETER_WEIGHT = 1.5  # of distance in parameters against distance in moments, once there is an estimate


@dataclass(frozen=True)
class Local:
    """A polynomial fitted to seven draws for each of its terms.

    Attributes:
        order: The polynomial's.
        k: Weights fall as squared distance ** -k, or as one over its log, and taper to zero at the last draw.
        refits: The most fits around the estimate so far, on draws that are near it in parameters too.
    """

    order: int = 3
    k: Decay = 2.0
    refits: int = 4

    def __post_init__(self) -> None:
        require_settings(self.order, self.k)
        if not 0 <= self.refits <= 20:
            raise MomentmapError(f"The surrogate's refits is {self.refits}. Give 0 to 20.")

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> PolynomialFit:
        scales = learned_scales(draws)
        count = min(DRAWS_PER_TERM * monomials(len(draws.space), self.order).count, len(draws))
        if anchor is None:
            rows, distances = np.arange(len(draws)), _target_distances(draws, focus, scales.units)
        else:
            centre = scales.warp(anchor.point)[0]
            apart = scales.squared_norms - 2 * centre @ scales.warped
            rows = np.argpartition(apart, min(SHORTLIST * count, len(draws) - 1))[: SHORTLIST * count]
            gaps = (draws.values[rows][:, focus.columns] - anchor.values[focus.columns]) / scales.units[focus.columns]
            distances = _relative(np.einsum("dm,dm->d", gaps, gaps), count)
            distances += PARAMETER_WEIGHT * _relative(np.maximum(apart[rows] + centre @ centre, 0), count)
        chosen = smallest(distances, count)
        near, weights = rows[chosen], self._weights(distances[chosen])
        values = draws.values[near]
        scale = log_scale(scales.logged, values[: 3 * CORE], draws.spreads)
        return PolynomialFit.of(draws.points[near], values, weights, self.order, scales.warp, scale)

    def _weights(self, distances: Array) -> Array:
        distances = distances / (distances[-1] or 1.0) + 1e-9  # many draws can equal the target
        reach = 1 + distances / distances[min(CORE, len(distances) - 1)]
        decay = 1 / np.log1p(reach) if self.k == "log" else reach**-self.k
        # Without the taper, a draw that enters or leaves would make the estimate jump.
        return decay * (1.001 - distances / distances[-1]) ** 2


def affordable_local(training: Draws) -> Local:
    """The default surrogate, at a lower order if the draws are too few for it."""
    count = len(training.space)
    orders = [order for order in (3, 2) if comb(count + order, order) < min(len(training.usable) / 2, MOST_TERMS)]
    return Local(orders[0] if orders else 1)


def _reachable(draws: Draws, focus: Focus) -> Array:
    """The moments to centre on. With moments to spare the model need not come near the target, so the best draw's."""
    if len(focus.columns) <= np.count_nonzero(focus.lower < focus.upper):
        return focus.target
    return draws.values[focus.objectives(draws).argmin(), focus.columns]


def _target_distances(draws: Draws, focus: Focus, units: Array) -> Array:
    """Not in standard errors: the few precise moments would pick draws that lie far apart in every other way."""
    total = np.zeros(len(draws))
    for column, value in zip(focus.columns, _reachable(draws, focus), strict=True):
        gaps = draws.by_name[column] - value
        gaps *= gaps
        gaps *= units[column] ** -2
        total += gaps
    return total


def _relative(distances: Array, count: int) -> Array:
    """In units of the `count`-th smallest."""
    return distances / (np.partition(distances, count - 1)[count - 1] or 1.0)
