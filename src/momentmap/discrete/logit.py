"""Maximising the likelihood of counts by choice and state, which costs the same however many rows made them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.steps import moved
from momentmap.direct.differences import newton_step
from momentmap.discrete.agent import Agent
from momentmap.discrete.frequencies import described_cells
from momentmap.discrete.values import finite, log_softmax

MOST_STEPS = 100
EXACT = 1e-5  # the squared length in standard errors of a last step, which leaves far less
SEPARATED = 1e-6  # the information on a standardised coefficient that has run off to infinity


class Logit(Protocol):
    """Log probabilities [choice, state], and their slopes [parameter, choice, state]."""

    @property
    def log_probabilities(self) -> Array: ...

    @property
    def slopes(self) -> Array: ...

    def curvature_weights(self, counts: Array) -> Array:
        """The weight of each state's covariance of the slopes in minus the Hessian."""


def maximum(
    logits: Callable[[Array], Sequence[Logit]], counts: Array, start: Array, box: tuple[Array, Array], enough: float
) -> Array:
    """Newton's method, less the payoffs' own curvature: that is often zero, and its part has mean zero.

    Args:
        logits: For each type, at the parameters given.
        counts: [type, choice, state].
        start: Where to begin.
        box: The lower and upper bounds, equal for a parameter that is held.
        enough: It stops after a step of this squared length in standard errors.
    """
    free, point = box[0] < box[1], start
    lower, upper = box[0][free], box[1][free]
    here = logits(point)
    height = _height(here, counts)
    for _ in range(MOST_STEPS * free.any()):
        gradient, information = derivatives(here, counts)
        step = newton_step(gradient[free], information[free][:, free], lower - point[free], upper - point[free])
        gain = gradient[free] @ step
        for length in 0.25 ** np.arange(25):
            trial = point.copy()
            trial[free] = moved(point[free], length * step, lower, upper)
            if gain < enough:
                return trial
            try:
                there = logits(trial)
            except ModelFailure:
                continue
            if (higher := _height(there, counts)) >= height + 1e-4 * length * gain - 1e-13 * abs(height):
                break
        else:
            break
        point, here, height = trial, there, higher
    return point


def derivatives(logits: Sequence[Logit], counts: Array) -> tuple[Array, Array]:
    """The gradient of the log-likelihood, and minus its Hessian if the payoffs are linear."""
    slopes = np.hstack([logit.slopes.reshape(len(logit.slopes), -1) for logit in logits])
    pairs = zip(logits, counts, strict=True)
    weights = np.ravel([logit.curvature_weights(table) * np.exp(logit.log_probabilities) for logit, table in pairs])
    return slopes @ counts.ravel(), (slopes * weights) @ slopes.T


def least_squares(
    logits: Sequence[Logit], beliefs: Sequence[Array], counts: Array, below: Array, above: Array
) -> Array:
    """The step after which the log odds best match those of `beliefs`. Unlike Newton's, it is good from afar."""
    gradient, curvature = np.zeros(len(below)), np.zeros((len(below), len(below)))
    for logit, logs, table in zip(logits, beliefs, counts, strict=True):
        shares = np.exp(logs)
        slopes = (logit.slopes - (shares * logit.slopes).sum(axis=1, keepdims=True)).reshape(len(below), -1)
        weighted = slopes * (shares * table.sum(axis=0)).ravel()
        gradient += weighted @ (finite(logs) - finite(logit.log_probabilities)).ravel()
        curvature += weighted @ slopes.T
    step, free = np.zeros(len(below)), below < above
    if free.any():
        step[free] = newton_step(gradient[free], curvature[free][:, free], below[free], above[free])
    return step


def first_estimate(agent: Agent, counts: Array, regressors: Array | None) -> Array:
    """Log choice probabilities from counts alone: a logit in the regressors, or else the frequencies."""
    if regressors is not None:
        return _fitted_logit(agent, counts, regressors)
    if (unseen := np.flatnonzero(agent.available & (counts == 0))).size:
        raise MomentmapError(
            f"This method needs a first estimate of each choice's probability, and the panel never shows "
            f"{described_cells(agent, unseen)}. Give `regressors` for a logit that smooths them, or use nfxp or npl."
        )
    with np.errstate(divide="ignore"):
        return np.log(counts / counts.sum(axis=0))


def rough_estimate(agent: Agent, counts: Array) -> Array:
    """Log frequencies pulled towards the overall shares. They only start a search, whose end is free of them."""
    overall = (counts.sum(axis=1, keepdims=True) + 0.5) * agent.available
    smoothed = counts + 10 * overall / overall.sum(axis=0)
    with np.errstate(divide="ignore"):
        return np.log(smoothed / smoothed.sum(axis=0))


class _Linear(NamedTuple):
    log_probabilities: Array
    slopes: Array

    def curvature_weights(self, counts: Array) -> Array:
        return counts.sum(axis=0)


def _fitted_logit(agent: Agent, counts: Array, regressors: Array) -> Array:
    visits = counts.sum(axis=0) / counts.sum()
    design = np.column_stack([np.ones(agent.states), regressors])
    design /= np.maximum(np.sqrt(visits @ design**2), np.finfo(float).tiny)
    _, sizes, axes = np.linalg.svd(np.sqrt(visits)[:, None] * design, full_matrices=False)
    basis = (axes @ design.T)[sizes > 1e-10] / sizes[sizes > 1e-10, None]  # orthonormal over the states visited
    worth = np.einsum("ij,ks->ikjs", np.eye(len(counts))[1:], basis).reshape(-1, *counts.shape)
    barred = np.where(agent.available, 0.0, -np.inf)

    def logits(coefficients: Array) -> list[_Linear]:
        logs = log_softmax(barred + np.einsum("k,kjs->js", coefficients, worth))
        return [_Linear(logs, worth - (np.exp(logs) * worth).sum(axis=1, keepdims=True))]

    unbounded = np.full(len(worth), np.inf)
    fitted = logits(maximum(logits, counts[None], np.zeros(len(worth)), (-unbounded, unbounded), EXACT))
    if np.linalg.eigvalsh(derivatives(fitted, counts[None])[1])[0] < SEPARATED:
        raise MomentmapError(
            "The logit for the first estimate of the choice probabilities has no maximum: its regressors predict some "
            "choices perfectly. Give fewer regressors, or use nfxp or npl."
        )
    return fitted[0].log_probabilities


def _height(logits: Sequence[Logit], counts: Array) -> float:
    """Minus infinity if a choice that was made is not available."""
    logs = np.array([logit.log_probabilities for logit in logits])
    return float(counts.ravel() @ finite(logs).ravel()) if np.all(logs[counts > 0] > -np.inf) else -np.inf
