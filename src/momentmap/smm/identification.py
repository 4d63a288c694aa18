"""What identifies each parameter: the local measures, all from one Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import SINGULAR
from momentmap.core.results import Result, text_table
from momentmap.inference.result import Estimate
from momentmap.smm.linearisation import Linearisation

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
    Jørgensen and de Paula (2020). All but the first two need the targets' covariance."""
    if not hasattr(estimate, "linearisation"):
        raise MomentmapError("Sensitivity measures need an estimate by simulated moments. Give one.")
    return measured_sensitivity(estimate.linearisation, estimate.point, estimate.values)


def measured_sensitivity(local: Linearisation, point: Array, values: Array) -> Sensitivity:
    import pandas as pd

    problem = local.problem
    theta, moments = problem.space.from_unit(point)[problem.free], values[problem.focus.columns]
    with np.errstate(divide="ignore", invalid="ignore"):
        elasticities = (local.slopes * theta / problem.space.width[problem.free] / moments[:, None]).T
        measures = {"raw": local.sensitivity}
        if problem.covariance is not None:
            measures |= _informativeness(local, problem.covariance)
    measures = {name: np.where(local.unidentified[:, None], np.nan, table) for name, table in measures.items()}
    measures = {"elasticity": elasticities, **measures}
    columns = pd.Index(problem.targets.targeted, name="moment")
    frames = {
        name: pd.DataFrame(table, pd.Index(local.quantities[: len(table)], name="parameter"), columns)
        for name, table in measures.items()
    }
    return Sensitivity(local.rank, local.condition, local.weak_direction, frames)


def _informativeness(local: Linearisation, covariance: Array) -> dict[str, Array]:
    """Each is the relative change in an estimate's variance, for a change to one moment."""
    problem, variances, raw = local.problem, np.diag(covariance), local.sensitivity
    weights = problem.focus.root.T @ problem.focus.root
    actual = np.diag(local.sampling_covariance)[:, None]

    # d sensitivity / d W_kk = (J'WJ)^-1 J_k' (e_k - J_k response), where (J'WJ)^-1 J' = response W^-1.
    remainder = np.eye(len(covariance)) - local.slopes @ local.response
    weighting = 2 * np.linalg.solve(weights, raw.T).T * (raw @ covariance @ remainder.T) * np.diag(weights)
    measures = {
        "normalised": raw * np.sqrt(variances / actual),
        "noise_actual": raw**2 * variances / actual,
        "removal_actual": _without_each(local, covariance, lambda kept: weights[kept]) / actual - 1,
        "weighting": weighting / actual,
    }
    if np.linalg.eigvalsh(problem.noise_root @ covariance @ problem.noise_root.T)[0] < SINGULAR:
        return measures  # there are no optimal weights
    efficient = local.gradients @ np.linalg.pinv(problem.noise_root @ local.slopes) @ problem.noise_root
    least = _variances(efficient, covariance)[:, None]
    without = _without_each(local, covariance, lambda kept: np.linalg.inv(covariance[kept]))
    return measures | {
        "noise_fundamental": efficient**2 * variances / least,
        "removal_fundamental": without / least - 1,
    }


def _without_each(
    local: Linearisation, covariance: Array, weights: Callable[[tuple[Indices, ...]], np.ndarray]
) -> Array:
    """The variances when one moment is dropped: infinite for a quantity that the others do not identify."""
    columns = []
    for dropped in range(len(covariance)):
        rows = np.delete(np.arange(len(covariance)), dropped)
        kept = np.ix_(rows, rows)
        root = np.linalg.cholesky(weights(kept)).T
        slopes = root @ local.slopes[rows]
        response = local.gradients @ np.linalg.pinv(slopes, rcond=1e-10)
        lost = np.linalg.norm(response @ slopes - local.gradients, axis=1) > 1e-6 * np.linalg.norm(
            local.gradients, axis=1
        )
        columns.append(np.where(lost, np.inf, _variances(response @ root, covariance[kept])))
    return np.column_stack(columns)


def _variances(response: Array, covariance: Array) -> Array:
    return np.einsum("qm,mn,qn->q", response, covariance, response)
