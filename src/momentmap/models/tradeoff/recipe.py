"""The paper's two kinds of target: means and variances, and empirical policy functions."""

from collections.abc import Mapping, Sequence
from itertools import combinations

from momentmap.moments import Covariance, Mean, Recipe, Variance, policy_functions
from momentmap.moments.statistics import Statistic

POLICIES = ("leverage", "investment", "distribution")
STATES = ("lag(leverage)", "profit")
States = Sequence[str] | Mapping[str, str] | None


def tradeoff_recipe(*, order: int | None = 2, states: States = None, covariances: bool = False) -> Recipe:
    """The 8 moments and the policy functions' coefficients, from `leverage`, `investment`, `distribution` and `profit`.

    Args:
        order: Of the policy functions. The second gives 18 coefficients, the third 30, and None leaves them out.
        states: Other formulas of last year's leverage and this year's profit, on which to regress the policies.
        covariances: Whether to add the three covariances between the policies.
    """
    statistics: dict[str, Statistic] = {}
    for name in (*POLICIES, "profit"):
        statistics |= {f"mean_{name}": Mean(name), f"var_{name}": Variance(name)}
    if covariances:
        statistics |= {f"cov_{one}_{other}": Covariance(one, other) for one, other in combinations(POLICIES, 2)}
    if order is not None:
        statistics |= policy_functions(POLICIES, states or STATES, order)
    return Recipe(statistics)
