"""The likelihood-ratio and score tests of restrictions."""

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.matrices import SINGULAR
from momentmap.core.names import listed, locate
from momentmap.direct.condition_system import System
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.likelihood import LikelihoodFit, contributions_of, shape_at
from momentmap.direct.noise import CLASSICAL
from momentmap.direct.solution import DirectSolution, direct_solution
from momentmap.direct.surface import Surface
from momentmap.inference.diagnostics import unequal_clusters
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.hypotheses import caveats, rise_weights
from momentmap.inference.result import Estimate

UNFINISHED = 1e-3  # of twice the log-likelihood: what a converged search can have left


def likelihood_ratio_test(restricted: Estimate, unrestricted: Estimate) -> ChiSquared:
    """Whether a nested model fits as well: LR = 2 (log L of the unrestricted - log L of the restricted).

    For independent rows of a true model it is chi-squared (Wilks 1938). Otherwise it is a sum of chi-squares, weighted
    by the eigenvalues of the tested estimates' variance over their Hessian variance (Foutz and Srivastava 1977). The
    p-value uses those weights, unless the unrestricted estimate has Hessian or outer-product errors. One parameter
    that is fixed on its bound halves it (Self and Liang 1987).

    Args:
        restricted: The estimate with more parameters fixed, or of the same model written without some of them.
        unrestricted: The other one, on the same rows.
    """
    narrow, wide = likelihoods_on_one_sample(restricted, unrestricted, "The likelihood-ratio test")
    count, statistic = unrestricted.solution.rank - restricted.solution.rank, narrow.objective - wide.objective
    free, values = unrestricted.solution.bounds, restricted.parameters
    still = {name: value for name, value in unrestricted.parameters.items() if name not in free}
    if count < 1 or any(values.get(name, value) != value for name, value in still.items()):
        raise MomentmapError(
            "The likelihood-ratio test compares nested models, the first with fewer identified parameters. Swap the "
            "two, or use the Vuong test if neither nests the other."
        )
    if statistic < -UNFINISHED:
        raise MomentmapError(
            "The restricted model fits better, so the models are not nested, or the other is not at its maximum. Use "
            "the Vuong test, or give that one more starts."
        )
    tested = [name for name in free if name not in restricted.solution.bounds]
    is_robust = unrestricted.errors not in CLASSICAL or bool(unrestricted.solution.calibrated)
    freedom, weights = unrestricted.freedom(tested), np.empty(0)
    warnings = [*caveats(unrestricted, unrestricted.influence.freedom), *caveats(restricted, np.inf)]
    warnings += unequal_clusters(unrestricted, tested)
    if not restricted.solution.bounds.keys() <= free.keys():
        freedom = np.inf
        warnings.append(
            "The two models name their parameters differently, so the test cannot tell that they are nested, and it "
            "takes the rows as independent. Restrict the larger one with `fixed`."
        )
    elif is_robust:
        weights = rise_weights(unrestricted, [unrestricted.estimated.index(name) for name in tested])[-count:]
    on_bound = [name for name in tested if values.get(name) in free[name]]
    if on_bound and count > 1:
        warnings.append(f"{listed(on_bound)} is fixed on a bound, so the p-value is too large. Use the bootstrap test.")
    if len(wide.flat) or len(narrow.flat):
        warnings.append("Some parameters are not identified, so the level may not hold. Use the bootstrap test.")
    return ChiSquared(
        "Likelihood-ratio",
        max(statistic, 0.0),
        count,
        weights=tuple(weights.tolist()),
        freedom=freedom,
        one_sided=bool(on_bound) and count == 1,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def score_test(restricted: Estimate, parameters: str | list[str] | None = None) -> ChiSquared:
    """Whether fixed parameters have their values, by the objective's slope there: LM = u' Var(u)^-1 u (Rao 1948).

    u is their summed score, less the part that the free parameters' scores explain. Its variance is of the estimate's
    kind: from the Hessian, from the outer product, or else from the clusters' sums, which holds for a wrong density too
    (White 1982). For conditions the score is G'Wg (Newey and West 1987). It needs no unrestricted estimate.

    Args:
        restricted: An estimate with `fixed` parameters.
        parameters: Those of them to test; by default all.
    """
    solution = direct_solution(restricted, "The score test")
    fit, problem = solution.fitted, solution.fitted.problem
    if solution.calibrated:
        raise MomentmapError("The score test cannot allow for calibrated values' errors. Use the Wald test.")
    held = [name for name in solution.parameters if name not in solution.bounds]
    if not held:
        raise MomentmapError("The score test asks about fixed parameters, and there are none. Estimate with `fixed`.")
    wanted = [parameters] if isinstance(parameters, str) else parameters or held
    names = [held[place] for place in locate(wanted, held, "fixed parameter", "the score test")]
    tested, moving = np.isin(problem.space.names, names), problem.free.copy()
    moving[problem.free] = ~fit.pinned
    try:
        gradient, information, contributions = _scores(solution, moving | tested)
    except ModelFailure as failure:
        raise MomentmapError(f"The model has no derivative at the restricted estimate: {failure}.") from None
    tested = tested[moving | tested]
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale == 0] = 1
    information = information / np.outer(scale, scale)
    explained = information[tested][:, ~tested] @ np.linalg.pinv(information[~tested][:, ~tested], SINGULAR)
    residual = np.eye(len(tested))[tested]
    residual[:, ~tested] = -explained
    if solution.errors in CLASSICAL:
        variance, freedom, sizes = residual @ information @ residual.T, np.inf, np.ones(len(names))
    else:
        terms = problem.shares(contributions / scale, "none")
        variance, freedom = problem.dependence.combined([term @ residual.T for term in terms]), problem.clusters - 1
        sizes = np.linalg.norm(terms[0][:, tested], axis=0)
    if not sizes.all() or np.linalg.eigvalsh(variance / np.outer(sizes, sizes))[0] < 1e3 * SINGULAR:
        raise MomentmapError(
            f"The score of {listed(names)} has no positive variance at the restricted estimate: it is not identified "
            "there, or the Hessian is not that of a maximum. Use sandwich errors, or the likelihood-ratio test."
        )
    score = residual @ (gradient / scale)
    statistic = float(score @ np.linalg.solve(variance, score))
    return ChiSquared("Score", statistic, len(names), warnings=caveats(restricted, freedom))


def likelihoods_on_one_sample(one: Estimate, other: Estimate, test: str) -> tuple[LikelihoodFit, LikelihoodFit]:
    first, second = (direct_solution(estimate, test).fitted for estimate in (one, other))
    if not (isinstance(first, LikelihoodFit) and isinstance(second, LikelihoodFit)):
        raise MomentmapError(f"{test} compares two likelihoods. For conditions, use the Wald or the score test.")
    if not (first.is_regular and second.is_regular):
        raise MomentmapError(f"{test} does not hold for a maximum on the edge of the support.")
    panels = first.problem.panel, second.problem.panel
    shared = [name for name in panels[0].columns if name in panels[1].columns]
    is_same = all(np.array_equal(panels[0][name], panels[1][name], equal_nan=True) for name in shared)
    rows = [fit.problem.by_row(np.ones((1, len(fit.problem)))) for fit in (first, second)]
    if not (is_same and np.array_equal(rows[0], rows[1])):
        raise MomentmapError(f"{test} compares two models of the same rows. Estimate both on one panel.")
    return first, second


def _scores(solution: DirectSolution, chosen: Mask) -> tuple[Array, Array, Array]:
    """In the chosen parameters: the summed score, minus its slope, and each row's contribution."""
    fit, problem = solution.fitted, solution.fitted.problem
    if isinstance(fit, ConditionsFit) and fit.contributions is not None:
        weighted = fit.root @ System(problem).jacobian(fit.theta, chosen)[:, chosen]
        return fit.means @ fit.root.T @ weighted, weighted.T @ weighted, fit.contributions @ fit.root.T @ weighted
    if isinstance(fit, LikelihoodFit):
        surface = Surface(problem, fit.theta, chosen)
        shape = shape_at(surface, fit.theta)
        if (contributions := contributions_of(surface, fit.theta, shape)) is not None:
            information = shape.outer_product if solution.errors == "outer_product" else -shape.hessian
            return shape.gradient, information, contributions
    raise MomentmapError("This estimate has no scores to test. Use the Wald test.")
