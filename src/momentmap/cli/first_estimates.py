"""A config's estimate by simulated moments, on a surrogate or by the loop of solves, in one step or in two."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from momentmap.cli.inputs import Inputs
from momentmap.cli.progress import Bar
from momentmap.core.draws import Draws
from momentmap.core.targets import Targets
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate
from momentmap.smm.exact import ExactOptions, Interrupted, estimate_exactly
from momentmap.smm.problem import Problem, Weights
from momentmap.smm.two_step import simulated_covariance
from momentmap.surrogates.base import Surrogate

_FIRST_STEP = "This is the first step, with diagonal weights and the data's covariance. The second was not reached."


def on_surrogate(inputs: Inputs, draws: Draws, surrogate: Surrogate) -> Estimate:
    first = approximate(_posed(inputs, draws, inputs.targets, inputs.rehearsal.weights), surrogate)
    if not inputs.has_simulated_weights:
        return first
    return approximate(_posed(inputs, draws, _second_targets(inputs, first), "optimal"), surrogate)


def by_loop(inputs: Inputs, head_start: Sequence[Draws], budget: int | None, nested_at: dict[str, float]) -> Estimate:
    """Both steps of weights=simulated share the budget, of which the samples between them are no part."""
    config = inputs.config
    options = ExactOptions(batch=config.estimation.batch, workers=config.workers)

    def step(targets: Targets, weights: Weights, own: ExactOptions) -> Estimate:
        return estimate_exactly(
            inputs.model, targets, lambda draws: _posed(inputs, draws, targets, weights), options | own
        )

    opening = ExactOptions(start=config.estimation.start, solves=budget, include=head_start, nested_at=nested_at)
    if not inputs.has_simulated_weights:
        return step(inputs.targets, inputs.rehearsal.weights, opening)
    try:
        first = step(inputs.targets, inputs.rehearsal.weights, opening)
    except Interrupted as stop:
        raise Interrupted(unfinished(stop.estimate, _FIRST_STEP)) from None
    if not first.converged or (budget and budget <= solves_of(first)):
        return unfinished(first, _FIRST_STEP)
    left = budget and budget - solves_of(first)
    onward = ExactOptions(start=first.parameters, solves=left, include=first.problem.training)
    return after(first, step(_second_targets(inputs, first), "optimal", onward))


def solves_of(estimate: Estimate) -> int:
    return estimate.model_solves + estimate.derivative_solves


def after(first: Estimate, second: Estimate) -> Estimate:
    """The second, with the solves of both."""
    return replace(second, model_solves=solves_of(first) + second.model_solves)


def unfinished(estimate: Estimate, warning: str) -> Estimate:
    return replace(estimate, converged=False, trusted=False, warnings=(*estimate.warnings, warning))


def _posed(inputs: Inputs, draws: Draws, targets: Targets, weights: Weights) -> Problem:
    settings = inputs.config.estimation
    return Problem.of(draws, targets, weights, settings.fixed, settings.bounds, inputs.calibration)


def _second_targets(inputs: Inputs, first: Estimate) -> Targets:
    config = inputs.config
    run: dict[str, Any] = {"samples": config.estimation.weight_samples, "workers": config.workers}
    return simulated_covariance(first, inputs.model, progress=Bar("Samples"), **run)
