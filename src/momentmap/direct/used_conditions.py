"""The conditions that a GMM estimate uses, and the same estimation on others."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.direct.calling import named
from momentmap.direct.conditions import ConditionsFit, System
from momentmap.direct.estimator import estimate_of
from momentmap.direct.problem import Problem
from momentmap.inference.gaps import Gaps
from momentmap.inference.hook import Inapplicable, Moments
from momentmap.inference.result import Estimate

Estimation = Callable[[], Estimate]
REACH = 3.0  # standard errors, over which a condition's target or a parameter moves
STATICS_POINTS = 13


class UsedConditions(Moments[Estimation]):
    """A condition's target is zero. One that the baseline does not use was set aside, and comes back only by name."""

    noun, chosen_by, are_measured = "condition", "the option conditions", False

    def __init__(self, fit: ConditionsFit, gaps: Gaps | None) -> None:
        self._fit, self._gaps = fit, gaps
        self.targets, self.widest = dict.fromkeys(fit.names, 0.0), fit.names
        self.known = self.modelled = fit.names if gaps is None else gaps.names

    def matching(self, names: Sequence[str]) -> Estimation:
        return partial(self._estimated, self._fit.problem, names)

    def moved(self, targets: Mapping[str, float], *, of_model: bool = False) -> Estimation:
        return partial(self._estimated, shifted(self._fit.problem, targets), list(targets))

    def usual_range(self, name: str) -> tuple[float, float]:
        if self._gaps is None:
            raise Inapplicable("its conditions have no standard errors, by which to move them. Give their ranges.")
        reach = REACH * float(self._gaps.std_errors[self._gaps.names.index(name)])
        return -reach, reach

    def statics(self, estimate: Estimate) -> list[tuple[str, float, Array]]:
        system, names, rows = System(self._fit.problem), self._fit.problem.space.names, []
        for name, (lower, upper) in estimate.bounds.items():
            theta, centre = self._fit.theta.copy(), estimate.parameters[name]
            reach = np.fmin(REACH * estimate.std_errors[name], upper - lower)
            for value in np.linspace(max(centre - reach, lower), min(centre + reach, upper), STATICS_POINTS).tolist():
                theta[names.index(name)] = value
                with suppress(ModelFailure):  # the curve has a gap there
                    rows.append((name, value, system.means(theta)))
        return rows

    def _estimated(self, problem: Problem, names: Sequence[str]) -> Estimate:
        if not names:
            raise MomentmapError("No condition is left.")
        changed = replace(problem, options=replace(problem.options, conditions=names), near=self._fit.parameters)
        return estimate_of(problem.model.fitted(changed))


def shifted(problem: Problem, targets: Mapping[str, float]) -> Problem:
    """The problem in which these conditions have these means, and not zero."""
    return replace(problem, model=problem.model.changed(function=partial(_less, problem.model.function, dict(targets))))


def _less(
    function: Callable[..., Any], targets: dict[str, float], theta: dict[str, float], data: Any
) -> dict[str, Any]:
    given = named(function(theta, data), "conditions")
    return {name: np.asanyarray(values) - targets.get(name, 0.0) for name, values in given.items()}
