"""Which of two likelihoods that are not nested is nearer to the truth."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import locate
from momentmap.core.results import Result
from momentmap.direct.differences import first_stage_error
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.restrictions import likelihoods_on_one_sample
from momentmap.direct.surface import Surface
from momentmap.inference.hypotheses import caveats
from momentmap.inference.result import Estimate

if TYPE_CHECKING:
    import pandas as pd

SAME = 1e-9  # the largest difference between two log densities that are one


@dataclass(frozen=True, repr=False)
class Vuong(Result):
    """A positive statistic favours the first model. Under the null it is Student's t, with `freedom`."""

    statistic: float
    freedom: float
    warnings: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        """Two-sided."""
        from scipy.special import stdtr

        return float(2 * stdtr(self.freedom, -abs(self.statistic)))

    @property
    def favours(self) -> Literal["first", "second", "neither"]:
        """At the 5% level."""
        return "neither" if self.p_value >= 0.05 else "first" if self.statistic > 0 else "second"

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        row = ("Vuong", self.statistic, self.p_value, self.favours)
        return pd.DataFrame([row], columns=["test", "statistic", "p_value", "favours"])

    def summary(self) -> str:
        verdict = "neither model is nearer" if self.favours == "neither" else f"the {self.favours} model is nearer"
        headline = f"Vuong test: {self.statistic:.4g}, p = {self.p_value:.3g}: {verdict} to the truth"
        return "\n".join([headline, *(f"Warning: {warning}" for warning in self.warnings)])


def vuong_test(first: Estimate, second: Estimate, *, correction: Literal["none", "aic", "bic"] = "none") -> Vuong:
    """Whether two models are equally near to the truth: sum(d) / (sqrt(n) sd(d)), as in Vuong (1989).

    d is a row's log density in the first less that in the second, and is summed within clusters. Both models may be
    wrong, but they must differ at their best parameters, and so cannot be nested.

    Args:
        first: An estimate by likelihood.
        second: One of another model, on the same rows.
        correction: Charges each parameter 1 ("aic") or log(n) / 2 ("bic").
    """
    from scipy.special import chdtri

    one, other = likelihoods_on_one_sample(first, second, "The Vuong test")
    problem, differences = one.problem, one.values - other.values
    if _contains(one, other) or _contains(other, one):
        raise MomentmapError("One of the models is a special case of the other. Use the likelihood-ratio test.")
    charges = {"none": 0.0, "aic": 1.0, "bic": np.log(len(problem)) / 2}
    charge = list(charges.values())[locate([correction], list(charges), "choice", "the correction")[0]]
    total, counts = problem.total(differences), (first.solution.rank, second.solution.rank)
    contributions = problem.by_row((differences - total / len(problem))[None])
    for fit, sign in ((one, 1), (other, -1)):
        if fit.problem.first is not None:  # the likelihood is not flat in what a first stage estimates
            if (inherited := _first_stage_error(fit)) is None:
                raise MomentmapError("The Vuong test needs a first stage by likelihood or GMM.")
            contributions = contributions + sign * inherited
    [[variance]] = problem.dependence.combined(problem.shares(contributions, "clusters"), ["the difference"])
    if variance <= SAME * SAME * len(problem) * 1e4:
        raise MomentmapError("The two models give every row the same density, so there is nothing to compare.")
    warnings = [*caveats(first, problem.clusters - 1), *caveats(second, np.inf)]
    if first.solution.calibrated or second.solution.calibrated:
        warnings.append("The test compares the models at their calibrated values, and leaves out the errors of those.")
    if variance < chdtri(max(sum(counts), 1), 0.05):
        warnings.append(
            "The two models' densities differ by no more than the noise in their estimates. They may overlap, and "
            "then the statistic is not normal."
        )
    elif (names := set(one.parameters)) < (others := set(other.parameters)) or others < names:
        warnings.append(
            "One model has all the parameters of the other. If it nests the other in a limit, the statistic is not "
            "normal under that other."
        )
    statistic = (total - charge * (counts[0] - counts[1])) / np.sqrt(variance)
    return Vuong(float(statistic), problem.clusters - 1, tuple(dict.fromkeys(warnings)))


def _contains(wide: LikelihoodFit, narrow: LikelihoodFit) -> bool:
    """Whether `wide` gives the other's densities at the other's estimates, with its further parameters at 0 or 1."""
    problem = wide.problem
    for rest in (0.0, 1.0):
        theta = np.clip(
            [narrow.parameters.get(name, rest) for name in problem.space.names], problem.lower, problem.upper
        )
        try:
            if np.allclose(Surface(problem, theta).log_densities(theta), narrow.values, rtol=SAME, atol=SAME):
                return True
        except ModelFailure:
            continue
    return False


def _first_stage_error(fit: LikelihoodFit) -> Array | None:
    return first_stage_error(fit.problem, lambda theta: np.array([-fit.objective_at(theta) / 2]), fit.theta)
