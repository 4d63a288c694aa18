"""The model's outcomes as one parameter moves away from its estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.differences import forward_steps
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed, locate
from momentmap.core.parameters import ParameterSpace, interval
from momentmap.direct.solution import direct_solution, is_direct
from momentmap.execution.parallel import Progress, paced_map
from momentmap.inference.influence import APPROXIMATION, SAMPLING
from momentmap.inference.result import NORMAL_95, Estimate
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.variables import Variables
from momentmap.solving import Solver, side_by_side
from momentmap.studies.rows import Row, guarded, require_estimate, require_rows
from momentmap.studies.study import Study
from momentmap.surrogates.base import Anchor

_SUFFIXES = ("", "_std_error", "_approximation_error")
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
        model: The true model. Without it the surrogate stands in, and the path must stay within the bounds. A
            likelihood or conditions need none.
    """
    if not is_direct(baseline):
        require_estimate(baseline, "counterfactual")
    if not isinstance(points, int | np.integer):
        raise MomentmapError(f"points is {points!r}. Give a whole number.")
    require_rows(points)
    path: _Path
    if is_direct(baseline):
        path = _DirectPath(baseline)
    elif isinstance(model, Model | None):
        path = _MatchPath(baseline, model)
    else:
        raise MomentmapError(f"model is a {type(model).__name__}. Give the Model of the training set.")
    space = path.space
    moved, *others = locate([parameter, *(along or {})], space.names, "parameter", "the model")
    if moved in others:
        raise MomentmapError(f"{parameter} is the parameter that is set, so it takes no formula. Remove it from along.")
    formulas = {place: parse(str(text)) for place, text in zip(others, (along or {}).values(), strict=True)}
    for formula in formulas.values():
        locate(formula.columns, [*space.names, NEW], "name", f"the formula '{formula.text}'")
    wanted = [quantities] if isinstance(quantities, str) else quantities or baseline.outcomes or path.quantities
    if not wanted:
        raise MomentmapError("The model has nothing to follow. Give it outcomes, or a solution.")
    columns = list(dict.fromkeys(locate(wanted, path.quantities, "outcome or moment", "the model")))
    label, names = space.names[moved], tuple(path.quantities[column] for column in columns)
    values = np.linspace(*interval(label, span or space.limits[moved]), points).tolist()

    move = _Move(space.names, moved, formulas)
    blank: Row = {f"{name}{suffix}": np.nan for name in names for suffix in _SUFFIXES}
    blank |= {"method": path.method, "trusted": False, "error": ""}
    spread = side_by_side if isinstance(model, Model) else paced_map
    rows = spread(partial(_row, path, move, columns), values, workers, progress)
    table = pd.DataFrame(
        [move.labels(path.theta, value) | blank | row for value, row in zip(values, rows, strict=True)]
    )
    if (table["error"] != "").all():
        raise MomentmapError(f"There is no result at any value of {label}. At the first: {table['error'][0]}")
    estimate = float(path.theta[moved])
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


class _Found(NamedTuple):
    """Some quantities at one value, with the variances of their two errors."""

    values: Array
    sampling: Array
    approximation: Array
    trusted: bool = True


class _Path(Protocol):
    baseline: Estimate
    method: str
    space: ParameterSpace
    theta: Array
    quantities: tuple[str, ...]

    def found(self, move: Callable[[Array], Array], columns: list[int]) -> _Found: ...


def _row(path: _Path, move: _Move, columns: list[int], value: float) -> Row:
    def moved(thetas: Array) -> Array:
        if not np.isfinite(applied := move.applied(thetas, value)).all():
            raise MomentmapError("A formula has no value here. Fix the formula, or narrow the span.")
        return applied

    def row() -> Row:
        values, sampling, approximation, trusted = path.found(moved, columns)
        numbers = zip(_SUFFIXES, (values, np.sqrt(sampling), np.sqrt(approximation)), strict=True)
        names = [path.quantities[column] for column in columns]
        entries = {name + suffix: entry for suffix, each in numbers for name, entry in zip(names, each, strict=True)}
        return entries | {"trusted": trusted and path.baseline.trusted}

    return guarded(row)


class _DirectPath:
    """A direct model's own functions, on its data. The errors include those of a first stage."""

    method = "solved"

    def __init__(self, baseline: Estimate) -> None:
        self.baseline, self._solution = baseline, direct_solution(baseline, "The study counterfactual")
        self.space, self.theta = self._solution.model.whole_space, self._solution.fitted.theta
        try:
            self.quantities = tuple(self._solution.quantities_at(self.theta))
        except ModelFailure as failure:
            raise MomentmapError(f"The model has no solution at the estimate: {failure}. Narrow the bounds.") from None

    def found(self, move: Callable[[Array], Array], columns: list[int]) -> _Found:
        def values_at(theta: Array) -> Array:
            return np.array(list(self._solution.quantities_at(move(theta[None])[0]).values()))[columns]

        try:
            values = values_at(self.theta)
        except ModelFailure as failure:
            raise MomentmapError(f"The model has no solution here: {failure}. Narrow the span.") from None
        influence, _, unidentified = self._solution.propagated(self._solution.gradients(values_at, len(columns)))
        return _Found(values, np.where(unidentified, np.inf, influence.variances()), np.zeros(len(columns)))


class _MatchPath:
    """The true model of an estimate by simulated moments, or else its surrogate."""

    def __init__(self, baseline: Estimate, model: Model | None) -> None:
        problem = baseline.problem
        self.baseline, self._model, self.method = baseline, model, "surrogate" if model is None else "solved"
        self.space, self.theta, self.quantities = problem.space, problem.theta(baseline.point), problem.training.names

    def found(self, move: Callable[[Array], Array], columns: list[int]) -> _Found:
        steps = np.diag(forward_steps(self.baseline.point) * self.space.width)[self.baseline.problem.free]
        thetas = move(self.theta + np.vstack([np.zeros(len(self.space)), steps]))
        distinct, places = np.unique(thetas, axis=0, return_inverse=True)
        solved, misses, trusted = self._fitted(distinct) if self._model is None else self._solved(self._model, distinct)
        values = solved[places.ravel()][:, columns]
        slopes = (values[1:] - values[0]).T / steps.sum(axis=1)
        influence = slopes @ self.baseline.influence[: len(steps)]
        sampling = influence.variances(SAMPLING)
        sampling[slopes[:, self.baseline.solution.unidentified[: len(steps)]].any(axis=1)] = np.inf
        return _Found(values[0], sampling, influence.variances(APPROXIMATION) + misses[columns], trusted)

    def _solved(self, model: Model, thetas: Array) -> tuple[Array, Array, bool]:
        """All moments and outcomes at each, their mean square error, and whether to trust them."""
        problem, rows = self.baseline.problem, []
        own = locate(model.space.names, problem.space.names, "parameter", "the training set")
        for values, failure in Solver(model).attempts(thetas[:, own]):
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
