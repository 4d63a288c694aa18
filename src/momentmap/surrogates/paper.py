"""The surrogate of Catherine, Ebrahimian, Sraer and Thesmar (2022): one weighted polynomial on all draws."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.draws import Draws
from momentmap.surrogates.base import Anchor, Decay, Focus, require_settings
from momentmap.surrogates.polynomial import PolynomialFit
from momentmap.surrogates.scales import LogScale, Warp

LEAST_OFFSET = 1e-6
COINCIDENT = 1e-3  # a draw counts as no nearer than this share of the next draw's distance


@dataclass(frozen=True)
class Paper:
    """A polynomial fitted to all draws, with weights that fall with their SMM objective.

    Attributes:
        order: Of the polynomial.
        k: Weights are objective ** -k, or 1 / log(objective) if k is "log".
        log: Whether moments that are never negative are fitted in logs.
    """

    order: int = 3
    k: Decay = 2.0
    log: bool = True

    refits: ClassVar[int] = 0

    def __post_init__(self) -> None:
        require_settings(self.order, self.k)

    def fit(self, draws: Draws, focus: Focus, anchor: Anchor | None = None) -> PolynomialFit:
        ranked, weights = paper_weights(draws, focus, anchor, self.k)
        typical = draws.values[ranked[0]].copy()
        typical[focus.columns] = focus.target
        scale = LogScale((draws.extremes[0] >= 0) & (typical >= 0) & self.log, np.maximum(LEAST_OFFSET, typical / 100))
        straight = Warp(np.zeros(len(draws.space)))
        return PolynomialFit.of(draws.points[ranked], draws.values[ranked], weights, self.order, straight, scale)


def paper_weights(draws: Draws, focus: Focus, anchor: Anchor | None, k: Decay) -> tuple[Indices, Array]:
    """The draws, nearest first, and their weights."""
    distances = focus.objectives(draws, anchor)
    ranked = np.argsort(distances)
    distances = distances[ranked]
    if k == "log":
        return ranked, 1 / np.log(np.maximum(distances, np.e))
    farther = distances[distances > distances[0]]
    distances = np.maximum(distances, COINCIDENT * farther[0] if len(farther) else 1.0)
    return ranked, (distances[0] / distances) ** k
