"""The warnings that travel with an estimate, whatever its estimator."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from math import inf

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import is_indefinite
from momentmap.core.names import listed
from momentmap.core.shares import ONE_CLUSTER_ONLY
from momentmap.inference.distributions import NORMAL_95
from momentmap.inference.influence import SAMPLING
from momentmap.inference.result import Estimate

UNFINISHED = "The search did not converge: this is the best point found, not a minimum."
FEW_CLUSTERS = 50  # degrees of freedom, below which the shape of the clusters' distribution starts to matter
FEW_EFFECTIVE, ORDINARY = 10, 1 / 8  # effective clusters: their number, and the share of all that like ones exceed
NEAR, FLATTENED = 5.0, 0.75  # standard errors from a bound, and the share of a parabola's rise at the interval's end
_ONE_WAY = "That happens when a way has few clusters and little correlation. Cluster in one way."
CROWDED, FEWEST_SPARE = 0.25, 5  # moments to spare, for each cluster and in all, from which shrinking the weights pays


def diagnosed(estimate: Estimate, doubts: Iterable[str] = (), remarks: Iterable[str] = ()) -> Estimate:
    """The estimate with its warnings. `doubts`, and its solution's own, make it untrusted; `remarks` do not."""
    doubts = [*([] if estimate.converged else [UNFINISHED]), *doubts, *estimate.solution.doubts()]
    doubts += _impossible_errors(estimate)
    checks = (_unidentified, _on_bounds, _near_bounds, _misfit, _few_clusters, _indefinite, _noisy_weights)
    found = [warning for check in checks for warning in check(estimate)]
    return replace(estimate, warnings=(*doubts, *remarks, *found, *estimate.solution.cautions()), trusted=not doubts)


def weakly_identified(estimate: Estimate) -> list[str]:
    errors = estimate.std_errors
    return [name for name, width in estimate.solution.ranges.items() if width / 2 < errors[name] < inf]


def level_on_bound(estimate: Estimate) -> list[str]:
    """The parameters that have no slope on their bound, as a standard deviation of zero has none in any moment."""
    return [name for name in compress(estimate.estimated, estimate.solution.unidentified) if name in estimate.on_bound]


def rival_values(estimate: Estimate) -> dict[str, float]:
    """For each estimate that lies outside its interval at a rival optimum, its farthest value. An outcome's is not
    known, and so is infinite."""
    values, margins, found = estimate.parameters, estimate.margins, {}
    for name in estimate.solution.bounds if estimate.solution.rival_optima else ():
        farthest = max((rival[name] - values[name] for rival in estimate.solution.rival_optima), key=abs)
        if abs(farthest) > margins[name]:
            found[name] = values[name] + farthest
    return found | dict.fromkeys(estimate.outcomes, inf) if found else {}


def few_clusters(freedom: float) -> tuple[str, ...]:
    """The warning for errors or a test whose variance was estimated with this many degrees of freedom."""
    if freedom >= FEW_CLUSTERS:
        return ()
    return (
        f"Few clusters leave {freedom:g} degrees of freedom. Intervals and tests allow for that, but hold their level "
        "only if the clusters are alike in size and their errors near normal.",
    )


def unequal_clusters(estimate: Estimate, names: Iterable[str]) -> list[str]:
    """The warnings for those of these estimates that a few of the clusters decide."""
    counts = {name: estimate.effective_clusters[name] for name in names if name in estimate.effective_clusters}
    fewest = max(min(FEW_EFFECTIVE, ORDINARY * (estimate.influence.freedom + 1)), 3.0)
    found = []
    if lonely := [name for name, count in counts.items() if count < ONE_CLUSTER_ONLY]:
        found.append(
            f"{listed(lonely)} rests on one cluster or period, so its variance cannot be estimated. Use smaller "
            "clusters if they are independent, or the errors of a model for them."
        )
    if few := [f"{name} ({count:.1f})" for name, count in counts.items() if ONE_CLUSTER_ONLY <= count < fewest]:
        found.append(
            f"Few effective clusters: {listed(few)}. Intervals and tests use that number, but the standard error is "
            "likely to be too small. Leave out the largest clusters in turn, with the study splits."
        )
    return found


def _unidentified(estimate: Estimate) -> Iterator[str]:
    solution = estimate.solution
    if solution.unidentified.any():
        remedy = "Fix a parameter." if solution.gaps is None else "Target a moment that they move, or fix a parameter."
        if level := level_on_bound(estimate):
            remedy += f" If {listed(level)} is level only on its bound, the study profile gives its interval."
        rank, count = solution.rank, len(solution.bounds)
        reason = f" The Jacobian has rank {rank} of {count}." * (rank < count)
        yield f"Not identified: {listed(compress(estimate.estimated, solution.unidentified))}.{reason} {remedy}"
    if weak := weakly_identified(estimate):
        yield f"Weakly identified: {listed(weak)}. The standard error is over half the range between the bounds."


def _on_bounds(estimate: Estimate) -> Iterator[str]:
    for name in estimate.solution.on_bound:
        value, (lower, upper) = estimate.solution.parameters[name], estimate.solution.bounds[name]
        side = "lower" if value - lower < upper - value else "upper"
        yield (
            f"{name} is on its {side} bound, {value:g}, where its standard error does not hold. The other errors "
            "and the tests count it as fixed. For its interval, use the study profile."
        )
    for constraint in estimate.solution.binding:
        yield f"The constraint {constraint} binds. The standard errors and the tests count it as an equality."


def _near_bounds(estimate: Estimate) -> Iterator[str]:
    """Towards a bound the objective may flatten, as it does in a standard deviation, and the interval is then short."""
    solution, errors = estimate.solution, estimate.std_errors
    theta, count = np.array([solution.parameters[name] for name in solution.bounds]), len(solution.bounds)
    lower, upper = np.reshape(list(solution.bounds.values()), (count, 2)).T
    for place, name in enumerate(solution.bounds):
        distance = min(lower[place] - theta[place], upper[place] - theta[place], key=abs)
        if not 0 < NORMAL_95 * errors[name] < abs(distance) < NEAR * errors[name]:
            continue
        softness, step = solution.inverse_curvature[place, :count], np.sign(distance) * NORMAL_95 * errors[name]
        with suppress(MomentmapError):  # not every estimator can follow its objective
            rise = solution.surface(np.clip(theta + softness / softness[place] * step, lower, upper))[0]
            if rise - solution.objective < FLATTENED * step**2 / softness[place]:
                yield (
                    f"The objective flattens between {name} and its bound, so on that side its interval is too short "
                    "and its Wald test rejects too often. Use the study profile, or the distance test."
                )


def _misfit(estimate: Estimate) -> Iterator[str]:
    gaps = estimate.solution.gaps
    if gaps is None:
        return
    test = gaps.j_test
    yield from test.warnings
    # With no moment to spare, a gap is left only on a bound or without identification, and those have their warnings.
    if gaps.is_rejected and len(gaps.targeted) > len(estimate.solution.bounds):
        errors = "allow for that" if gaps.allows_for_misfit else "take it to fit, and may be far too small"
        yield (
            f"The J test rejects the model ({test.statistic:.4g} on {test.degrees_of_freedom} d.f.), so the estimate "
            f"depends on the weights. Its standard errors {errors}."
        )


def _noisy_weights(estimate: Estimate) -> Iterator[str]:
    gaps = estimate.solution.gaps
    if gaps is not None and gaps.has_estimated_weights and gaps.shrinkage is None:
        spare, clusters = gaps.j_test.degrees_of_freedom, gaps.noise.freedom + 1
        if spare >= max(CROWDED * clusters, FEWEST_SPARE):
            yield (
                f"Optimal weights for {len(gaps.targeted)} moments from {clusters:g} clusters are largely noise, which "
                "widens the errors. Shrunk ones are likely to give a more precise estimate: set weights to shrunk."
            )


def _few_clusters(estimate: Estimate) -> Iterable[str]:
    return *few_clusters(estimate.influence.freedom), *unequal_clusters(estimate, estimate.estimated)


def _indefinite(estimate: Estimate) -> Iterator[str]:
    if estimate.influence.is_indefinite and not _impossible_errors(estimate):
        yield f"Clustering in two ways gives a covariance that is not positive definite. {_ONE_WAY}"


def _impossible_errors(estimate: Estimate) -> list[str]:
    if not estimate.influence.is_indefinite:
        return []
    if not is_indefinite(estimate.influence[~np.isinf(list(estimate.std_errors.values()))].covariance(SAMPLING)):
        return []
    negative = [name for name, error in estimate.std_errors.items() if np.isnan(error)]
    fault = f"{listed(negative)} has a negative variance" if negative else "joint tests do not hold"
    return [f"Clustered in two ways, the estimates' covariance is not positive definite, so {fault}. {_ONE_WAY}"]
