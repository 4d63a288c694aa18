"""Many estimations by simulated moments at once. Every study's true solves are made here, and nowhere else."""

from collections.abc import Callable, Sequence
from functools import partial
from math import isfinite

import numpy as np
from threadpoolctl import threadpool_limits

from momentmap.core.arrays import Array
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.notices import duration, notify
from momentmap.execution.parallel import Progress, worker_count
from momentmap.inference.hook import FAILURES, Batch, Estimated, Refine, Request, Setting
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate_all
from momentmap.smm.exact import refined
from momentmap.smm.loop.rounds import run_rounds
from momentmap.smm.loop.sharing import Sharing
from momentmap.smm.problem import Problem
from momentmap.solving import Solver, session
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.training.simulate import draws_at

SOLVES, MOST_SOLVES = 1_400, 100_000
ALONE = 12  # Jacobians: about what it costs to find a hard row's estimate without the others
SAME = 0.1  # standard errors, by which a model may differ from its training set


def estimate_rows(
    requests: Sequence[Request[Problem]],
    surrogate: Surrogate,
    setting: Setting,
    aims: Callable[[], Sequence[Problem]] = tuple,
) -> Batch:
    """The batch's `learned` is the surrogate after the shared solves.

    Args:
        surrogate: What is known so far, with the draws that each problem holds.
        setting: Its `model`, `solves`, `workers` and `progress` count.
        aims: Further problems at which the surrogate is to be accurate, and of which no estimate is wanted.
    """
    problems, solves = [request.problem for request in requests], 0
    if (
        (budget := budget_of(surrogate, setting))
        and isinstance(surrogate, LearnedMap)
        and (served := [*problems, *aims()])
    ):
        surrogate, solves = _shared(surrogate, served, budget, setting)
    with threadpool_limits(1):
        approximated = approximate_all(problems, surrogate)
    modes = [request.refine for request in requests]
    return Batch(partial(_estimated, approximated, modes, setting.model), bool({*modes} - {"none"}), solves, surrogate)


def budget_of(surrogate: Surrogate, setting: Setting) -> int:
    """The most solves that the rows may share. Refuses a setting that cannot be met."""
    if not isinstance(setting.model, Model | None):
        raise MomentmapError(f"model is a {type(setting.model).__name__}. Give the Model of the training set.")
    if setting.refine not in ("none", 0) and setting.model is None:
        raise MomentmapError("Refining rows takes true solves. Give the study a model, or leave refine out.")
    if setting.solves is None:
        return SOLVES if setting.model is not None and isinstance(surrogate, LearnedMap) else 0
    if setting.solves and setting.model is None:
        raise MomentmapError("Shared solves need the true model. Give the study a model, or leave solves out.")
    if setting.solves and not isinstance(surrogate, LearnedMap):
        raise MomentmapError(f"{surrogate} cannot learn from further solves. Use the emulator, or leave solves out.")
    return setting.solves


def _estimated(approximated: Callable[[int], Estimate], modes: Sequence[Refine], model: Model, row: int) -> Estimated:
    start = approximated(row)
    if modes[row] == "none" or (modes[row] == "untrusted" and start.trusted):
        return Estimated(start)
    try:
        return Estimated(refined(start, model), start)
    except FAILURES as error:
        return Estimated(start, failure=str(error))


@session()
def _shared(learned: LearnedMap, problems: Sequence[Problem], budget: int, setting: Setting) -> tuple[LearnedMap, int]:
    """The map, made accurate at `problems` within the budget, and the solves that it took."""
    solver, space = Solver(setting.model, setting.workers), learned.draws.space
    order = locate(solver.model.space.names, space.names, "parameter", "the training set")
    locate(space.names, solver.model.space.names, "parameter", "the model")

    def solved(points: Array, progress: Progress | None = None) -> Draws:
        return draws_at(solver, np.array([problems[0].theta(point)[order] for point in points]), progress)

    with threadpool_limits(1):
        sharing = Sharing(learned, problems)
        if sharing.is_accurate:
            return learned, 0
        if (checks := int(learned.draws.model_hash != solver.model_hash)) and not _repeats(
            learned, problems[0], solved
        ):
            notify("Warning: the model does not give the training set's moments, so the rows share no further solves.")
            return learned, checks
        budget = min(budget, ALONE * (len(space) + 1) * (len(problems) + 1)) - checks
        if not isfinite(solver.seconds_per_solve):
            for point in sharing.ask()[: min(3, budget)]:  # singly, so that only the first can spend time on compiling
                solved(point[None])
        seconds = solver.seconds_per_solve * budget / worker_count(solver.workers)
        takes = f", which would take about {duration(seconds)}" if isfinite(seconds) else ""
        notify(f"Before further solves, {sharing}. They may share up to {budget:,} solves{takes}.")
        if run_rounds(sharing, partial(solved, progress=setting.progress), budget, aloud=True) and sharing.is_stalled:
            notify("Further solves no longer help, as when a model's moments are noisy or it fails near the rows.")
        sharing.settle()
        notify(f"After {sharing.spent + checks:,} solves, {sharing}.")
    return sharing.learned, sharing.spent + checks


def _repeats(learned: LearnedMap, baseline: Problem, solved: Callable[[Array], Draws]) -> bool:
    """A model at another precision serves for refining, but its draws must not be mixed with the training set's."""
    draws = learned.draws.usable
    best = int(np.argmin(baseline.focus.objectives(draws)))
    again = draws.rows(slice(0)).joined(solved(draws.points[[best]]))
    return bool(again.succeeded[0]) and baseline.in_std_errors(again.values[0] - draws.values[best]) <= SAME
