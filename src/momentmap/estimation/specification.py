"""Tests of a model on moments: against data that it was not fitted to, and against another model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import square_root
from momentmap.core.names import canonical, listed, locate, require_distinct
from momentmap.core.targets import Targets
from momentmap.estimation.hypotheses import ChiSquared
from momentmap.estimation.result import Estimate

# Shares of the data's own variance, below which a combination of gaps counts as having none.
ROUNDING = 1e-10
SHARED = 1e-2  # two nested models move almost as one, and what is left of their gap is of second order


@dataclass(frozen=True, repr=False)
class MomentTest(ChiSquared):
    """A joint test that gaps in some moments are zero, with the t-statistic of each."""

    t_statistics: dict[str, float]

    def summary(self) -> str:
        worst = max(self.t_statistics, key=lambda name: abs(self.t_statistics[name]))
        return f"{super().summary()}. The largest gap is in {worst}: t = {self.t_statistics[worst]:.3g}"


def external_validity_test(estimate: Estimate, moments: Sequence[str] | None = None) -> MomentTest:
    """Whether the model matches moments that were not targeted (Bazdresch, Kahn and Whited 2018, equation 25).

    The gap, model less data, varies with the data's moments and with the estimate, and the two are correlated.

    Args:
        moments: By default, all that the model and the data share and that are not targeted.
    """
    _require_estimates(estimate)
    targets = estimate.problem.targets
    names = _tested(moments, [estimate], skipped=targets.targeted)
    if targeted := [name for name in names if name in targets.targeted]:
        raise MomentmapError(f"{listed(targeted)} is targeted, so it is no external check. Leave it out of the test.")
    fitted = _Fitted.of(estimate, names)
    variance = _sandwich(fitted.unexplained, targets) + fitted.own_variance
    gaps = fitted.values - targets.values[targets.positions(names)]
    return _wald("External validity", names, gaps, variance, targets, ROUNDING)


def model_comparison_test(first: Estimate, second: Estimate, moments: Sequence[str] | None = None) -> MomentTest:
    """Whether two models, estimated on the same data, imply the same moments (Nikolov and Whited 2014).

    Gaps are the first model less the second. The models need not be nested, nor target the same moments.

    Args:
        moments: By default, all that both models and the data share.
    """
    _require_estimates(first, second)
    targets, other = first.problem.targets, second.problem.targets
    names = _tested(moments, [first, second], skipped=())
    if not _same_data(targets, other):
        raise MomentmapError(
            "The two estimates are on different data. Estimate both on one set of targets; `targeting` chooses the "
            "moments that each matches."
        )
    one, two = _Fitted.of(first, names), _Fitted.of(second, names)
    apart = one.unexplained - two.unexplained[:, other.positions(targets.names)]
    variance = _sandwich(apart, targets) + one.own_variance + two.own_variance
    return _wald("Model comparison", names, one.values - two.values, variance, targets, SHARED)


@dataclass(frozen=True)
class _Fitted:
    """Some of a model's moments at its estimate.

    Attributes:
        unexplained: How the data's moments less the model's move with each of the data's.
        own_variance: What simulation noise and a surrogate's error add to the variance of the model's moments.
    """

    values: Array
    unexplained: Array
    own_variance: Array

    @classmethod
    def of(cls, estimate: Estimate, names: Sequence[str]) -> "_Fitted":
        problem, local, targets = estimate.problem, estimate.linearisation, estimate.problem.targets
        columns = locate(names, problem.training.names, "moment", "the model")
        response = local.jacobian[columns][:, problem.free] @ local.response
        unexplained = np.eye(len(targets.names))[targets.positions(names)]
        unexplained[:, targets.positions(targets.targeted)] -= response
        variance = (problem.simulation_factor - 1) * _sandwich(unexplained, targets)
        if local.errors is not None:
            misses = local.errors[:, columns] - local.errors[:, problem.focus.columns] @ response.T
            variance += misses.T @ misses / len(misses)
        return cls(estimate.values[columns], unexplained, variance)


def _require_estimates(*given: object) -> None:
    for each in given:
        if not isinstance(each, Estimate):
            raise MomentmapError(f"This test takes an estimate, not a {type(each).__name__}. Call estimate first.")


def _tested(moments: Sequence[str] | None, estimates: list[Estimate], skipped: Sequence[str]) -> list[str]:
    """The moments to test, as the targets spell them."""
    targets = estimates[0].problem.targets
    if any(estimate.problem.covariance is None for estimate in estimates):
        raise MomentmapError("This test needs the covariance of the targets. Add it.")
    if moments is None:
        modelled = set.intersection(*(set(map(canonical, estimate.moments)) for estimate in estimates))
        moments = [name for name in targets.names if canonical(name) in modelled and name not in skipped]
    moments = [moments] if isinstance(moments, str) else list(moments)
    if not moments:
        raise MomentmapError("There is no moment to test. Measure more moments, in the data and in the model.")
    require_distinct(moments, "moment", "the test")
    return [targets.names[position] for position in targets.positions(moments)]


def _same_data(one: Targets, other: Targets) -> bool:
    if set(map(canonical, one.names)) != set(map(canonical, other.names)):
        return False
    places = other.positions(one.names)
    return np.array_equal(one.values, other.values[places]) and np.allclose(
        one.std_errors, other.std_errors[places], atol=0
    )


def _sandwich(loadings: Array, targets: Targets) -> Array:
    assert targets.covariance is not None
    return loadings @ targets.covariance @ loadings.T


def _wald(name: str, names: list[str], gaps: Array, variance: Array, targets: Targets, floor: float) -> MomentTest:
    """A combination of gaps whose variance is under the floor is set against the floor, and is no degree of freedom.

    It then adds next to nothing under the null, and a gap that is there in every sample still rejects.
    """
    own = _sandwich(np.eye(len(targets.names))[targets.positions(names)], targets)
    whitening = np.linalg.inv(square_root(own, names, "the covariance of the tested moments"))
    variances, axes = np.linalg.eigh(whitening @ variance @ whitening.T)
    statistic = np.sum((axes.T @ whitening @ gaps) ** 2 / np.maximum(variances, floor))
    errors = np.sqrt(np.maximum(np.diag(variance), floor * np.diag(own)))
    t_statistics = dict(zip(names, (gaps / errors).tolist(), strict=True))
    return MomentTest(name, float(statistic), max(int(np.sum(variances > floor)), 1), t_statistics)
