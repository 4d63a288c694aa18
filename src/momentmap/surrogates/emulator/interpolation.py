"""A surface through some draws, by a Gaussian process, with its errors. It needs no more draws than a plane does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.surrogates.emulator.errors import MapErrors, Posterior, Uncertainty, usual_rate
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.process import Design, Process
from momentmap.surrogates.emulator.scale import Scale, candidate_scales
from momentmap.surrogates.emulator.surface import Surface
from momentmap.surrogates.emulator.tuning import tuned

MOST_TUNED = 300  # draws: tuning costs their cube, many times over


@dataclass(frozen=True, eq=False)
class Judged:
    """A surface that knows its errors."""

    surface: Surface
    uncertainty: Uncertainty

    def errors_at(self, points: Array, values: Array) -> MapErrors:
        """At points of the unit cube, where the surface has these values. In the moments' own units."""
        surprises, roots = self.uncertainty.at(points)
        return MapErrors(surprises * self.surface.stretch(values)[:, None], roots)


@dataclass(frozen=True, eq=False)
class Interpolant(Judged):
    uncertainty: Posterior

    @property
    def process(self) -> Process:
        return self.uncertainty.process

    @cached_property
    def misses(self) -> Array:
        """Fitted less true values at the witnesses, each predicted without itself. On the learned scale."""
        return self.process.left_out(self.uncertainty.witnesses)[0]

    def level_errors_at(self, points: Array, values: Array) -> Array:
        """The `levels` of `errors_at`, at a fraction of the cost."""
        return self.uncertainty.at(points, with_slopes=False).levels * self.surface.stretch(values)[:, None]


def interpolant(
    points: Array,
    values: Array,
    kernel: Kernel,
    *,
    trials: int = 0,
    base: Surface | None = None,
    steering: Indices | slice = slice(None),
    remoteness: Array | None = None,
    is_smooth: bool = False,
) -> Interpolant:
    """Through `values` at `points`.

    Args:
        kernel: Its start, which so many `trials` tune.
        base: What is known already. The process then takes its scale, and learns what it leaves.
        steering: The names to which the kernel is tuned.
        remoteness: Of each draw from where the map must be good. The likelihood says how far that lets it off.
        is_smooth: Whether the model is known to have no roughness.
    """
    has_trend = base is None or len(points) > points.shape[1] + 2

    def design_of(kernel: Kernel, rows: Indices | slice) -> Design:
        blur = None if remoteness is None else kernel.blurring * remoteness[rows]
        return Design(kernel, points[rows], has_trend, blur, is_smooth)

    rows = slice(None) if len(points) <= MOST_TUNED else _evenly(len(points))
    design = design_of(kernel, slice(None))
    part = design if len(points) <= MOST_TUNED else design_of(kernel, rows)
    scale = _likeliest_scale(part, values[rows]) if base is None else base.scale
    left = scale.forward(values) - (0.0 if base is None else base.scaled(points))
    if trials:
        kernel = tuned(part, left[rows][:, steering], trials, None if remoteness is None else remoteness[rows])
        design = design_of(kernel, slice(None))
    process = design.through(left, design.fitted(left).nuggets)
    surface = Surface(scale, None, (process,)) if base is None else replace(base, processes=(*base.processes, process))
    return Interpolant(surface, Posterior(process, np.arange(len(points))))


def corrected(base: Surface, points: Array, values: Array, witnesses: Indices) -> Interpolant:
    """A regression with a process through what it leaves. `witnesses` are the draws that it was not fitted to."""
    design, left = around_network(points), base.scale.forward(values) - base.scaled(points)
    process = design.through(left, design.best_nuggets(left, witnesses))
    return Interpolant(replace(base, processes=(process,)), Posterior(process, witnesses))


def around_network(points: Array) -> Design:
    """It dies away where it has no draws. A kernel that was tuned to a network's residuals would follow their luck."""
    count = points.shape[1]
    return Design(Kernel(np.full(count, usual_rate(count)), np.zeros(count)), points, has_trend=False)


def _evenly(count: int) -> Indices:
    return np.linspace(0, count - 1, MOST_TUNED).round().astype(np.intp)


def _likeliest_scale(design: Design, values: Array) -> Scale:
    """Each name's own, among a few, by likelihood. Too few draws to tell leave the first that suits."""
    candidates, suits = candidate_scales(values)
    scaled = candidates.forward(values[:, None])
    spare = len(design.spectrum[0])
    deviances = design.fitted(scaled.reshape(len(values), -1)).deviances.reshape(suits.shape)
    deviances += 2 * spare * np.log(candidates.backward(scaled)[1]).mean(axis=0) + np.arange(len(suits))[:, None]
    return candidates.chosen(np.where(suits, deviances, np.inf).argmin(axis=0))
