"""What identifies each parameter: the local measures, all from one Jacobian."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import whitened
from momentmap.core.results import Result, text_table
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.removal import optimal_variances_without_each, variances_without_each
from momentmap.inference.result import Estimate
from momentmap.inference.sandwich import response, sandwich_variances
from momentmap.inference.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """How an estimate depends on its targets.

    Attributes:
        rank, condition: Of the Jacobian, with moments in standard errors and parameters as shares of their ranges.
        weak_direction: The change of parameters that the moments see least, in words.
        measures: By name, frames with a row for each free parameter or outcome and a column for each targeted moment.
    """

    rank: int
    condition: float
    weak_direction: str
    measures: dict[str, "pd.DataFrame"]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        cells = self.measures["raw"].stack().index
        return pd.DataFrame({name: frame.stack().reindex(cells) for name, frame in self.measures.items()}).reset_index()

    def summary(self) -> str:
        lines = [f"The Jacobian has rank {self.rank} and condition number {self.condition:.3g}.", self.weak_direction]
        if "normalised" in self.measures:
            lines += ["", "Standard errors of each estimate for one standard error of each moment:"]
            lines.append(text_table(self.measures["normalised"].T.reset_index()))
        return "\n".join(lines)


def sensitivity(estimate: Estimate) -> Sensitivity:
    """Elasticities, the sensitivity of Andrews, Gentzkow and Shapiro (2017), and the five measures of Honoré,
    Jørgensen and de Paula (2020). All but the first two need the targets' covariance.

    The target of a GMM condition is zero, so it has no elasticity, and its sensitivity is to another value of its mean.
    """
    if not isinstance(estimate, Estimate):
        raise MomentmapError(f"Sensitivity is that of an estimate, not of a {type(estimate).__name__}. Estimate first.")
    return sensitivity_of(estimate.solution)


def sensitivity_of(solution: Solution) -> Sensitivity:
    import pandas as pd

    local, gaps = solution.first_order, solution.gaps
    if local is None or gaps is None:
        raise MomentmapError("Sensitivity is to moments or conditions, and this estimate has no slopes in any.")
    measures = {"raw": local.sensitivity}
    if local.covariance is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            measures |= _informativeness(local, local.covariance)
    measures = {name: np.where(solution.unidentified[:, None], np.nan, table) for name, table in measures.items()}
    if gaps.data.any():
        theta = np.array([solution.parameters[name] for name in solution.bounds])
        measures = {"elasticity": local.elasticities(theta, gaps.model[gaps.targeted]), **measures}
    columns = pd.Index(local.targeted, name="moment")
    frames = {
        name: pd.DataFrame(table, pd.Index(local.quantities[: len(table)], name="parameter"), columns)
        for name, table in measures.items()
    }
    return Sensitivity(local.rank, local.condition, local.weak_direction, frames)


def _informativeness(local: FirstOrder, covariance: Array) -> dict[str, Array]:
    """Each is the relative change in an estimate's variance, for a change to one moment."""
    variances, raw = np.diag(covariance), local.sensitivity
    actual = np.diag(local.sampling_covariance)[:, None]

    # d sensitivity / d W_kk = (J'WJ)^-1 J_k' (e_k - J_k response).
    unweighted = local.gradients @ response(local.root @ local.slopes, local.seen).inverse_curvature @ local.slopes.T
    spread = raw @ covariance
    weighting = 2 * unweighted * (spread - spread @ local.response.T @ local.slopes.T) * np.sum(local.root**2, axis=0)
    measures = {
        "normalised": raw * np.sqrt(variances / actual),
        "noise_actual": raw**2 * variances / actual,
        "removal_actual": variances_without_each(local, local.root, covariance) / actual - 1,
        "weighting": weighting / actual,
    }
    optimal_root, constant = whitened(covariance)
    if len(constant):
        return measures  # there are no optimal weights
    efficient = local.gradients @ response(optimal_root @ local.slopes, local.seen).to_residuals @ optimal_root
    least = sandwich_variances(efficient, covariance)[:, None]
    return measures | {
        "noise_fundamental": efficient**2 * variances / least,
        "removal_fundamental": optimal_variances_without_each(local, optimal_root) / least - 1,
    }
