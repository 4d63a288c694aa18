"""The one place that hands a model, or an estimate, to its family of estimators."""

from collections.abc import Mapping
from typing import Any, cast

from momentmap.core.calibration import NO_CALIBRATION, Calibrated, Calibration
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.core.parameters import Bounds
from momentmap.direct import DirectModel
from momentmap.direct.estimator import estimate_directly
from momentmap.direct.hook import DirectEstimator
from momentmap.direct.laboratory import DirectLaboratory
from momentmap.direct.solution import DirectSolution
from momentmap.inference.hook import Estimator, Setting
from momentmap.inference.laboratory import Door, Experiment, Laboratory
from momentmap.inference.result import Estimate
from momentmap.smm import approximate
from momentmap.smm.exact import ExactOptions, estimate_exactly
from momentmap.smm.hook import MatchEstimator
from momentmap.smm.lab.laboratory import MatchLaboratory
from momentmap.smm.problem import Problem, Weights
from momentmap.surrogates.base import Surrogate


def estimate(
    training: Model | Draws | DirectModel,
    targets: Any = None,
    *,
    surrogate: Surrogate | None = None,
    weights: Weights = "optimal",
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    calibrated: Calibrated | None = None,
    calibrated_covariance: NamedMatrix | None = None,
    **options: Any,
) -> Estimate:
    """Estimate by simulated moments, as `estimate(model, targets)`, or directly, as `estimate(model, panel)`.

    Args:
        training: A `Model`, which is solved until the estimate is exact. Or its draws, which give an approximate
            estimate without a solve. Or a direct model: a `Likelihood`, `Conditions` or a `Procedure`.
        targets: The data moments. For a direct model the `Panel`, or a frame of independent rows; without one, it is
            estimated on a sample that it simulates.
        surrogate: What stands in for the model between its draws.
        weights: "optimal", "diagonal", "shrunk", "identity", or a matrix with the moments' names on both sides.
            Conditions also take "iterated"; for them "optimal" is "two_step", and "identity" is "one_step".
        fixed: Values for parameters that are not to be estimated.
        bounds: Narrower bounds for some parameters. A direct model's may be wider too.
        calibrated: For parameters that are held at outside values, `NAME: (VALUE, STD_ERROR)`. Their errors are carried
            into those of the estimates, and into the tests.
        calibrated_covariance: Theirs, with their names on both sides. `calibrated` then needs only the values.
        **options: For a `Model` the fields of `ExactOptions`, and for a direct model those of `DirectOptions`.
    """
    if isinstance(training, DirectModel):
        if surrogate is not None:
            raise MomentmapError("A direct model is estimated on its rows, without a surrogate. Leave it out.")
        held = {"fixed": fixed, "calibrated": calibrated, "calibrated_covariance": calibrated_covariance}
        return estimate_directly(training, targets, weights=weights, bounds=bounds, **held, **options)
    is_model = isinstance(training, Model)
    if unknown := [name for name in options if not (is_model and name in ExactOptions.__annotations__)]:
        takes = [
            "weights",
            "fixed",
            "bounds",
            "calibrated",
            *(ExactOptions.__annotations__ if is_model else ["surrogate"]),
        ]
        source = "a model" if is_model else "draws"
        raise MomentmapError(f"{unknown[0]} is not an option of an estimate from {source}. It takes {listed(takes)}.")
    calibration = NO_CALIBRATION
    if isinstance(training, Draws | Model):
        calibration = Calibration.of(calibrated, calibrated_covariance, training.space, fixed)
    if not isinstance(training, Model):
        return approximate.estimate(
            training, targets, surrogate=surrogate, weights=weights, fixed=fixed, bounds=bounds, calibration=calibration
        )
    if surrogate is not None:
        raise MomentmapError(
            "An estimate from a model learns its own map. Leave out surrogate, or give a training set."
        )
    return estimate_exactly(
        training,
        targets,
        lambda draws: Problem.of(draws, targets, weights, fixed or {}, bounds or {}, calibration),
        cast(ExactOptions, options),
    )


def estimator_of(baseline: Estimate, setting: Setting) -> Estimator[Any]:
    """The hook through which studies estimate again."""
    return (DirectEstimator if isinstance(baseline.solution, DirectSolution) else MatchEstimator)(baseline, setting)


def laboratory_of(experiment: Experiment, door: Door) -> Laboratory:
    """The hook through which a Monte Carlo study runs its trials."""
    return (DirectLaboratory if isinstance(experiment.source.model, DirectModel) else MatchLaboratory)(experiment, door)
