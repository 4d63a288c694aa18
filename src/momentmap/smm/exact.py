"""The exact SMM estimate, by the loop of solves: from nothing, or from an estimate on a surrogate."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypedDict

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.counts import require_count
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.notices import notify
from momentmap.core.targets import Targets
from momentmap.inference.result import Estimate
from momentmap.smm.loop.conclusion import concluded
from momentmap.smm.loop.opening import opened
from momentmap.smm.loop.pursuit import Pursuit
from momentmap.smm.loop.rounds import run_rounds
from momentmap.smm.loop.solves import Solves
from momentmap.smm.match import Match, match_of
from momentmap.smm.problem import Problem
from momentmap.smm.true_model import TrueModel
from momentmap.solving import session
from momentmap.surrogates.base import Anchor
from momentmap.surrogates.emulator.learned_map import NETWORK_FROM, Emulator, LearnedMap
from momentmap.surrogates.emulator.scale import Scale
from momentmap.surrogates.emulator.surface import Borrowed, Surface
from momentmap.training.revision import Earlier

TOLERANCE = 0.02  # standard errors
JACOBIANS = 50  # the budget of an estimate from nothing, in solves for each parameter and one more
MOST_SOLVES, MOST_BATCH = 100_000, 200
OTHER_STARTS = 5  # the best draws that are tried if the model fails at the surrogate's estimate


class ExactOptions(TypedDict, total=False):
    """What `estimate` takes for a `Model`, besides weights, fixed values and bounds.

    Attributes:
        start: Where the search begins, for some parameters; by default in the middle of the bounds.
        solves: The most to make; by default 50 for each free parameter, and 50 more.
        batch: The fewest solves in a round; by default two, or a third of the free parameters. Raise it to fill more
            workers. It changes which solves are made, as `workers` never does.
        include: Earlier draws of the model, as a head start.
        nested_at: For each parameter that those lack, the value at which this model is theirs.
        workers: The number of processes; all cores by default.
    """

    start: Mapping[str, float]
    solves: int | None
    batch: int | None
    include: Earlier
    nested_at: Mapping[str, float]
    workers: int | None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during the loop of solves. `estimate` is the best so far, and is marked as not converged."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__()
        self.estimate = estimate


@session()
def estimate_exactly(
    model: Model, targets: Targets, posed: Callable[[Draws], Problem], options: ExactOptions
) -> Estimate:
    """`posed` gives the problem on some draws. The result holds all the solves as its draws, and their map."""
    solves, batch = options.get("solves"), options.get("batch")
    if solves is not None:
        require_count("solves", solves, 1, MOST_SOLVES)
    if batch is not None:
        require_count("batch", batch, 1, MOST_BATCH)
    truth, earlier, first = opened(model, targets, posed, options)
    pursuit = _pursuit(truth.problem, _as_solves(earlier), None, TOLERANCE, batch, is_global=True)
    pursuit.learn(first)
    if earlier is not None:
        pursuit.checks.recall(pursuit.now, pursuit.solves)

    def conclusion(converged: bool) -> Estimate:
        draws = truth.draws if earlier is None else replace(earlier, scales=truth.draws.scales).joined(truth.draws)
        learned = Emulator().interpolated(draws, pursuit.nearby.kernel, spread=len(earlier or ()))
        return concluded("exact", pursuit, truth, posed(draws), learned, converged, model)

    return _pursued(pursuit, truth, solves or JACOBIANS * (pursuit.count + 1), conclusion, aloud=True)


def refine(
    estimate: Estimate, model: Model, *, max_solves: int = 200, tolerance: float = TOLERANCE, workers: int | None = None
) -> Estimate:
    """The exact SMM estimate on the same targets, weights and bounds, with errors from the true model's slopes.

    Args:
        estimate: Where to start.
        model: The model of the training set, or the same model at a higher precision.
        max_solves: Give up after this many, and say so.
        tolerance: The approximation error, in standard errors, at which a smooth model's estimate counts as exact.
        workers: Processes for the solves.
    """
    if max_solves < 1 or not tolerance > 0:
        raise MomentmapError(f"max_solves is {max_solves} and tolerance {tolerance}. Both must be positive.")
    match = match_of(estimate, "A search on the true model")
    truth = TrueModel(model, match.problem, workers)
    return pursued_from(match, truth, "refined", max_solves, tolerance, is_sure=estimate.trusted, is_alone=True)


def refined(estimate: Estimate, model: Model) -> Estimate:
    """The same for one of many rows, which says nothing as it goes."""
    match = match_of(estimate, "A search on the true model")
    truth = TrueModel(model, match.problem, workers=1)
    return pursued_from(match, truth, "refined", is_sure=estimate.trusted)


@session()
def pursued_from(
    match: Match,
    truth: TrueModel,
    method: str,
    solves: int | None = None,
    tolerance: float = TOLERANCE,
    *,
    is_sure: bool = True,
    is_local: bool = False,
    is_alone: bool = False,
) -> Estimate:
    """The loop from a match on this model or on another version of it, whose map is then the base of this one's.

    Args:
        is_sure: Whether the match is known to lie in the right valley. If not, the loop may search elsewhere too.
        is_local: Whether to leave out the draws, among which a narrow valley would pass for roughness.
        is_alone: Whether it is no row of a study. It then says how it goes, and checks its slopes on both sides.
    """
    problem, surrogate = truth.problem, match.surrogate
    draws = surrogate.draws if isinstance(surrogate, LearnedMap) else match.problem.training
    is_same = draws.model_hash == truth.solver.model_hash and not draws.doubts
    is_global = not is_sure and len(draws) < 3 * NETWORK_FROM * (len(draws.space) + 1)
    earlier, base = (_as_solves(draws), None) if is_same and not is_local else (None, _borrowed(match))
    pursuit = _pursuit(problem, earlier, base, tolerance, None, is_global)
    pursuit.scouts.starts += match.rivals
    pursuit.checks.is_central = is_alone
    pursuit.learn(_first_solves(truth, match.point, draws.usable))

    def conclusion(converged: bool) -> Estimate:
        return concluded(method, pursuit, truth, problem, surrogate, converged, match.model if is_same else None)

    return _pursued(pursuit, truth, solves or JACOBIANS * (pursuit.count + 1), conclusion, aloud=is_alone)


def _pursuit(
    problem: Problem,
    earlier: Solves | None,
    base: Surface | None,
    tolerance: float,
    batch: int | None,
    is_global: bool,
) -> Pursuit:
    count, names = int(problem.free.sum()), len(problem.training.names)
    known = earlier or Solves.of(np.empty((0, len(problem.space))), np.empty((0, names)))
    return Pursuit(problem, known, base, tolerance, batch or max(2, count // 3), is_global)


def _pursued(
    pursuit: Pursuit, truth: TrueModel, budget: int, conclusion: Callable[[bool], Estimate], aloud: bool
) -> Estimate:
    try:
        converged = run_rounds(pursuit, lambda points: Solves.of(points, truth.at_all(points)), budget, aloud=aloud)
    except KeyboardInterrupt:
        if not aloud:
            raise
        best = conclusion(False)
        kept = "The same run goes on from the cache." if truth.solver.model.cache else "No cache keeps its solves."
        notify(f"Interrupted. {kept} The best so far:\n{best.summary()}")
        raise Interrupted(best) from None
    return conclusion(converged)


def _as_solves(draws: Draws | None) -> Solves | None:
    """An outlier is no failure, and the loop is free to go there."""
    if draws is None:
        return None
    return Solves(draws.usable.points, draws.usable.values, draws.points[np.isnan(draws.values).all(axis=1)])


def _borrowed(match: Match) -> Surface:
    draws = match.problem.training.usable
    fitted = match.surrogate.fit(draws, match.problem.focus, Anchor(match.point, match.values)).map
    scale = fitted.scale if isinstance(fitted, Surface) else Scale.plain(draws.spreads)
    return Surface(scale, Borrowed(fitted, scale))


def _first_solves(truth: TrueModel, point: Array, draws: Draws) -> Solves:
    focus = truth.problem.focus
    start = truth.problem.space.pulled_inside(point[None], focus.lower, focus.upper)
    solves = Solves.of(start, truth.at_all(start))
    if not len(solves.points):
        others = np.clip(draws.points[np.argsort(focus.objectives(draws))[:OTHER_STARTS]], focus.lower, focus.upper)
        solves = solves.joined(Solves.of(others, truth.at_all(others)))
    if not len(solves.points):
        raise MomentmapError(
            f"The model fails at the estimate and at the draws near it: {truth.failure}. Fix the model."
        )
    return solves
