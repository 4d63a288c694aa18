"""The moments that an estimate by simulated moments targets, and its problem on others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from momentmap.core.arrays import Array
from momentmap.inference.hook import Moments
from momentmap.inference.result import Estimate
from momentmap.smm.problem import Problem
from momentmap.surrogates.base import Anchor

TAIL = 0.02  # of the training set, beyond which a usual range does not go
REACH = 3.0  # standard errors, by which a moment moves without a training set
STATICS_STEP = 0.05  # of a parameter's range


class TargetedMoments(Moments[Problem]):
    noun, chosen_by, are_measured = "moment", "Targets.targeting or the key targets.moments", True

    def __init__(self, problem: Problem, has_spread_draws: bool = True) -> None:
        self._problem, self._data, self._has_spread_draws = problem, problem.targets, has_spread_draws
        self.targets = dict(zip(self._data.targeted, problem.focus.target.tolist(), strict=True))
        self.known = self.widest = self._data.names
        self.modelled = problem.training.moments
        self.curves = {name: curve.moments for name, curve in self._data.curves.items()}

    def matching(self, names: Sequence[str]) -> Problem:
        return self._problem.retargeted(self._data.targeting(names))

    def moved(self, targets: Mapping[str, float], *, of_model: bool = False) -> Problem:
        data = self._data.targeting(targets).with_values(targets)
        return self._problem.retargeted(replace(data, definitions={}) if of_model else data)

    def usual_range(self, name: str) -> tuple[float, float]:
        """As far as the moment's spread over the training set. That of a loop's solves would depend on its start."""
        draws, target, place = self._problem.training.usable, self.targets[name], self._data.targeted.index(name)
        if not self._has_spread_draws:
            reach = REACH * float(np.linalg.norm(self._problem.noise_factor[place]))
            return target - reach, target + reach
        column = self._problem.focus.columns[place]
        (low, high), spread = np.quantile(draws.by_name[column], [TAIL, 1 - TAIL]), draws.spreads[column]
        return max(target - spread, min(low, target)), min(target + spread, max(high, target))

    def statics(self, estimate: Estimate) -> list[tuple[str, float, Array]]:
        problem, rows = estimate.problem, []
        for place in np.flatnonzero(problem.free).tolist():
            down, up = (_walk(estimate, place, end[place]) for end in (problem.focus.lower, problem.focus.upper))
            for point, values in [*down[::-1], (estimate.point, estimate.values), *up]:
                rows.append((problem.space.names[place], problem.theta(point)[place], values[problem.focus.columns]))
        return rows


def _walk(centre: Estimate, place: int, end: float) -> list[tuple[Array, Array]]:
    """Points and their moments along one axis. A local fit holds only nearby, so each step is fitted anew."""
    problem, anchor, path = centre.problem, Anchor(centre.point, centre.values), []
    steps = int(np.ceil(abs(end - centre.point[place]) / STATICS_STEP))
    for coordinate in np.linspace(centre.point[place], end, steps + 1)[1:]:
        point = centre.point.copy()
        point[place] = coordinate
        fit = centre.surrogate.fit(problem.training.usable, problem.focus, Anchor(point, anchor.values))
        anchor = Anchor(point, fit.map(point[None])[0][0])
        path.append((point, anchor.values))
    return path
