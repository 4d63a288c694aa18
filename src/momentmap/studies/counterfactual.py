"""The model's outcomes as one parameter moves away from its estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.parameters import interval
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Estimator, Predictor, Row
from momentmap.inference.result import NORMAL_95, Estimate
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.variables import Variables
from momentmap.studies.options import estimator_for
from momentmap.studies.runner import MOST_ROWS, Plan, each_row, study
from momentmap.studies.study import Study

_SUFFIXES = ("", "_std_error", "_approximation_error")
NEW = "new"  # in a formula, the value to which the parameter moves


@study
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
    **options: Any,
) -> Plan:
    """Set one parameter to each value of a range, with the others at their estimates, whose errors give the intervals.

    Args:
        span: The lowest and the highest value; by default the parameter's bounds.
        along: For parameters that move too, a formula of the estimates and of `new`, the value of the one that is set.
        quantities: The outcomes and moments to follow; by default the outcomes, or the moments if there are none.
        model: The true model. Without it the surrogate stands in, and the path must stay within the bounds. A
            likelihood or conditions need none.
    """
    estimator = estimator_for(baseline, {"model": model, "workers": workers, "progress": progress, **options})
    require_count("points", points, 1, MOST_ROWS)
    predictor = estimator.predictor()
    space = predictor.space
    moved, *others = locate([parameter, *(along or {})], space.names, "parameter", "the model")
    if moved in others:
        raise MomentmapError(f"{parameter} is the parameter that is set, so it takes no formula. Remove it from along.")
    formulas = {place: parse(str(text)) for place, text in zip(others, (along or {}).values(), strict=True)}
    for formula in formulas.values():
        locate(formula.columns, [*space.names, NEW], "name", f"the formula '{formula.text}'")
    wanted = [quantities] if isinstance(quantities, str) else quantities or baseline.outcomes or predictor.quantities
    if not wanted:
        raise MomentmapError("The model has nothing to follow. Give it outcomes, or a solution.")
    columns = list(dict.fromkeys(locate(wanted, predictor.quantities, "outcome or moment", "the model")))
    values = np.linspace(*interval(space.names[moved], span or space.limits[moved]), points).tolist()
    move = _Move(space.names, moved, formulas)
    return Plan(estimator, lambda _: _followed(estimator, predictor, move, columns, values))


def _followed(
    estimator: Estimator[Any], predictor: Predictor, move: "_Move", columns: list[int], values: list[float]
) -> Study:
    baseline, label = estimator.baseline, move.names[move.moved]
    names = tuple(predictor.quantities[column] for column in columns)
    blank: Row = {f"{name}{suffix}": np.nan for name in names for suffix in _SUFFIXES}
    blank |= {"method": predictor.method, "trusted": False, "error": ""}
    rows = each_row(partial(_row, predictor, move, columns), values, estimator.setting, predictor.is_solving)
    table = pd.DataFrame(
        [move.labels(predictor.theta, value) | blank | row for value, row in zip(values, rows, strict=True)]
    )
    if (table["error"] != "").all():
        raise MomentmapError(f"There is no result at any value of {label}. At the first: {table['error'][0]}")
    table["trusted"] &= baseline.trusted
    estimate = float(predictor.theta[move.moved])
    reference = {label: estimate, f"{label}_std_error": baseline.std_errors.get(label, np.nan)}
    findings = _findings(table.dropna(subset=names), label, names, *reference.values())
    digest = baseline.solution.identity.problem
    return Study("counterfactual", table, (label,), names, reference, "the estimate", findings=findings, problem=digest)


@dataclass(frozen=True)
class _Move:
    """The parameter that is set, and the formulas of those that move with it, by their places among `names`."""

    names: tuple[str, ...]
    moved: int
    formulas: dict[int, Formula]

    def applied(self, thetas: Array, value: float) -> Array:
        """For each row of parameters, where they go."""
        inputs = dict(zip(self.names, thetas.T, strict=True)) | {NEW: np.full(len(thetas), value)}
        variables = Variables(Panel.balanced({name: row[:, None] for name, row in inputs.items()}))
        applied = thetas.copy()
        for place, formula in self.formulas.items():
            applied[:, place] = variables[formula]
        applied[:, self.moved] = value
        return applied

    def labels(self, theta: Array, value: float) -> Row:
        [applied] = self.applied(theta[None], value)
        return {self.names[place]: applied[place] for place in (self.moved, *self.formulas)}


def _row(predictor: Predictor, move: _Move, columns: list[int], value: float) -> Row:
    def moved(thetas: Array) -> Array:
        if not np.isfinite(applied := move.applied(thetas, value)).all():
            raise MomentmapError("A formula has no value here. Fix the formula, or narrow the span.")
        return applied

    values, sampling, approximation, trusted = predictor.predicted(moved, columns)
    numbers = zip(_SUFFIXES, (values, np.sqrt(sampling), np.sqrt(approximation)), strict=True)
    names = [predictor.quantities[column] for column in columns]
    entries = {name + suffix: entry for suffix, each in numbers for name, entry in zip(names, each, strict=True)}
    return entries | {"trusted": trusted}


def _findings(table: pd.DataFrame, label: str, names: Sequence[str], estimate: float, error: float) -> tuple[str, ...]:
    ends = [estimate - NORMAL_95 * error, estimate + NORMAL_95 * error]
    if not table[label].min() <= ends[0] <= ends[1] <= table[label].max():
        return ()
    across = f"Across the 95% interval of {label}, {ends[0]:.3g} to {ends[1]:.3g}"
    runs = {name: np.interp(ends, table[label], table[name]) for name in names}
    return tuple(f"{across}, {name} runs from {start:.3g} to {end:.3g}." for name, (start, end) in runs.items())
