"""The scale on which each moment is learned."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.draws import Draws

VAST = 1e3  # a moment is vast if its top tenth of draws lies this many times further out than its middle half
WILD = 1e3  # spreads from the median, beyond which a draw would decide a whole fit
_STRAIGHT = 1e7  # spreads: at this width the scale is linear to the last digit
_LARGEST = 300.0  # so that the square of a moment stays finite


@dataclass(frozen=True, eq=False)
class Scale:
    """m -> (asinh((m - centre) / width) - level) / unit: linear within `width` of `centre`, and a log far from it."""

    centre: Array
    width: Array
    level: Array
    unit: Array

    @classmethod
    def of(cls, draws: Draws, straight: Mask) -> Self:
        """A log for a moment that is never negative, with an offset that keeps rare events from swamping the rest.
        Any other is bent only in its tails, and those that are `straight` not at all."""
        values, spreads, positive, vast = draws.values, draws.spreads, draws.extremes[0] >= 0, is_vast(draws)
        medians = np.median(values, axis=0)
        offsets = np.maximum(0.3 * medians, 0.1 * spreads)
        centre, width = np.where(positive, -offsets, medians), np.where(positive, offsets / 100, spreads)
        for column in np.flatnonzero(vast):
            sizes = np.abs(values[:, column])
            centre[column], width[column] = 0.0, np.quantile(sizes[sizes > 0], 0.01)
        centre, width = np.where(straight, medians, centre), np.where(straight, _STRAIGHT * spreads, width)
        bent = np.arcsinh((values - centre) / width)
        bent = bent.clip(*np.quantile(bent, [0.01, 0.99], axis=0))
        units = np.where(np.ptp(bent, axis=0) > 0, bent.std(axis=0), spreads / np.hypot(width, medians - centre))
        return cls(centre, width, np.median(bent, axis=0), units)

    @classmethod
    def plain(cls, spreads: Array) -> Self:
        """Each moment in units of its spread."""
        return cls(0 * spreads, _STRAIGHT * spreads, 0 * spreads, np.full(len(spreads), 1 / _STRAIGHT))

    def chosen(self, candidates: Indices) -> "Scale":
        """From a stack of scales as [candidate, name], one for each name."""
        return Scale(*(part[candidates, np.arange(len(candidates))] for part in vars(self).values()))

    def forward(self, values: Array) -> Array:
        return (np.arcsinh((values - self.centre) / self.width) - self.level) / self.unit

    def backward(self, scaled: Array) -> tuple[Array, Array]:
        """The moments, and their slopes in the scaled ones."""
        bent = np.minimum(np.maximum(scaled * self.unit + self.level, -_LARGEST), _LARGEST)
        return self.centre + self.width * np.sinh(bent), self.width * self.unit * np.cosh(bent)


def candidate_scales(values: Array) -> tuple[Scale, Mask]:
    """Scales for [draw, name] as [candidate, name], and which names each suits: a log for a moment that spans orders
    of magnitude, its own units, a log, a log with an offset, and one that is bent only in its tails."""
    sizes, medians = np.abs(values), np.median(values, axis=0)
    least, typical, largest = sizes.min(axis=0), np.abs(medians), sizes.max(axis=0)
    gaps = np.abs(values - medians)
    widest = np.where(gaps.any(axis=0), gaps.max(axis=0), np.maximum(typical, 1e-100))
    spreads = np.where(np.median(gaps, axis=0) > 0, np.median(gaps, axis=0), widest)
    side = np.where((values >= 0).all(axis=0), 1.0, np.where((values <= 0).all(axis=0), -1.0, 0.0))
    offsets, floor = np.maximum(0.3 * typical, 0.1 * spreads), np.where(least > 0, least / 10, spreads)
    centres = np.array([0 * side, medians, 0 * side, -side * offsets, medians])
    widths = np.array([floor, _STRAIGHT * widest, floor, offsets / 100, spreads])
    every = np.ones(len(side), dtype=bool)
    has_log = (side != 0) & (least > 0)
    suits = np.array([has_log & (largest > 10 * least), every, has_log, side != 0, every])
    bent = np.arcsinh((values[:, None] - centres) / widths)
    units = np.where(gaps.any(axis=0), bent.std(axis=0), 0.0)
    return Scale(centres, widths, bent.mean(axis=0), np.where(units > 0, units, 1 / _STRAIGHT)), suits


def is_vast(draws: Draws) -> Mask:
    """The moments that span many orders of magnitude, as a level does in a growth model."""
    low, middle, high, top = np.quantile(np.abs(draws.values), [0.1, 0.25, 0.75, 0.9], axis=0)
    return np.asarray((low > 0) & (top > VAST * low) & ((top > 100 * high) | (high > VAST * middle)))


def is_wild(draws: Draws) -> Mask:
    """The draws with a huge value in a moment that is otherwise tame."""
    far = np.abs(draws.values - np.median(draws.values, axis=0)) > WILD * draws.spreads
    return np.asarray(far[:, ~is_vast(draws)].any(axis=1))
