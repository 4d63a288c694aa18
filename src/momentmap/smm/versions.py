"""Another version of a model, or of its estimation, estimated from where the baseline stands."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import canonical, listed
from momentmap.core.parameters import ParameterSpace
from momentmap.inference.hook import Estimated, Variant
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate
from momentmap.smm.exact import refined
from momentmap.smm.problem import Problem


class Version(NamedTuple):
    """A problem whose exact estimate is wanted on this model, which need not be that of its draws."""

    problem: Problem
    model: Model


def version_of(problem: Problem, variant: Variant, own: Model | None) -> Version | Problem:
    """Without any model, other weights or fixed values are estimated on the surrogate."""
    model = own if variant.model is None else variant.model
    if variant.model is not None:
        require_alike(problem.space, model)
    space, calibration = problem.space, problem.calibration
    held = {space.names[place]: value for place, value in space.positioned(variant.fixed).items()}
    calibration = replace(calibration, values={name: held.get(name, it) for name, it in calibration.values.items()})
    weights = problem.weights if variant.weights is None else variant.weights
    changed = Problem.of(
        problem.training, problem.targets, weights, problem.named_fixed | held, problem.bounds, calibration
    )
    return changed if model is None else Version(changed, model)


def estimated(baseline: Estimate, version: Version) -> Estimated:
    own, problem = baseline.problem, version.problem
    is_own_problem = all(
        np.array_equal(getattr(problem.focus, part), getattr(own.focus, part)) for part in ("root", "lower", "upper")
    )
    if is_own_problem and baseline.is_exact and version.model.fingerprint() == own.model:
        return Estimated(baseline)
    start = baseline if is_own_problem else approximate(problem, baseline.surrogate)
    found = refined(start, version.model)
    return Estimated(
        replace(found, model_solves=found.model_solves + found.derivative_solves, derivative_solves=0), start
    )


def require_alike(space: ParameterSpace, model: object) -> None:
    if not isinstance(model, Model):
        raise MomentmapError(f"A variant is a {type(model).__name__}. Give a Model, or a dict of what changes.")
    ours, theirs = ({canonical(name): pair for name, pair in each.bounds.items()} for each in (space, model.space))
    if different := ours.keys() ^ theirs.keys():
        raise MomentmapError(
            f"A variant and the baseline differ in their parameters: {listed(sorted(different))}. Estimate it on its "
            "own; with `include` it keeps these solves."
        )
    if ours != theirs or model.constraints != space.constraints:
        raise MomentmapError(
            "A variant has other bounds or constraints than the baseline. Estimate it on its own; with `include` it "
            "keeps these solves."
        )
