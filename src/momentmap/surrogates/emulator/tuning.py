"""Learning from the draws how far the process reaches in each parameter, and where it changes fastest."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from momentmap.core.arrays import Array
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.process import Design

INDEPENDENT = 4  # outputs: moments are so alike that any number of them tells about as much as these would
FARTHEST = 5.0  # from the untuned kernel, in the log of a rate and in a bend. The prior's standard deviation is one
BLUR_SPREAD = 3.0  # and this in the log of the blurring
LINEAR = 1e-7  # the size under which an output is its trend but for rounding


def tuned(design: Design, values: Array, trials: int, remoteness: Array | None) -> Kernel:
    """The kernel of greatest posterior density, as far as so many trials from the design's own find it."""
    count, spare = design.centres.shape[1], len(design.spectrum[0])
    values = values[:, design.fitted(values).sizes > LINEAR]
    if spare < 2 or not values.size:
        return design.kernel
    prior = _packed(Kernel.untuned(count))

    def cost(offsets: Array) -> tuple[float, Array]:
        kernel = _unpacked(prior + offsets)
        trial = replace(design, kernel=kernel, blur=None if remoteness is None else kernel.blurring * remoteness)
        deviance, slopes = _deviance(trial, values)
        share = min(INDEPENDENT / values.shape[1], 1.0)
        return float(share * deviance + offsets @ offsets) / spare, (share * slopes + 2 * offsets) / spare

    options, bounds = {"maxfun": trials, "maxiter": trials, "maxls": 4}, [(-FARTHEST, FARTHEST)] * len(prior)
    found = minimize(cost, _packed(design.kernel) - prior, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return _unpacked(prior + found.x)


def _deviance(design: Design, values: Array) -> tuple[float, Array]:
    """Summed over the outputs, with its slopes in the logs of the rates, the bends and the blurring.

    With covariance C and weights w = C^-1 y, it changes by tr((C^-1 - w w' / size^2) dC).
    """
    (variances, axes), fitted = design.spectrum, design.fitted(values)
    precisions = 1 / (variances[:, None] + fitted.nuggets)
    weights = axes @ (axes.T @ values * precisions / fitted.sizes)
    pulls = (axes * precisions.sum(axis=1)) @ axes.T - weights @ weights.T
    by_blur = 0.0 if design.blur is None else BLUR_SPREAD * pulls.diagonal() @ design.blur
    pulls *= design.covariances[1]
    moves = 2 * (pulls @ design.warped - pulls.sum(axis=1)[:, None] * design.warped)
    slopes = [(moves * each).sum(axis=0) for each in (design.warped, design.kernel.bend_slopes(design.centres))]
    return float(fitted.deviances.sum()), np.concatenate([*slopes, [by_blur]])


def _packed(kernel: Kernel) -> Array:
    return np.concatenate([np.log(kernel.rates), kernel.bends, [np.log(kernel.blurring) / BLUR_SPREAD]])


def _unpacked(numbers: Array) -> Kernel:
    logs, bends = np.split(numbers[:-1], 2)
    return Kernel(np.exp(logs), bends, blurring=float(np.exp(BLUR_SPREAD * numbers[-1])))
