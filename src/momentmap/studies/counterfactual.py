"""The model's outcomes as one parameter moves away from its estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.differences import forward_steps
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed, locate
from momentmap.core.parallel import Progress, paced_map
from momentmap.core.parameters import interval
from momentmap.estimation.influence import APPROXIMATION, SAMPLING
from momentmap.estimation.result import NORMAL_95, Estimate
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.variables import Variables
from momentmap.studies.rows import Row, guarded, require_estimate, require_rows
from momentmap.studies.study import Study
from momentmap.surrogates.base import Anchor

NEW = "new"  # in a formula, the value to which the parameter moves


def counterfactual(
    baseline: Estimate,
    parameter: str,
    span: tuple[float, float] | None = None,
    *,
    points: int = 21,
    along: Mapping[str, str] | None = None,
    quantities: Sequence[str] | None = None,
    model: Model | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """Set one parameter to each value of a range, with the others at their estimates, whose errors give the intervals.

    Args:
        span: The lowest and the highest value; by default the parameter's bounds.
        along: For parameters that move too, a formula of the estimates and of `new`, the value of the one that is set.
        quantities: The outcomes and moments to follow; by default the outcomes, or the moments if there are none.
        model: The true model. Without it the surrogate stands in, and the path must stay within the bounds.
    """
    require_estimate(baseline)
    if not isinstance(points, int | np.integer):
        raise MomentmapError(f"points is {points!r}. Give a whole number.")
    require_rows(points)
    if not isinstance(model, Model | None):
        raise MomentmapError(f"model is a {type(model).__name__}. Give the Model of the training set.")
    training, space = baseline.problem.training, baseline.problem.space
    moved, *others = locate([parameter, *(along or {})], space.names, "parameter", "the model")
    if moved in others:
        raise MomentmapError(f"{parameter} is the parameter that is set, so it takes no formula. Remove it from along.")
    formulas = {place: parse(str(text)) for place, text in zip(others, (along or {}).values(), strict=True)}
    for formula in formulas.values():
        locate(formula.columns, [*space.names, NEW], "name", f"the formula '{formula.text}'")
    wanted = [quantities] if isinstance(quantities, str) else quantities or training.outcomes or training.moments
    columns = list(dict.fromkeys(locate(wanted, training.names, "outcome or moment", "the model")))
    label, names = space.names[moved], tuple(training.names[column] for column in columns)
    values = np.linspace(*interval(label, span or space.limits[moved]), points).tolist()

    path = _Path(baseline, moved, formulas, columns, model)
    blank: Row = {f"{name}{suffix}": np.nan for name in names for suffix in ("", "_std_error", "_approximation_error")}
    blank |= {"method": "surrogate" if model is None else "solved", "trusted": False, "error": ""}
    rows = paced_map(path.row, values, workers, progress)
    table = pd.DataFrame([path.labels(value) | blank | row for value, row in zip(values, rows, strict=True)])
    if (table["error"] != "").all():
        raise MomentmapError(f"There is no result at any value of {label}. At the first: {table['error'][0]}")
    reference = {label: baseline.parameters[label], f"{label}_std_error": baseline.std_errors.get(label, np.nan)}
    findings = _findings(table.dropna(subset=names), label, names, *reference.values())
    digest = baseline.problem.digest
    return Study("counterfactual", table, (label,), names, reference, "the estimate", findings=findings, problem=digest)


@dataclass(frozen=True)
class _Path:
    baseline: Estimate
    moved: int
    formulas: dict[int, Formula]
    columns: list[int]
    model: Model | None

    def labels(self, value: float) -> Row:
        theta = self._thetas(value)[0]
        return {self.baseline.problem.space.names[place]: theta[place] for place in (self.moved, *self.formulas)}

    def row(self, value: float) -> Row:
        return guarded(partial(self._row, value))

    def _row(self, value: float) -> Row:
        local, thetas = self.baseline.linearisation, self._thetas(value)
        if not np.isfinite(thetas).all():
            raise MomentmapError("A formula has no value here. Mend it, or narrow the span.")
        distinct, places = np.unique(thetas, axis=0, return_inverse=True)
        solved, misses, trusted = self._fitted(distinct) if self.model is None else self._solved(self.model, distinct)
        values = solved[places][:, self.columns]
        slopes, count = (values[1:] - values[0]).T / self._steps().sum(axis=1), len(thetas) - 1
        influence = slopes @ self.baseline.influence[:count]
        sampling, approximation = influence.variances(SAMPLING), influence.variances(APPROXIMATION)
        sampling[slopes[:, local.unidentified[:count]].any(axis=1)] = np.inf
        row: Row = {"trusted": trusted and self.baseline.trusted}
        for place, column in enumerate(self.columns):
            name = self.baseline.problem.training.names[column]
            row[name], row[f"{name}_std_error"] = values[0, place], np.sqrt(sampling[place])
            row[f"{name}_approximation_error"] = np.sqrt(approximation[place] + misses[column])
        return row

    def _steps(self) -> Array:
        """A row for each free parameter, with its step."""
        problem = self.baseline.problem
        return np.diag(forward_steps(self.baseline.point) * problem.space.width)[problem.free]

    def _thetas(self, value: float) -> Array:
        """The parameters at `value`, from the estimate and then from each step beside it."""
        problem = self.baseline.problem
        thetas = problem.theta(self.baseline.point) + np.vstack([np.zeros(len(problem.space)), self._steps()])
        inputs = dict(zip(problem.space.names, thetas.T.copy(), strict=True)) | {NEW: np.full(len(thetas), value)}
        for place, formula in self.formulas.items():
            thetas[:, place] = Variables(Panel.balanced({name: row[:, None] for name, row in inputs.items()}))[formula]
        thetas[:, self.moved] = value
        return thetas

    def _solved(self, model: Model, thetas: Array) -> tuple[Array, Array, bool]:
        """All moments and outcomes at each, their mean square error, and whether to trust them."""
        problem, rows = self.baseline.problem, []
        for theta in thetas[:, locate(model.space.names, problem.space.names, "parameter", "the training set")]:
            values, failure = model.attempt(theta)
            if failure:
                raise MomentmapError(f"The model has no solution here: {failure}. Narrow the span.")
            order = locate(problem.training.names, list(values), "moment", "the model")
            rows.append(np.array(list(values.values()))[order])
        return np.array(rows), np.zeros(len(problem.training.names)), True

    def _fitted(self, thetas: Array) -> tuple[Array, Array, bool]:
        """The same from a surrogate that is centred there."""
        problem, draws = self.baseline.problem, self.baseline.problem.training.usable
        points = problem.space.to_unit(thetas)
        centre = np.median(points, axis=0)
        if (outside := np.abs(centre - 0.5) > 0.5 + 1e-9).any():
            names = listed(np.array(problem.space.names)[outside])
            raise MomentmapError(f"{names} lies outside the training set. Narrow the span, or give the true model.")
        values = draws.values[np.square(draws.points - centre).sum(axis=1).argmin()]
        for _ in range(2):  # the nearest draw's moments centre the first fit, and that fit's the second
            fit = self.baseline.surrogate.fit(draws, problem.focus, Anchor(centre, values))
            [values], [jacobian] = fit.map(centre[None].clip(0, 1))
        return values + (points - centre) @ jacobian.T, np.mean(fit.held_out_errors(centre) ** 2, 0), not fit.shortage


def _findings(table: pd.DataFrame, label: str, names: Sequence[str], estimate: float, error: float) -> tuple[str, ...]:
    ends = [estimate - NORMAL_95 * error, estimate + NORMAL_95 * error]
    if not table[label].min() <= ends[0] <= ends[1] <= table[label].max():
        return ()
    across = f"Across the 95% interval of {label}, {ends[0]:.3g} to {ends[1]:.3g}"
    runs = {name: np.interp(ends, table[label], table[name]) for name in names}
    return tuple(f"{across}, {name} runs from {start:.3g} to {end:.3g}." for name, (start, end) in runs.items())
