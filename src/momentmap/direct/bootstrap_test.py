"""P-values from the statistic's own distribution over resampled or simulated data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.results import Result
from momentmap.direct import Fit
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.estimator import described
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.options import MOST_ROUNDS
from momentmap.direct.resampling import Bootstrap
from momentmap.direct.solution import DirectSolution, direct_solution
from momentmap.direct.used_conditions import shifted
from momentmap.execution.parallel import Progress
from momentmap.inference.diagnostics import unequal_clusters
from momentmap.inference.hypotheses import Restrictions, j_test, wald_test
from momentmap.inference.result import Estimate

if TYPE_CHECKING:
    import pandas as pd

FEWEST_ROUNDS = 19  # with fewer, nothing can be rejected at 5%
TIE = 1e-6  # statistics this close are equal, as when both are zero on a bound


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapTest(Result):
    """`draws` has the statistic in each round that succeeded."""

    name: str
    statistic: float
    draws: Array
    warnings: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        """The share of rounds at or above the statistic, with the data counted as one of them."""
        return (1 + int(np.sum(self.draws >= self.statistic - TIE))) / (1 + len(self.draws))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        row = (self.name, self.statistic, len(self.draws), self.p_value)
        return pd.DataFrame([row], columns=["test", "statistic", "rounds", "p_value"])

    def summary(self) -> str:
        headline = f"{self.name} test: {self.statistic:.4g}, p = {self.p_value:.3g} from {len(self.draws):,} rounds"
        return "\n".join([headline, *(f"Warning: {warning}" for warning in self.warnings)])


def bootstrap_test(
    estimate: Estimate,
    restrictions: Restrictions | None = None,
    *,
    parametric: bool = False,
    rounds: int = 399,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BootstrapTest:
    """A test whose p-value is the share of bootstrap rounds with a larger statistic. The null must hold in them.

    Resampling clusters makes the estimate the truth, so a round's Wald statistic is recentred on it, and for the J test
    the conditions are (Hall and Horowitz 1996). The parametric bootstrap simulates from the restricted estimate, and
    for a likelihood uses the likelihood ratio. That also holds on a bound, but takes the model as true.

    Args:
        estimate: By likelihood, GMM or a procedure.
        restrictions: As for `wald_test`; with `parametric`, values of parameters. Without any, the J test.
        parametric: Whether to simulate from the model, by its `redraw` or its `sample`.
        rounds: The number of data sets.
        seed: Of their draws.
        workers: The number of processes; all cores by default.
        progress: Called with the number of rounds done and the number to do.
    """
    solution = direct_solution(estimate, "The bootstrap test")
    fit, problem = solution.fitted, solution.fitted.problem
    require_count("rounds", rounds, FEWEST_ROUNDS, MOST_ROUNDS)
    require_count("seed", seed, 0, 2**63)
    if not fit.is_regular:
        raise MomentmapError("The bootstrap does not hold for an estimate on the edge of the support.")
    if solution.calibrated:
        raise MomentmapError("The bootstrap test cannot allow for calibrated values' errors. Use the Wald test.")
    statistic: Callable[[Fit], float]
    source, template = fit, fit
    if restrictions is None:
        if not isinstance(fit, ConditionsFit) or not j_test(estimate).degrees_of_freedom:
            raise MomentmapError(
                "Without restrictions this is the J test, which needs a condition to spare. Give some."
            )
        name, statistic = "J", lambda again: j_test(described(DirectSolution(again))).statistic
        observed, template = statistic(fit), fit if parametric else _recentred(fit)
    elif parametric:
        if not isinstance(restrictions, Mapping):
            raise MomentmapError("The parametric bootstrap simulates under the null. Give that as values by name.")
        locate(restrictions, list(solution.bounds), "free parameter", "the hypothesis")
        source = _holding(fit, restrictions)
        template = replace(fit, theta=source.theta)
        if isinstance(fit, LikelihoodFit):
            name, statistic = "Likelihood-ratio", partial(_ratio, restrictions)
        else:
            name, statistic = "Wald", partial(_wald, solution, restrictions)
        observed = statistic(fit)
    else:
        name, observed = "Wald", wald_test(estimate, restrictions).statistic
        statistic = partial(_wald, solution, _about(estimate, restrictions))

    bootstrap = Bootstrap(template, source.parameters if parametric else None)
    found = bootstrap.statistics(statistic, rounds, seed, workers, progress).values()
    draws, failures = (
        [each for each in found if not isinstance(each, str)],
        [each for each in found if isinstance(each, str)],
    )
    if len(draws) < FEWEST_ROUNDS:
        raise MomentmapError(f"Only {len(draws)} of {rounds:,} rounds have a statistic. The first other: {failures[0]}")
    warnings = (
        [f"{len(failures):,} of {rounds:,} rounds failed and are left out. The first: {failures[0]}"]
        if failures
        else []
    )
    if parametric and len(bootstrap.drawn(seed).panel) != len(problem.panel) and problem.model.redraw is None:
        warnings.append("The model's samples are not of the panel's size. Give it a `redraw`, or change their size.")
    if not parametric and (solution.on_bound or solution.binding):
        warnings.append("Resampling does not hold for an estimate on a bound. Use the parametric bootstrap.")
    if not parametric:
        warnings += unequal_clusters(estimate, estimate.estimated)
    return BootstrapTest(f"Bootstrap {name}", observed, np.array(draws), tuple(warnings))


def _holding(fit: Fit, values: Mapping[str, float]) -> Fit:
    held = fit.problem.model.fitted(fit.problem.holding(values, fit.parameters))
    if not held.converged:
        raise MomentmapError("The search under the restrictions did not converge. Give other values, or a start.")
    return held


def _ratio(values: Mapping[str, float], fit: Fit) -> float:
    return max(_holding(fit, values).objective - fit.objective, 0.0)


def _wald(baseline: DirectSolution, restrictions: Restrictions, fit: Fit) -> float:
    """With the round's own errors, unless those would take a bootstrap of their own."""
    return wald_test(described(DirectSolution(fit, baseline.rounds)), restrictions).statistic


def _about(estimate: Estimate, restrictions: Restrictions) -> Restrictions:
    """The restrictions that the estimate meets exactly."""
    values = estimate.parameters | estimate.outcomes
    if isinstance(restrictions, Mapping):
        names = list(values)
        return {names[place]: values[names[place]] for place in locate(restrictions, names, "name", "the hypothesis")}
    centre = np.asarray(restrictions(dict(values)))
    return lambda others: np.atleast_1d(restrictions(others) - centre).tolist()


def _recentred(fit: ConditionsFit) -> Fit:
    """The fit of conditions whose means are zero at the estimate."""
    return replace(fit, problem=shifted(fit.problem, dict(zip(fit.names, fit.means.tolist(), strict=True))))
