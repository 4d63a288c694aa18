"""Chi-squared tests of an estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.core.results import Result
from momentmap.estimation.result import Estimate

if TYPE_CHECKING:
    import pandas as pd

Restrictions = Mapping[str, float] | Callable[[dict[str, float]], float | Sequence[float]]


@dataclass(frozen=True, repr=False)
class ChiSquared(Result):
    """A test statistic with its degrees of freedom."""

    name: str
    statistic: float
    degrees_of_freedom: int

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.degrees_of_freedom, self.statistic)) if self.degrees_of_freedom else np.nan

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        row = (self.name, self.statistic, self.degrees_of_freedom, self.p_value)
        return pd.DataFrame([row], columns=["test", "statistic", "degrees_of_freedom", "p_value"])

    def summary(self) -> str:
        if not self.degrees_of_freedom:
            return f"{self.name} test: nothing to test, with as many moments as parameters"
        return f"{self.name} test: {self.statistic:.4g} on {self.degrees_of_freedom} d.f., p = {self.p_value:.3g}"


def j_test(estimate: Estimate) -> ChiSquared:
    """Whether the model fits the targeted moments, under any weight matrix (Newey 1985).

    The statistic is the part of the gap, in standard errors, that no change of the parameters could close. With optimal
    weights that is the objective itself.
    """
    _require_covariance(estimate, "J")
    problem, local = estimate.problem, estimate.linearisation
    gaps = problem.noise_root @ (estimate.values[problem.focus.columns] - problem.focus.target)
    slopes = problem.noise_root @ local.slopes @ local.directions[: local.rank].T
    if (pinned := problem.on_bound(estimate.point)[problem.free]).any():  # such a parameter can close no gap
        slopes = problem.noise_root @ local.slopes[:, ~pinned]
    remainder = gaps - slopes @ np.linalg.lstsq(slopes, gaps, rcond=None)[0]
    return ChiSquared("J", float(remainder @ remainder), len(gaps) - slopes.shape[1])


def wald_test(estimate: Estimate, restrictions: Restrictions) -> ChiSquared:
    """Whether parameters or outcomes have given values, or whether a function of them is zero.

    Args:
        restrictions: Values by name, or a function from the dict of all estimates to the numbers that should be zero.
    """
    _require_covariance(estimate, "Wald")
    local, names = estimate.linearisation, estimate.estimated
    function = _as_function(restrictions, names)
    centre = estimate.parameters | estimate.outcomes
    covariance = local.sampling_covariance + local.approximation_covariance

    def at(name: str, shift: float) -> Array:
        return np.atleast_1d(np.asarray(function(centre | {name: centre[name] + shift}), dtype=float))

    steps = 1e-3 * np.sqrt(np.diag(covariance)) + 1e-9 * np.linalg.norm(local.gradients, axis=1) + np.finfo(float).tiny
    slopes = np.column_stack(
        [(at(name, step) - at(name, -step)) / (2 * step) for name, step in zip(names, steps, strict=True)]
    )
    if involved := list(np.array(names)[local.unidentified & slopes.any(axis=0)]):
        raise MomentmapError(f"{listed(involved)} is not identified, so it cannot be tested. Target other moments.")
    variance, gaps = slopes @ covariance @ slopes.T, at(names[0], 0.0)
    scale = np.sqrt(np.diag(variance))
    if not scale.all() or np.linalg.eigvalsh(variance / np.outer(scale, scale))[0] < 1e-10:
        raise MomentmapError("The restrictions are redundant, or do not involve an estimate. Test fewer of them.")
    return ChiSquared("Wald", float(gaps @ np.linalg.solve(variance, gaps)), len(gaps))


def distance_test(restricted: Estimate, unrestricted: Estimate) -> ChiSquared:
    """Whether the parameters that `restricted` fixes have those values, by the rise in the objective."""
    narrow, wide = restricted.problem, unrestricted.problem
    if not (narrow.is_optimally_weighted and wide.is_optimally_weighted):
        raise MomentmapError("The distance test needs optimal weights. Estimate with them, or use the Wald test.")
    aims = [dict(zip(problem.focus.columns, problem.focus.target, strict=True)) for problem in (narrow, wide)]
    fixed = ~wide.free
    nested = not narrow.free[fixed].any() and np.array_equal(narrow.focus.lower[fixed], wide.focus.lower[fixed])
    count = int(wide.free.sum() - narrow.free.sum())
    if aims[0] != aims[1] or not nested or count < 1:
        raise MomentmapError(
            "The distance test compares two estimates on the same targets, the first with more parameters fixed."
        )
    if (restricted.method == "surrogate") != (unrestricted.method == "surrogate"):
        raise MomentmapError("The distance test cannot compare a surrogate's objective with a true one. Refine both.")
    if restricted.objective < unrestricted.objective - 0.1 * wide.objective_noise:
        raise MomentmapError("The restricted estimate fits better, so the other is not at its minimum. Refine both.")
    rise = max(restricted.objective - unrestricted.objective, 0.0)
    return ChiSquared("Distance", rise / wide.simulation_factor, count)


def _as_function(
    restrictions: Restrictions, names: Sequence[str]
) -> Callable[[dict[str, float]], float | Sequence[float]]:
    if not isinstance(restrictions, Mapping):
        return restrictions
    positions = locate(restrictions, names, "free parameter or outcome", "the hypothesis")
    pairs = list(zip(positions, restrictions.values(), strict=True))
    return lambda values: [values[names[position]] - value for position, value in pairs]


def _require_covariance(estimate: Estimate, test: str) -> None:
    if estimate.problem.covariance is None:
        raise MomentmapError(f"The {test} test needs the targets' standard errors or covariance. Add them.")
