"""The default surrogate: a polynomial on the nearest draws, in learned scales, fitted again around its own estimate."""

from dataclasses import dataclass
from math import comb

import numpy as np

from momentmap.core.arrays import Array, smallest
from momentmap.core.draws import Draws
from momentmap.surrogates.base import Anchor, Focus
from momentmap.surrogates.learning import Scales, learned_scales
from momentmap.surrogates.monomials import MOST_TERMS, monomials
from momentmap.surrogates.polynomial import PolynomialFit


@dataclass(frozen=True)
class Local:
    order: int = 3
    k: float = 2.0
    per: float = 10
    soft: int = 10
    kappa: float = 1.0
    taper: float = 0
    refits: int = 1
    metric: int = 0

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> PolynomialFit:
        scales = learned_scales(draws)
        count = min(int(self.per * monomials(len(draws.space), self.order).count), len(draws))
        if anchor is None:
            distances = focus.objectives(draws)
        else:
            gaps = focus.root @ (draws.by_name[focus.columns] - anchor.values[focus.columns, None])
            a = np.einsum("md,md->d", gaps, gaps)
            c = scales.warp(anchor.point)[0]
            b = np.maximum(scales.squared_norms - 2 * c @ scales.warped + c @ c, 0)
            distances = (
                a / np.partition(a, count - 1)[count - 1] + self.kappa * b / np.partition(b, count - 1)[count - 1]
            )
        near = smallest(distances, count)
        d = distances[near]
        w = (d / d[self.soft] + 1) ** -self.k * (1.001 - d / d[-1]) ** self.taper
        return PolynomialFit.of(draws.points[near], draws.values[near], w, self.order, scales.warp, scales.moments)


def affordable_local(training: Draws) -> Local:
    """The default surrogate, at a lower order if the draws are too few for it."""
    count = len(training.space)
    orders = [order for order in (3, 2) if comb(count + order, order) < min(len(training.usable) / 2, MOST_TERMS)]
    return Local(orders[0] if orders else 1)
