"""An estimate, with everything that is needed to judge it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.names import canonical
from momentmap.core.results import Result, text_table
from momentmap.estimation.linearisation import Linearisation
from momentmap.estimation.problem import Problem
from momentmap.surrogates.base import Surrogate

if TYPE_CHECKING:
    import pandas as pd

NORMAL_95 = 1.959963984540054


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """The result of `estimate`, `refine` or `tiktak`.

    Attributes:
        method: "surrogate", "refined" or "tiktak".
        converged: Whether the search met its stopping rule.
        warnings: What a reader of the estimate must know.
        trusted: False if the estimate rests on a surrogate that is out of its depth there, or did not converge.
        model_solves: The true solves spent on finding the estimate, the training set aside.
        derivative_solves: Those spent on its standard errors.

    The other fields are the library's own. `point` and `rivals` lie in the unit cube, `values` holds all moments and
    outcomes there, and each row of `path` is the count of solves, the objective and the point after an improvement.
    """

    method: str
    surrogate: Surrogate
    point: Array
    values: Array
    linearisation: Linearisation
    converged: bool
    warnings: tuple[str, ...] = ()
    trusted: bool = True
    model_solves: int = 0
    derivative_solves: int = 0
    rivals: tuple[Array, ...] = ()
    path: list[tuple[int, float, Array]] = field(default_factory=list)

    @property
    def problem(self) -> Problem:
        return self.linearisation.problem

    @property
    def parameters(self) -> dict[str, float]:
        """All parameters, the fixed ones too."""
        return self.problem.space.named(self.problem.theta(self.point))

    @property
    def outcomes(self) -> dict[str, float]:
        return {
            self.problem.training.names[column]: float(self.values[column]) for column in self.problem.outcome_columns
        }

    @property
    def moments(self) -> dict[str, float]:
        """The model's moments at the estimate, targeted or not."""
        training = self.problem.training
        named = zip(training.names, self.values.tolist(), strict=True)
        return {name: value for name, value in named if name not in training.outcomes}

    @property
    def objective(self) -> float:
        return self.problem.objective(self.values)

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The free parameters, then the outcomes."""
        names = zip(self.problem.space.names, self.problem.free, strict=True)
        return (*(name for name, free in names if free), *self.problem.training.outcomes)

    @property
    def std_errors(self) -> dict[str, float]:
        """From sampling and simulation noise. Infinite for what is not identified."""
        return self._by_name(self.linearisation.sampling_covariance)

    @property
    def approximation_errors(self) -> dict[str, float]:
        """The surrogate's own error, on the scale of a standard error. Zero on the true model."""
        return self._by_name(self.linearisation.approximation_covariance)

    @property
    def covariance(self) -> "pd.DataFrame":
        """Of the free parameters and the outcomes, without approximation error."""
        import pandas as pd

        local = self.linearisation
        matrix = np.where(local.unidentified[:, None] | local.unidentified, np.nan, local.sampling_covariance)
        np.fill_diagonal(matrix, np.square(list(self.std_errors.values())))
        return pd.DataFrame(matrix, self.estimated, self.estimated)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter and outcome. The 95% interval includes the approximation error."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def rows(self) -> list[dict[str, object]]:
        sampling, approximation, outcomes = self.std_errors, self.approximation_errors, self.outcomes
        rows: list[dict[str, object]] = []
        for name, value in (self.parameters | outcomes).items():
            errors = sampling.get(name, np.nan), approximation.get(name, np.nan)
            reach = NORMAL_95 * float(np.hypot(*errors))
            rows.append(
                {
                    "parameter": name,
                    "estimate": value,
                    "std_error": errors[0],
                    "approximation_error": errors[1],
                    "lower_95": value - reach,
                    "upper_95": value + reach,
                    "kind": "outcome" if name in outcomes else "parameter" if name in sampling else "fixed",
                }
            )
        return rows

    def fit(self) -> "pd.DataFrame":
        """A row for each moment: data, model, and the t-statistic of their gap, allowing for estimation error."""
        import pandas as pd

        problem, targets, moments = self.problem, self.problem.targets, self.moments
        places = {canonical(name): place for place, name in enumerate(targets.names)}
        known = [name for name in moments if canonical(name) in places]
        rows = [places[canonical(name)] for name in known]
        frame = pd.DataFrame({"data": targets.values[rows], "std_error": targets.std_errors[rows]}, index=known)
        frame = frame.reindex(pd.Index(moments, name="moment")).assign(model=moments, t_statistic=np.nan)
        if targets.covariance is not None:
            slopes = self.linearisation.jacobian[[problem.training.names.index(name) for name in known]][
                :, problem.free
            ]
            influence = np.eye(len(targets.names))[rows]
            influence[:, targets.positions(targets.targeted)] -= slopes @ self.linearisation.response
            variances = np.einsum("gm,mn,gn->g", influence, targets.covariance, influence)
            # A moment that the estimator is free to match has no variance left; a gap there is set against the data's.
            own = np.diag(targets.covariance)[rows]
            errors = np.sqrt(problem.simulation_factor * np.where(variances > 1e-6 * own, variances, own))
            frame.loc[known, "t_statistic"] = (frame.loc[known, "model"] - frame.loc[known, "data"]) / errors
        targeted = {problem.training.names[column] for column in problem.focus.columns}
        return frame.assign(targeted=frame.index.isin(targeted)).reset_index()

    def trace(self) -> "pd.DataFrame":
        """The best parameters so far, by the number of true solves."""
        import pandas as pd

        space = self.problem.space
        rows = [(solves, objective, *space.from_unit(point)) for solves, objective, point in self.path]
        return pd.DataFrame(rows, columns=["solves", "objective", *space.names])

    def summary(self) -> str:
        table = self.to_frame().drop(columns="kind")
        if self.method != "surrogate":
            table = table.drop(columns="approximation_error")
        return "\n".join([self.headline(), text_table(table), *self.remarks()])

    def headline(self) -> str:
        effort = f" after {self.model_solves:,} true solves" if self.model_solves else ""
        state = "" if self.converged else ", NOT converged"
        count = len(self.problem.focus.target)
        return f"{self.method.capitalize()} estimate on {count} moments: objective {self.objective:.4g}{effort}{state}"

    def remarks(self) -> list[str]:
        notes = [f"Note: {note}" for note in self.problem.targets.notes]
        return [*notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def _by_name(self, covariance: Array) -> dict[str, float]:
        return dict(zip(self.estimated, self.linearisation.std_errors(covariance).tolist(), strict=True))
