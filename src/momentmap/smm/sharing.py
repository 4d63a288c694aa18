"""True solves that all the rows of a study, or of several studies, share through one learned map.

Each round finds every row's estimate on the map, solves the model near those that are not yet accurate, and learns
the results. The rounds' sizes do not depend on the budget, so a larger budget begins with the solves of a smaller one.
"""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array
from momentmap.core.draws import Draws
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.notices import notify
from momentmap.execution.parallel import Progress, worker_count
from momentmap.inference.hook import Setting
from momentmap.smm.aiming import aimed_points
from momentmap.smm.locating import Located, locate_rows
from momentmap.smm.problem import Problem
from momentmap.solving import Solver, session
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.training.simulate import draws_at

SOLVES, MOST_SOLVES = 3_500, 100_000
ACCURATE = 0.1  # standard errors: the approximation error that nine rows in ten must be within for solving to stop
ALONE = 12  # Jacobians: about what it costs to find one row's estimate without a map
FIRST_ROUND, GROWTH = 6, 1.25  # in Jacobians, and from each round to the next
PATIENCE, PROGRESS = 5, 0.9  # stop if so many rounds, which triple the solves, leave this share of the error
SAME = 0.1  # standard errors, by which a model may differ from its training set


class Shared(NamedTuple):
    """The surrogate after the solves, and their number."""

    surrogate: Surrogate
    solves: int


def shared_solves(learned: LearnedMap, problems: Sequence[Problem], budget: int, setting: Setting) -> Shared:
    """The map, made accurate at `problems` within the budget."""
    with session(), threadpool_limits(1):
        return _Rounds(learned, setting.model, setting.workers, setting.progress).run(problems, budget)


def next_wave(learned: LearnedMap, problems: Sequence[Problem], size: int, seed: int) -> tuple[Array, Located]:
    """The parameters of the next draws for a model that is solved elsewhere, and where the rows now stand."""
    with threadpool_limits(1):
        located = locate_rows(learned, problems)
        return learned.draws.space.from_unit(aimed_points(learned, located, size, seed)), located


def standing(located: Located) -> str:
    return (
        f"{located.trusted.mean():.0%} of {len(located.gaps):,} rows are trusted, and the median row's approximation "
        f"error is {np.median(located.gaps):.2g} standard errors"
    )


class _Rounds:
    def __init__(self, learned: LearnedMap, model: Model, workers: int | None, progress: Progress | None) -> None:
        self.learned, self.solver, self.progress, self.spent = learned, Solver(model, workers), progress, 0
        self.order = locate(model.space.names, learned.draws.space.names, "parameter", "the training set")
        locate(learned.draws.space.names, model.space.names, "parameter", "the model")

    def run(self, problems: Sequence[Problem], budget: int) -> Shared:
        if not problems:
            return Shared(self.learned, 0)
        located, jacobian = locate_rows(self.learned, problems), len(self.order) + 1
        budget, errors = min(budget, ALONE * jacobian * (len(problems) + 1)), [_typical_error(located)]
        if _is_accurate(located) or not self._is_same_model(problems[0]) or self.spent >= budget:
            return Shared(self.learned, self.spent)
        # After many draws a few more would change little, and learning them takes as long.
        first = max(FIRST_ROUND * jacobian, min(len(self.learned.draws) / 25, len(problems) / 4))
        for number, size in enumerate(_sizes(first), 1):
            points = aimed_points(self.learned, located, min(size, budget - self.spent), self.learned.emulator.seed)
            if number == 1:
                self._announce(points, budget, located)
            self.learned = self.learned.extended(self._solved(points, self.progress))
            self.spent += len(points)
            located = locate_rows(self.learned, problems, located.best.points[:, None])
            notify(f"Round {number}, {self.spent:,} solves: {standing(located)}.")
            errors.append(_typical_error(located))
            if _is_accurate(located) or self.spent >= budget:
                break
            if number > 2 * PATIENCE and min(errors[-PATIENCE:]) > PROGRESS * min(errors[1:-PATIENCE]):
                notify("Further solves no longer help, as when a model's moments are noisy or it fails near the rows.")
                break
        if not _is_accurate(located) and (settled := self.learned.settled()) is not self.learned:
            self.learned = settled
            located = locate_rows(self.learned, problems, located.best.points[:, None])
            notify(f"After a last training, {standing(located)}.")
        return Shared(self.learned, self.spent)

    def _announce(self, points: Array, budget: int, located: Located) -> None:
        if not isfinite(self.solver.seconds_per_solve):
            for point in points[:3]:  # singly, so that only the first can spend time on compiling
                self._solved(point[None], None)
        seconds = self.solver.seconds_per_solve * budget / worker_count(self.solver.workers)
        takes = f", which would take about {_duration(seconds)}" if isfinite(seconds) else ""
        notify(
            f"Before further solves, {standing(located)}. They may share up to {budget:,} solves{takes}. Learning "
            "from them adds up to some minutes."
        )

    def _is_same_model(self, baseline: Problem) -> bool:
        """A model at another precision serves for refining, but its draws must not be mixed with the training set's."""
        draws = self.learned.draws.usable
        if draws.model_hash == self.solver.model_hash:
            return True
        nearest = int(baseline.focus.objectives(draws).argmin())
        again, self.spent = draws.rows(slice(0)).joined(self._solved(draws.points[[nearest]], None)), self.spent + 1
        if again.succeeded[0] and baseline.in_std_errors(again.values[0] - draws.values[nearest]) <= SAME:
            return True
        notify("Warning: the model does not give the training set's moments, so the rows share no further solves.")
        return False

    def _solved(self, points: Array, progress: Progress | None) -> Draws:
        theta = self.learned.draws.space.from_unit(points)[:, self.order]
        return draws_at(self.solver, self.solver.model.space.to_unit(theta), progress)


def _sizes(first: float) -> Iterator[int]:
    while True:
        yield round(first)
        first *= GROWTH


def _is_accurate(located: Located) -> bool:
    return bool(located.trusted.mean() >= 0.99 and np.mean(located.gaps <= ACCURATE) >= 0.9)


def _typical_error(located: Located) -> float:
    return float(np.exp(np.log(np.where(located.contested, 1.0, located.gaps.clip(ACCURATE / 2, 100))).mean()))


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds" if seconds >= 1.5 else "a second"
