"""The moments' covariance from the model in place of the data, for the second step of SMM."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed, locate
from momentmap.core.targets import Targets
from momentmap.execution.parallel import Progress
from momentmap.inference.result import Estimate
from momentmap.smm.match import match_of
from momentmap.solving import Solver

MOST_SAMPLES = 100_000
ROUNDING = 1e-10  # a spread this small beside a moment's size is no sampling error
DISAGREEING = 2.0  # the ratio of two standard errors that a reader must hear of


def simulated_covariance(
    estimate: Estimate,
    model: Model,
    *,
    samples: int = 200,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Targets:
    """The estimate's targets, with the covariance that the model gives them at that first estimate.

    Estimating on the result is two-step SMM. Its weights and its standard errors then rest on the model being true.

    Args:
        estimate: The first step, with any weights.
        model: It is solved once for each sample, with another seed.
        samples: The simulated samples over which the covariance is taken.
    """
    problem = match_of(estimate, "A simulated covariance").problem
    targets, (names, _, rows, targeted) = problem.targets, problem.shared
    scale = require_sizes(model, targets, samples)
    theta = model.space.named(model.space.vector(estimate.parameters))
    values, failures = _over_seeds(model, theta, names, samples, workers, progress)
    # A moment that only checks the fit and has no covariance here is left out; a targeted one is an error.
    varies = values.std(axis=0) > ROUNDING * np.abs(values).max(axis=0)
    if constant := [names[column] for column in targeted if not varies[column]]:
        raise MomentmapError(
            f"The model gives {listed(constant)} no covariance: it is the same under every seed, or undefined under "
            "some. Use the data's covariance, or let the model draw a random sample from its seed."
        )
    kept = rows[varies]
    covariance = scale * np.atleast_2d(np.cov(values[:, varies], rowvar=False))

    notes = [f"The covariance is the model's, over {len(values):,} samples at a first estimate, not the data's."]
    if failures:
        notes.append(f"{len(failures):,} of those samples failed and are left out. The first: {failures[0]}.")
    if left_out := [name for row, name in enumerate(targets.names) if row not in kept]:
        notes.append(f"Left out {listed(left_out)}, for which the model gives no covariance.")
    ratios = np.sqrt(covariance.diagonal()) / targets.std_errors[kept]
    far = np.flatnonzero(np.abs(np.log(ratios)) > np.log(DISAGREEING))
    if len(far):
        pairs = listed(f"{targets.names[kept[place]]} ({ratios[place]:.2g} times)" for place in far)
        notes.append(f"The model's standard errors are far from the data's for {pairs}, so do not trust either alone.")
    return replace(
        targets,
        names=tuple(targets.names[row] for row in kept),
        values=frozen(targets.values[kept]),
        covariance=frozen(covariance),
        clusters=len(values),  # the samples are the independent pieces behind this covariance
        shares=None,
        notes=(*targets.notes, *notes),
    )


def require_sizes(model: Model, targets: Targets, samples: int) -> float:
    """The simulated sample's size over the data's, which turns a simulated covariance into the data's."""
    if not isinstance(model, Model):
        raise MomentmapError(f"This needs true solves, and the model is a {type(model).__name__}. Give a Model.")
    if not len(targets.targeted) + 2 < samples <= MOST_SAMPLES:
        raise MomentmapError(
            f"Cannot take the covariance of {len(targets.targeted)} moments over {samples:,} samples. Give from "
            f"{len(targets.targeted) + 3} to {MOST_SAMPLES:,}, and many more than there are moments."
        )
    if not (model.observations and targets.observations):
        raise MomentmapError(
            "A simulated covariance is scaled by the sizes of the simulated and the real sample. Set "
            f"{'targets' if model.observations else 'model'}.observations."
        )
    return model.observations / targets.observations


def _over_seeds(
    model: Model,
    theta: dict[str, float],
    names: tuple[str, ...],
    samples: int,
    workers: int | None,
    progress: Progress | None,
) -> tuple[Array, list[str]]:
    """The moments [sample, name] under the seeds after the model's own, and why any sample has none."""
    function = partial(_at_seed, model.function, theta)
    by_seed = replace(model, function=function, parameters={"sample": (0, MOST_SAMPLES)}, truth={})
    attempts = Solver(by_seed, workers).attempts(np.arange(1.0, samples + 1)[:, None], progress)
    failures = [attempt.failure for attempt in attempts if attempt.failure]
    if 2 * len(failures) > samples:
        raise MomentmapError(f"At the first estimate the model fails under most seeds: {failures[0]}. Fix the model.")
    solved = [attempt.values for attempt in attempts if not attempt.failure]
    columns = locate(names, list(solved[0]), "moment", "the model")
    return np.array([list(values.values()) for values in solved])[:, columns], failures


def _at_seed(function: Callable[..., Any], theta: dict[str, float], sample: dict[str, float], seed: int) -> Any:
    return function(dict(theta), seed + round(sample["sample"]))
