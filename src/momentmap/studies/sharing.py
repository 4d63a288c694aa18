"""True solves that all the rows of a study, or of several studies, share through one learned map.

Each round finds every row's estimate on the map, solves the model near those that are not yet accurate, and learns
the results. The rounds' sizes do not depend on the budget, so a larger budget begins with the solves of a smaller one.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.notices import notify
from momentmap.execution.parallel import Progress, worker_count
from momentmap.inference.result import Estimate
from momentmap.smm.aiming import aimed_points
from momentmap.smm.locating import Located, locate_rows
from momentmap.smm.match import match_of
from momentmap.smm.problem import Problem
from momentmap.solving import Solver, session
from momentmap.studies.study import Study
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.training.simulate import draws_at

SOLVES, MOST_SOLVES = 3_500, 100_000
ACCURATE = 0.1  # standard errors: the approximation error that nine rows in ten must be within for solving to stop
ALONE = 12  # Jacobians: about what it costs to find one row's estimate without a map
FIRST_ROUND, GROWTH = 6, 1.25  # in Jacobians, and from each round to the next
PATIENCE, PROGRESS = 5, 0.9  # stop if so many rounds, which triple the solves, leave this share of the error
SAME = 0.1  # standard errors, by which a model may differ from its training set

Rows = Sequence[Problem] | Callable[[LearnedMap], Sequence[Problem]]
"""The estimations to serve, or a function that chooses them anew on each round's map."""


class Shared(NamedTuple):
    """The surrogate after the solves, and their number."""

    surrogate: Surrogate
    solves: int


def shared_solves(baseline: Estimate, rows: Rows, options: Mapping[str, Any]) -> Shared:
    """The baseline's surrogate, made accurate at `rows` within a study's options. Only a learned map can be."""
    surrogate, model, budget = match_of(baseline, "A study").surrogate, options.get("model"), options.get("solves")
    if isinstance(budget, Pool):
        return budget.serve(rows)
    if budget is None:
        budget = SOLVES if model is not None and isinstance(surrogate, LearnedMap) else 0
    if isinstance(budget, bool) or not isinstance(budget, int | np.integer) or not 0 <= budget <= MOST_SOLVES:
        raise MomentmapError(f"solves is {budget!r}. Give a whole number from 0 to {MOST_SOLVES:,}.")
    if not budget:
        return Shared(surrogate, 0)
    if model is None:
        raise MomentmapError("Shared solves need the true model. Give the study a model, or leave solves out.")
    if not isinstance(surrogate, LearnedMap):
        raise MomentmapError(f"{surrogate} cannot learn from further solves. Use the emulator, or leave solves out.")
    with session(), threadpool_limits(1):
        rounds = _Rounds(surrogate, model, options.get("workers"), options.get("progress"))
        return rounds.run(rows, int(budget), baseline.problem)


@dataclass
class Pool:
    """The rows of several studies. As their option `solves`, it first gathers the rows and then serves the one map."""

    gathered: list[Rows] = field(default_factory=list)
    shared: Shared | None = None

    def gather(self, study: Callable[..., Study]) -> Study | None:
        """Run a study as far as its rows. One that estimates none runs to its end, and gives its result."""
        try:
            return study(solves=self)
        except _Gathered:
            return None

    def serve(self, rows: Rows) -> Shared:
        if self.shared is None:
            self.gathered.append(rows)
            raise _Gathered
        return self.shared

    @property
    def rows(self) -> Rows:
        def on(learned: LearnedMap) -> list[Problem]:
            return [problem for rows in self.gathered for problem in _on(learned, rows)]

        return on


class _Gathered(Exception):
    """Ends a study once its rows are known."""


def share_solves(
    baseline: Estimate,
    studies: Sequence[Callable[..., Study]],
    *,
    model: Model,
    solves: int = SOLVES,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Study]:
    """Run several studies on one budget of solves, as in `share_solves(baseline, [subsets, bootstrap], model=model)`.

    Args:
        studies: Each is called with the baseline and a study's options; `functools.partial` can give it its own.
    """
    pool, options = Pool(), {"model": model, "workers": workers, "progress": progress}
    runs = [lambda study=study, **more: study(baseline, **options, **more) for study in studies]
    results = [pool.gather(run) for run in runs]
    pool.shared = shared_solves(baseline, pool.rows, options | {"solves": solves})
    return [run(solves=pool) if result is None else result for run, result in zip(runs, results, strict=True)]


def next_wave(learned: LearnedMap, rows: Rows, size: int, seed: int) -> tuple[Array, Located]:
    """The parameters of the next draws for a model that is solved elsewhere, and where the rows now stand."""
    with threadpool_limits(1):
        located = locate_rows(learned, _on(learned, rows))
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

    def run(self, rows: Rows, budget: int, baseline: Problem) -> Shared:
        if not (problems := _on(self.learned, rows)):
            return Shared(self.learned, 0)
        located, jacobian = locate_rows(self.learned, problems), len(self.order) + 1
        budget, errors = min(budget, ALONE * jacobian * (len(problems) + 1)), [_typical_error(located)]
        if _is_accurate(located) or not self._is_same_model(baseline) or self.spent >= budget:
            return Shared(self.learned, self.spent)
        # After many draws a few more would change little, and learning them takes as long.
        first = max(FIRST_ROUND * jacobian, min(len(self.learned.draws) / 25, len(problems) / 4))
        for number, size in enumerate(_sizes(first), 1):
            points = aimed_points(self.learned, located, min(size, budget - self.spent), self.learned.emulator.seed)
            if number == 1:
                self._announce(points, budget, located)
            self.learned = self.learned.extended(self._solved(points, self.progress))
            self.spent += len(points)
            problems = _on(self.learned, rows)
            earlier = located.best.points[:, None] if len(problems) == len(located.gaps) else None
            located = locate_rows(self.learned, problems, earlier)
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


def _on(learned: LearnedMap, rows: Rows) -> Sequence[Problem]:
    return rows(learned) if callable(rows) else rows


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
