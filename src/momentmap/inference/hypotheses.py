"""Tests of an estimate, whatever its estimator. Each takes its variance from the estimate's influence."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import SINGULAR, is_indefinite
from momentmap.core.names import listed, locate
from momentmap.inference.diagnostics import few_clusters, level_on_bound, unequal_clusters, weakly_identified
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.gaps import Gaps
from momentmap.inference.influence import SAMPLING
from momentmap.inference.result import Estimate

Restrictions = Mapping[str, float] | Callable[[dict[str, float]], float | Sequence[float]]

UNFINISHED = 0.1  # of a chi-square: how far above its minimum a search may have stopped


def j_test(estimate: Estimate) -> ChiSquared:
    """Whether the model fits the targeted moments, under any weight matrix (Hansen 1982; Newey 1985).

    J = g'N (N'VN)^+ N'g, where g are the gaps, V is their covariance with simulation and approximation error, and N
    spans what no change of the parameters could close. With optimal weights on the true model, that is the objective.
    Its degrees of freedom are the independent moments less the identified parameters that lie on no bound.

    It assumes that the moments are normal, and that each parameter is either well identified or without effect.
    """
    test = gaps_of(estimate, "The J test").j_test
    return replace(test, warnings=(*test.warnings, *caveats(estimate, test.freedom)))


def wald_test(estimate: Estimate, restrictions: Restrictions) -> ChiSquared:
    """Whether parameters or outcomes have given values, or whether a function of them is zero (Wald 1943).

    W = r' (R V R')^-1 r, where r are the restrictions at the estimate, R their slopes, and V the estimate's covariance
    with approximation error. If one parameter is held at its bound, the p-value is halved (Chernoff 1954).

    It assumes that the estimate is normal, and that the restrictions are near linear within a few standard errors.

    Args:
        restrictions: Values by name, or a function from the dict of all estimates to the numbers that should be zero.
    """
    require_errors(estimate, "The Wald test")
    names, influence = estimate.estimated, estimate.influence
    function = _as_function(restrictions, names)
    centre = estimate.parameters | estimate.outcomes

    def at(name: str, shift: float) -> Array:
        return np.atleast_1d(np.asarray(function(centre | {name: centre[name] + shift}), dtype=float))

    steps = 1e-3 * np.sqrt(influence.variances()) + 1e-9 * np.array([abs(centre[name]) or 1.0 for name in names])
    slopes = np.column_stack(
        [(at(name, step) - at(name, -step)) / (2 * step) for name, step in zip(names, steps, strict=True)]
    )
    if involved := list(compress(names, estimate.solution.unidentified & slopes.any(axis=0))):
        if level := [name for name in involved if name in level_on_bound(estimate)]:
            raise MomentmapError(f"{listed(level)} has no slope on its bound, so no Wald test. Use the distance test.")
        raise MomentmapError(f"{listed(involved)} is not identified, so it cannot be tested. Target other moments.")
    variance, gaps = (slopes @ influence).covariance(), at(names[0], 0.0)
    if is_indefinite(variance):
        raise MomentmapError("Clustered in two ways, these restrictions have a negative variance. Cluster in one way.")
    scale = np.sqrt(np.diag(variance))
    if not scale.all() or np.linalg.eigvalsh(variance / np.outer(scale, scale))[0] < SINGULAR:
        raise MomentmapError("The restrictions are redundant, or do not involve an estimate. Test fewer of them.")
    test = ChiSquared("Wald", float(gaps @ np.linalg.solve(variance, gaps)), len(gaps))
    held = restrictions if isinstance(restrictions, Mapping) else {}
    held = dict(zip(_spelled(held, names), held.values(), strict=True))
    test = _of_parameters(test, estimate, held, list(compress(names, np.abs(slopes).sum(axis=0))))
    return replace(test, warnings=(*test.warnings, *_near_bounds(estimate, held)))


def distance_test(restricted: Estimate, unrestricted: Estimate) -> ChiSquared:
    """Whether the parameters that `restricted` fixes have those values, by the rise in the objective (Newey and West
    1987). For a likelihood that is the likelihood-ratio test.

    The rise is d' S^-1 d, where d are the errors of those parameters and S their inverse curvature. So it is a sum of
    chi-squares, weighted by the eigenvalues of S^-1 Var(d), and the statistic is the rise over the mean weight. With
    optimal weights and a model that fits, all are 1 + 1/S.

    It assumes that both estimates are minima of one objective, and that they are normal.
    """
    for estimate in (restricted, unrestricted):
        require_errors(estimate, "The distance test")
    narrow, wide = restricted.solution, unrestricted.solution
    held = {name: narrow.parameters.get(name, np.nan) for name in wide.bounds if name not in narrow.bounds}
    still = {name: value for name, value in wide.parameters.items() if name not in wide.bounds}
    nested = narrow.bounds.keys() < wide.bounds.keys() and (still | held).items() <= narrow.parameters.items()
    if narrow.identity.data != wide.identity.data or not nested:
        raise MomentmapError(
            "The distance test compares two estimates on the same targets and weights, the first with more "
            "parameters fixed. Estimate both with optimal weights, or use the Wald test."
        )
    if narrow.is_exact != wide.is_exact:
        raise MomentmapError("The distance test cannot compare a surrogate's objective with a true one. Refine both.")
    if (count := max(wide.rank - narrow.rank, len(held.keys() & level_on_bound(unrestricted)))) < 1:
        raise MomentmapError(f"{listed(held)} is not identified, so it cannot be tested. Target other moments.")
    weights = rise_weights(unrestricted, [unrestricted.estimated.index(name) for name in held])[-count:]
    statistic = (restricted.objective - unrestricted.objective) / weights.mean()
    if statistic < -UNFINISHED:
        raise MomentmapError("The restricted estimate fits better, so the other is not at its minimum. Refine both.")
    test = ChiSquared("Distance", max(statistic, 0.0), count, weights=tuple(weights / weights.mean()))
    return _of_parameters(test, unrestricted, held, list(held))


def rise_weights(estimate: Estimate, places: list[int]) -> Array:
    """The eigenvalues of S^-1 Var for these quantities, the smallest first.

    For a parameter without a slope, as a standard deviation of zero is, both vanish. It gets the others' usual ratio.
    """
    solution = estimate.solution
    softness = solution.inverse_curvature[np.ix_(places, places)]
    scale = np.sqrt(np.diag(softness))
    scales = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    ratio = np.linalg.pinv(softness / scales, rcond=SINGULAR) @ (estimate.influence[places].covariance() / scales)
    weights = np.sort(np.linalg.eigvals(ratio).real)
    if level := len({estimate.estimated[place] for place in places} & {*level_on_bound(estimate)}):
        weights[:level] = _usual_ratio(estimate)
    return np.sort(weights)


def require_errors(estimate: object, what: str) -> None:
    """`what` begins the refusal."""
    if not isinstance(estimate, Estimate):
        raise MomentmapError(f"{what} takes an estimate, not a {type(estimate).__name__}. Call estimate first.")
    if np.isnan(estimate.influence.variances(SAMPLING)).any():
        raise MomentmapError(
            f"{what} needs the covariance of the targets, or other standard errors of the estimate. Add them."
        )


def gaps_of(estimate: Estimate, what: str) -> Gaps:
    require_errors(estimate, what)
    if estimate.solution.gaps is None:
        raise MomentmapError(f"{what} is about moments, and an estimate by {estimate.method} matches none.")
    return estimate.solution.gaps


def caveats(estimate: Estimate, freedom: float) -> tuple[str, ...]:
    """Why a test of this estimate may not hold its level."""
    found, gaps = list(few_clusters(freedom)), estimate.solution.gaps
    if not estimate.trusted:
        found.append("The estimate is untrusted, and so is this test. Refine the estimate.")
    if weak := weakly_identified(estimate):
        found.append(f"{listed(weak)} is weakly identified, so the level may not hold. Use the study profile.")
    if pinned := estimate.solution.on_bound:
        found.append(
            f"{listed(pinned)} is on a bound and counts as fixed. The level holds if its true value is there. "
            "Otherwise use the study profile, or for a likelihood the parametric bootstrap test."
        )
    if binding := estimate.solution.binding:
        found.append(f"{listed(binding)} binds and counts as an equality. The level holds if it is one in truth.")
    if gaps is not None and gaps.lacks_correlations:
        found.append("The test takes the moments to be uncorrelated. If they are not, give their covariance.")
    return tuple(found)


def _of_parameters(test: ChiSquared, estimate: Estimate, held: Mapping[str, float], tested: list[str]) -> ChiSquared:
    """A test that some quantities have these values, with what clusters and bounds do to its distribution."""
    freedom, bounds = estimate.freedom(tested), estimate.solution.bounds
    edges = [name for name, value in held.items() if name in bounds and np.isclose(value, bounds[name], 1e-9, 0).any()]
    warnings = (*caveats(estimate, estimate.influence.freedom), *unequal_clusters(estimate, tested))
    if edges and test.degrees_of_freedom > 1:
        warnings += (f"The null puts {listed(edges)} on a bound, so the test rejects less often than its level.",)
    one_sided = bool(edges) and test.degrees_of_freedom == 1
    return replace(test, freedom=freedom, one_sided=one_sided, warnings=warnings)


def _usual_ratio(estimate: Estimate) -> float:
    softness = np.diag(estimate.solution.inverse_curvature)
    regular = ~estimate.solution.unidentified & (softness > 0)
    return float(np.median(estimate.influence.variances()[regular] / softness[regular])) if regular.any() else 1.0


def _near_bounds(estimate: Estimate, held: Mapping[str, float]) -> list[str]:
    bounds, errors = estimate.solution.bounds, estimate.std_errors
    room = {name: np.abs(np.subtract(bounds[name], value)).min() for name, value in held.items() if name in bounds}
    near = [name for name in room if room[name] < 2 * errors[name] < np.inf]
    if not near:
        return []
    return [
        f"The null puts {listed(near)} near a bound. If the model is level there, as in a standard deviation of zero, "
        "the Wald test rejects too often. Use the distance test."
    ]


def _spelled(given: Mapping[str, float], names: Sequence[str]) -> list[str]:
    return [names[place] for place in locate(given, names, "free parameter or outcome", "the hypothesis")]


def _as_function(
    restrictions: Restrictions, names: Sequence[str]
) -> Callable[[dict[str, float]], float | Sequence[float]]:
    if not isinstance(restrictions, Mapping):
        return restrictions
    pairs = list(zip(_spelled(restrictions, names), restrictions.values(), strict=True))
    return lambda values: [values[name] - value for name, value in pairs]
