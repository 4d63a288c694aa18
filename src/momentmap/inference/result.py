"""An estimate, with everything that is needed to judge it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.names import listed
from momentmap.core.results import Result, text_table
from momentmap.core.shares import ONE_CLUSTER_ONLY
from momentmap.inference.attributes import SolutionAttributes
from momentmap.inference.constants import constants_table
from momentmap.inference.distributions import NORMAL_95, reach_95
from momentmap.inference.influence import APPROXIMATION, CALIBRATION, DATA, SAMPLING, Influence
from momentmap.inference.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["NORMAL_95", "Estimate", "shown_columns"]

UNEQUAL = 25  # effective clusters, below which their number takes the place of the clusters' in t and F


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(SolutionAttributes, Result):
    """The result of any estimator.

    Attributes:
        method: The estimator's name, such as "surrogate" or "refined".
        solution: What the estimator found.
        converged: Whether the search met its stopping rule.
        warnings: What a reader of the estimate must know.
        trusted: False if the estimate rests on a surrogate that is inaccurate there, or did not converge.
        model_solves: The true solves spent on finding the estimate, the training set aside.
        derivative_solves: Those spent on its standard errors.
    """

    method: str
    solution: Solution
    converged: bool
    warnings: tuple[str, ...] = ()
    trusted: bool = True
    model_solves: int = 0
    derivative_solves: int = 0

    @property
    def parameters(self) -> dict[str, float]:
        """All parameters, the fixed ones too."""
        return dict(self.solution.parameters)

    @property
    def outcomes(self) -> dict[str, float]:
        return dict(self.solution.outcomes)

    @property
    def moments(self) -> dict[str, float]:
        """The model's moments at the estimate, targeted or not."""
        return dict(self.solution.moments)

    @property
    def objective(self) -> float:
        return self.solution.objective

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The free parameters, then the outcomes."""
        return (*self.solution.bounds, *self.solution.outcomes)

    @property
    def influence(self) -> Influence:
        """How the free parameters and the outcomes move with each source of noise."""
        return self.solution.influence

    @property
    def std_errors(self) -> dict[str, float]:
        """From sampling, simulation and calibration. Infinite for what is not identified, or rests on one cluster."""
        return self._by_name(self._sampling)

    @property
    def approximation_errors(self) -> dict[str, float]:
        """The surrogate's own error, on the scale of a standard error. Zero on the true model."""
        return self._by_name(self._approximation)

    @property
    def worst_case_errors(self) -> dict[str, float]:
        """The largest standard errors that any correlations of the moments give: sum_j |L_j| se_j, with simulation
        noise in proportion (Cocci and Plagborg-Møller 2024)."""
        influence, own = self.influence, self.influence.without(CALIBRATION).variances(SAMPLING)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.sqrt(own / influence.variances(DATA) * influence.inflation)
        worst = np.where(own == 0, 0.0, factor * influence.biases()[1].sum(axis=1))
        return self._by_name(np.sqrt(worst**2 + influence.variances(CALIBRATION)))

    @property
    def calibration(self) -> "pd.DataFrame":
        """A row for each estimate and calibrated constant: its `sensitivity` to that (Jørgensen 2023), the same as an
        `elasticity`, and the constant's `variance_share`."""
        values = self.parameters | self.outcomes
        return constants_table(self.influence, self.estimated, values, self.solution.unidentified)

    @property
    def covariance(self) -> "pd.DataFrame":
        """Of the free parameters and the outcomes, without approximation error."""
        import pandas as pd

        unidentified = self.solution.unidentified
        matrix = np.where(unidentified[:, None] | unidentified, np.nan, self.influence.covariance(SAMPLING))
        np.fill_diagonal(matrix, np.square(list(self.std_errors.values())))
        return pd.DataFrame(matrix, self.estimated, self.estimated)

    @property
    def margins(self) -> dict[str, float]:
        """Half the width of each 95% interval, which includes the approximation error."""
        reaches = np.array([reach_95(self.freedom([name])) for name in self.estimated])
        return self._by_name(reaches * np.hypot(self._sampling, self._approximation))

    @cached_property
    def effective_clusters(self) -> dict[str, float]:
        """The number of like clusters that each standard error rests on. Empty if the clusters are not known."""
        counts = zip(self.estimated, self.solution.effective_clusters.tolist(), strict=True)
        return {name: count for name, count in counts if count > 0}

    def freedom(self, names: Iterable[str]) -> float:
        """The degrees of freedom of these estimates' variance: fewer than the clusters give, if few of them matter."""
        least = min((self.effective_clusters.get(name, np.inf) for name in names), default=np.inf)
        return min(self.influence.freedom, max(least - 1, 0.01)) if least < UNEQUAL else self.influence.freedom

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know, though nothing is wrong."""
        values, margins, notes = self.solution.parameters, self.margins, list(self.solution.notes)
        if constants := self.solution.calibrated.values:
            notes.append(f"The errors include those of the calibrated {listed(constants)}, as independent of the data.")
        if self._lacks_correlations:
            notes.append(
                "The standard errors take the moments to be uncorrelated. The worst case is the largest error that "
                "any correlations could give."
            )
        for name, (lower, upper) in self.solution.bounds.items():
            if min(values[name] - lower, upper - values[name]) < margins[name] < np.inf:
                notes.append(
                    f"The 95% interval of {name} passes a bound. A value on the bound is covered more often than "
                    "95%; the study profile gives an interval within the bounds."
                )
        return tuple(notes)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter and outcome. The 95% interval includes the approximation error."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def rows(self) -> list[dict[str, object]]:
        constants = self.solution.calibrated
        errors = {"std_error": self.std_errors | dict(zip(constants.values, constants.std_errors, strict=True))}
        if self._lacks_correlations:
            errors["worst_case_error"] = self.worst_case_errors
        errors["approximation_error"] = self.approximation_errors
        margins, outcomes, counts = self.margins, self.outcomes, self.effective_clusters
        return [
            {
                "parameter": name,
                "estimate": value,
                **{column: entries.get(name, np.nan) for column, entries in errors.items()},
                "lower_95": value - margins.get(name, np.nan),
                "upper_95": value + margins.get(name, np.nan),
                **({"effective_clusters": counts.get(name, np.nan)} if counts else {}),
                "kind": "outcome" if name in outcomes else "parameter" if name in margins else "fixed",
            }
            for name, value in (self.parameters | outcomes).items()
        ]

    def fit(self) -> "pd.DataFrame":
        """A row for each moment: data, model, and the t-statistic of their gap, allowing for estimation error."""
        import pandas as pd

        gaps, moments = self.solution.gaps, self.moments
        frame = pd.DataFrame(np.nan, pd.Index(moments, name="moment"), ["data", "std_error", "model", "t_statistic"])
        frame["model"], frame["targeted"] = list(moments.values()), False
        if gaps is not None:
            known = np.column_stack([gaps.data, gaps.std_errors, gaps.t_statistics])
            frame.loc[list(gaps.names), ["data", "std_error", "t_statistic"]] = known
            frame.loc[[gaps.names[place] for place in gaps.targeted], "targeted"] = True
        return frame.reset_index()

    def trace(self) -> "pd.DataFrame":
        """The best parameters so far, by the number of true solves."""
        import pandas as pd

        rows = [(solves, objective, *theta) for solves, objective, theta in self.solution.improvements]
        return pd.DataFrame(rows, columns=["solves", "objective", *self.solution.parameters])

    def summary(self) -> str:
        table = text_table(shown_columns(self.to_frame(), self.solution.is_exact))
        statistics = [f"{name}: {value:,.10g}" for name, value in self.solution.statistics.items()]
        constants = [text_table(self.calibration)] if self.solution.calibrated else []
        return "\n".join([self.headline(), table, *constants, *statistics, *self.remarks()])

    def headline(self) -> str:
        effort = f" after {self.model_solves:,} true solves" if self.model_solves else ""
        state = "" if self.converged else ", NOT converged"
        method = self.method[0].upper() + self.method[1:].replace("_", " ")
        return f"{method} estimate on {self.solution.subject}: objective {self.objective:.4g}{effort}{state}"

    def remarks(self) -> list[str]:
        return [*(f"Note: {note}" for note in self.notes), *(f"Warning: {warning}" for warning in self.warnings)]

    @cached_property
    def _sampling(self) -> Array:
        variances = self.influence.variances(SAMPLING)
        if self.influence.is_indefinite:
            variances = np.where(np.diag(self.influence.covariance(SAMPLING)) < 0, np.nan, variances)
        return np.where(self.solution.effective_clusters < ONE_CLUSTER_ONLY, np.inf, np.sqrt(variances))

    @cached_property
    def _approximation(self) -> Array:
        return np.sqrt(self.influence.variances(APPROXIMATION))

    @property
    def _lacks_correlations(self) -> bool:
        return self.solution.gaps is not None and self.solution.gaps.lacks_correlations

    def _by_name(self, errors: Array) -> dict[str, float]:
        return dict(zip(self.estimated, np.where(self.solution.unidentified, np.inf, errors).tolist(), strict=True))


def shown_columns(estimates: "pd.DataFrame", is_exact: bool) -> "pd.DataFrame":
    """The table of estimates as a summary prints it, with the effective clusters only if some are few."""
    hidden = ["kind", *(["approximation_error"] if is_exact else [])]
    if "effective_clusters" in estimates and not estimates["effective_clusters"].min() < UNEQUAL:
        hidden.append("effective_clusters")
    return estimates.drop(columns=hidden)
