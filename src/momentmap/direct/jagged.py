"""Maximum likelihood where the log-likelihood has a clear peak, but many small spikes on it."""

from dataclasses import dataclass, replace

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.direct.likelihood import AT_THE_EDGE, NOT_SMOOTH, Likelihood, LikelihoodFit, contributions_of
from momentmap.direct.problem import Problem
from momentmap.direct.surface import Surface

SCAN = np.linspace(-4, 4, 33)  # in standard errors, along each axis of their ellipsoid
ENOUGH = 0.01  # a rise in the log-likelihood that is worth another climb
MOST_CLIMBS = 20


@dataclass(frozen=True, eq=False)
class JaggedLikelihood(Likelihood):
    """A `Likelihood` whose rows have cusps in the parameters, so that exact derivatives mislead.

    The search looks past each local maximum, in steps of a quarter of a standard error. Scores are slopes over one
    standard error to each side, and minus their outer product stands for the Hessian, as it does if the model is true.
    """

    resolution = ENOUGH

    def fitted(self, problem: Problem) -> LikelihoodFit:
        fit = super().fitted(problem)
        for _ in range(MOST_CLIMBS):
            if fit.shape is None or fit.flat.size:
                return fit
            surface, point = Surface(problem, fit.theta), fit.theta[problem.free]
            if (fit := _widened(fit, surface)).shape is None:
                return fit
            axes = np.linalg.cholesky(np.linalg.inv(fit.shape.outer_product)).T
            moves = np.concatenate([np.outer(SCAN, axis) for axis in axes])
            best = max(np.clip(point + moves, surface.lower, surface.upper), key=lambda at: surface.height(at)[0])
            if surface.height(best)[0] < fit.log_likelihood + ENOUGH:
                return replace(fit, converged=True)  # on a cusp Newton's test fails, and the scan is the proof
            near = problem.space.named(surface.theta(best))
            fit = super().fitted(replace(problem, near=near, options=replace(problem.options, starts=1)))
        return replace(fit, converged=False)


def _widened(fit: LikelihoodFit, surface: Surface) -> LikelihoodFit:
    assert fit.shape is not None
    problem, point, errors = fit.problem, fit.theta[surface.free], _standard_errors(fit.shape.outer_product)
    try:
        for _ in range(3):  # a spike can make the first errors far too small
            ends = np.clip(point + np.array([np.diag(errors), -np.diag(errors)]), surface.lower, surface.upper)
            rises = np.array([surface.values(up) - surface.values(down) for up, down in zip(*ends, strict=True)])
            scores = rises / np.diag(ends[0] - ends[1])[:, None]
            outer_product = scores @ problem.by_row(scores)[problem.places]
            errors = _standard_errors(outer_product)
        shape = replace(fit.shape, scores=scores, hessian=-outer_product, outer_product=outer_product, is_smooth=True)
        contributions = contributions_of(surface, fit.theta, shape)
    except ModelFailure:
        return replace(fit, shape=None, contributions=None, doubts=(AT_THE_EDGE,), is_regular=False)
    doubts = tuple(doubt for doubt in fit.doubts if doubt != NOT_SMOOTH)
    return replace(fit, shape=shape, contributions=contributions, doubts=doubts)


def _standard_errors(outer_product: Array) -> Array:
    return np.sqrt(np.diag(np.linalg.inv(outer_product)))
