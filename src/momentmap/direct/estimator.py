"""Estimating a likelihood, conditions or a procedure on a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypedDict

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix
from momentmap.core.names import listed, suggestion
from momentmap.direct import DirectModel, Fit, Options
from momentmap.direct.calling import as_panel
from momentmap.direct.options import Correction, Errors
from momentmap.direct.resampling import Bootstrap
from momentmap.direct.rounds import NO_ROUNDS, Rounds
from momentmap.direct.solution import DirectSolution
from momentmap.execution.parallel import Progress
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.result import Estimate


class DirectOptions(TypedDict, total=False):
    """What `estimate` takes for a direct model, besides weights, fixed values and bounds.

    Attributes:
        errors: "sandwich", "hessian", "outer_product" or "bootstrap"; by default the model's own kind.
        cluster: One column or two, in place of the panel's own clusters. See `Panel.clustered`.
        serial_lags: The periods over which rows may be correlated, as there.
        correction: For small samples. "clusters" scales the sandwich by G/(G-1), "regression" by (n-1)/(n-k) too, and
            "none" gives the textbook's formulas.
        start: Where the search begins, for some parameters.
        starts: The number of searches. All but the first begin at points across the bounds.
        conditions: Those of a GMM model to use; by default all.
        centred: Whether their means are taken out of the covariance that gives their weights.
        first_weights: The matrix of GMM's first step; by default the identity.
        rounds: Of the bootstrap, if that gives the errors.
        seed: Of that bootstrap, and of a simulated sample.
        workers: The processes that share its rounds; all cores by default.
        progress: Called with the number of rounds done and the number to do.
    """

    errors: Errors | None
    cluster: str | Sequence[str] | None
    serial_lags: int | None
    correction: Correction
    start: Mapping[str, float]
    starts: int
    conditions: Sequence[str] | None
    centred: bool
    first_weights: NamedMatrix | None
    rounds: int
    seed: int
    workers: int | None
    progress: Progress | None


_OF_THE_RUN = ("cluster", "serial_lags", "workers", "progress")


def options_of(given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    if unknown := [name for name in given if name not in known]:
        raise MomentmapError(
            f"Unknown option of the estimate: '{unknown[0]}'{suggestion(unknown[0], [*known, *_OF_THE_RUN])}. Choose "
            f"from: {listed(known)}. Clusters are the panel's."
        )
    return Options(**given)


def estimate_directly(model: DirectModel, data: Any, **given: Any) -> Estimate:
    options = options_of({name: value for name, value in given.items() if name not in _OF_THE_RUN})
    if data is None and model.sample is None:
        raise MomentmapError("There are no data, and the model cannot simulate any. Give a panel.")
    panel = model.drawn({}, options.seed) if data is None else as_panel(data, "The data")
    if given.get("cluster") is not None or given.get("serial_lags") is not None:
        if given.get("cluster") is None and panel.cluster is not None:
            raise MomentmapError("serial_lags replaces the panel's own clusters. Name them too, with cluster.")
        panel = panel.clustered(given.get("cluster"), serial_lags=given.get("serial_lags", panel.serial_lags))
    origin = {"truth": model.complete({}) if data is None else None, "remarks": getattr(data, "notes", ())}
    return estimate_of(model.fit(panel, options), given.get("workers"), given.get("progress"), **origin)


def estimate_of(fit: Fit, workers: int | None = 1, progress: Progress | None = None, **origin: Any) -> Estimate:
    """The fit with its errors and warnings. `origin` has the fields of `DirectSolution` that describe the data."""
    problem, rounds = fit.problem, NO_ROUNDS
    if problem.model.kind_of_errors(problem.options.errors) == "bootstrap" and fit.is_regular:
        rounds = Rounds.of(
            Bootstrap(fit).statistics(_quantities, problem.options.rounds, problem.options.seed, workers, progress)
        )
    return described(DirectSolution(fit, rounds, **origin))


def described(solution: DirectSolution) -> Estimate:
    converged = all(stage.converged for stage in solution.fitted.stages)
    return diagnosed(Estimate(solution.model.method, solution, converged))


def _quantities(fit: Fit) -> Array:
    """All parameters, and then the outcomes."""
    return np.append(fit.theta, list(DirectSolution(fit).outcomes.values()))
