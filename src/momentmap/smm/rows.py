"""Many estimations by simulated moments at once. Every study's true solves are chosen here, and nowhere else."""

from collections.abc import Callable, Sequence
from functools import partial

from threadpoolctl import threadpool_limits

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.inference.hook import FAILURES, Batch, Estimated, Refine, Request, Setting
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate_all
from momentmap.smm.problem import Problem
from momentmap.smm.refinement import refine
from momentmap.smm.sharing import SOLVES, shared_solves
from momentmap.surrogates.base import Surrogate
from momentmap.surrogates.emulator.learned_map import LearnedMap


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
    if (budget := budget_of(surrogate, setting)) and isinstance(surrogate, LearnedMap):
        surrogate, solves = shared_solves(surrogate, [*problems, *aims()], budget, setting)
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
        return Estimated(refine(start, model, workers=1), start)
    except FAILURES as error:
        return Estimated(start, failure=str(error))
