"""The warnings that travel with an estimate, whatever its estimator."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from math import inf

from momentmap.core.names import listed
from momentmap.inference.result import Estimate

FEW_CLUSTERS = 50  # degrees of freedom, below which the shape of the clusters' distribution starts to matter
CROWDED, FEWEST_SPARE = 0.25, 5  # moments to spare, for each cluster and in all, from which shrinking the weights pays


def diagnosed(estimate: Estimate, doubts: Iterable[str] = (), remarks: Iterable[str] = ()) -> Estimate:
    """The estimate with its warnings. `doubts`, and its solution's own, make it untrusted; `remarks` do not."""
    unfinished = "The search did not converge: this is the best point found, not a minimum."
    doubts = [*([] if estimate.converged else [unfinished]), *doubts, *estimate.solution.doubts()]
    checks = (_unidentified, _on_bounds, _misfit, _few_clusters, _noisy_weights)
    found = [warning for check in checks for warning in check(estimate)]
    return replace(estimate, warnings=(*doubts, *remarks, *found, *estimate.solution.cautions()), trusted=not doubts)


def weakly_identified(estimate: Estimate) -> list[str]:
    errors = estimate.std_errors
    return [name for name, width in estimate.solution.ranges.items() if width / 2 < errors[name] < inf]


def few_clusters(freedom: float) -> tuple[str, ...]:
    """The warning for errors or a test whose variance was estimated with this many degrees of freedom."""
    if freedom >= FEW_CLUSTERS:
        return ()
    return (
        f"Few clusters leave {freedom:g} degrees of freedom. Intervals and tests allow for that, but hold their level "
        "only if the clusters are alike in size and their errors near normal.",
    )


def _unidentified(estimate: Estimate) -> Iterator[str]:
    solution = estimate.solution
    if solution.unidentified.any():
        remedy = "Fix a parameter." if solution.gaps is None else "Target a moment that they move, or fix a parameter."
        yield (
            f"Not identified: {listed(compress(estimate.estimated, solution.unidentified))}. The Jacobian has rank "
            f"{solution.rank} of {len(solution.bounds)}. {remedy}"
        )
    if weak := weakly_identified(estimate):
        yield f"Weakly identified: {listed(weak)}. The standard error is over half the range between the bounds."


def _on_bounds(estimate: Estimate) -> Iterator[str]:
    for name in estimate.solution.on_bound:
        value, (lower, upper) = estimate.solution.parameters[name], estimate.solution.bounds[name]
        side = "lower" if value - lower < upper - value else "upper"
        yield (
            f"{name} is on its {side} bound, {value:g}, where its standard error does not hold. The other errors "
            "and the tests count it as fixed."
        )
    for constraint in estimate.solution.binding:
        yield f"The constraint {constraint} binds. The standard errors and the tests count it as an equality."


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
    return few_clusters(estimate.influence.freedom)
