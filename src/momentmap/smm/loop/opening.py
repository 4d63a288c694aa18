"""The first solves of an estimate from nothing. Every mistake that can be found before them is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import canonical
from momentmap.core.targets import Targets
from momentmap.smm.loop.pursuit import FIRST_STEP
from momentmap.smm.loop.solves import Solves
from momentmap.smm.problem import Problem
from momentmap.smm.true_model import TrueModel
from momentmap.solving import Solver
from momentmap.solving.batch import hopeless
from momentmap.training.design import halton_points
from momentmap.training.revision import carried_over
from momentmap.training.simulate import draws_at

MADE_UP_DRAWS = 10
TRIES = 20  # Jacobians of draws over the whole box, if the model fails at the start and all around it
NEAR_ZERO = 0.02  # of a moment's spread: a target that is smaller says nothing of its size


def opened(
    model: Model, targets: Targets, posed: Callable[[Draws], Problem], options: Mapping[str, Any]
) -> tuple[TrueModel, Draws | None, Solves]:
    """The model with its problem, the draws that were included, and the first solves."""
    names = tuple(model.definitions) or (targets.names if isinstance(targets, Targets) else ())
    rehearsal, solver = posed(made_up(model, names)), Solver(model, options.get("workers"))
    if (options.get("solves") or np.inf) <= (count := rehearsal.free.sum()):
        raise MomentmapError(
            f"solves is {options['solves']}, and {count} free parameters take {count + 1} to begin with. Raise it."
        )
    start = start_of(rehearsal, options.get("start") or {})
    earlier = carried_over(solver, options.get("include") or (), options.get("nested_at"))
    if earlier is not None and not options.get("start"):
        best = posed(earlier).focus.objectives(earlier.usable).argmin()
        [start] = _inside(rehearsal, earlier.usable.points[[best]])

    def solved(points: Array) -> Draws:
        return draws_at(solver, np.array([rehearsal.theta(point) for point in points]))

    # The start goes alone, so that a slip in a name costs one solve.
    points, batches = start[None], [solved(start[None])]
    if batches[0].succeeded.any():
        posed(batches[0])
    for turn, more in enumerate(_further(rehearsal, start)):
        if any(batch.succeeded.any() for batch in batches) and (turn or earlier is not None):
            break
        points, batches = np.vstack([points, more]), [*batches, solved(more)]
    if not (usable := [batch for batch in batches if batch.succeeded.any()]):
        raise hopeless([failure for batch in batches for failure in batch.failures])
    draws = usable[0].rows(slice(0))
    for batch in batches:
        draws = draws.joined(batch)
    truth = TrueModel(model, posed(_with_scales(draws, targets)), options.get("workers"))
    attempts = (
        Attempt(dict(zip(draws.names, row, strict=True)), failure if np.isnan(row).all() else "")
        for row, failure in zip(draws.values, draws.failures, strict=True)
    )
    values = np.array([truth.noted(point, attempt) for point, attempt in zip(points, attempts, strict=True)])
    return truth, earlier and draws.rows(slice(0)).joined(earlier), Solves.of(points, values)


def start_of(problem: Problem, given: Mapping[str, float]) -> Array:
    """The middle of the bounds, but for the values that are given."""
    space, focus = problem.space, problem.focus
    theta = space.from_unit((focus.lower + focus.upper) / 2)
    for position, value in space.positioned(given).items():
        theta[position] = value
    point = np.clip(space.to_unit(theta), focus.lower, focus.upper)
    if len(given) >= problem.free.sum() and (breach := space.breach(space.from_unit(point))):
        raise MomentmapError(f"The start lies {breach}. Give one that meets it.")
    return _inside(problem, point[None])[0]


def made_up(model: Model, moments: Sequence[str]) -> Draws:
    """Draws that cost no solve, on which a problem can be checked."""
    outcomes = {canonical(name) for name in model.outcomes}
    names = (*(name for name in moments if canonical(name) not in outcomes), *model.outcomes)
    theta = model.space.from_unit(halton_points(len(model.space), MADE_UP_DRAWS, 0))
    values = np.random.default_rng(0).random((MADE_UP_DRAWS, len(names)))
    return Draws(model.space, theta, names, values, np.full(MADE_UP_DRAWS, "", object), tuple(model.outcomes))


def _further(problem: Problem, start: Array) -> list[Array]:
    """A step in each free parameter; and then, for as long as nothing solves, draws all over the bounds."""
    focus, count = problem.focus, int(problem.free.sum())
    widths = focus.upper - focus.lower
    steps = (np.diag(FIRST_STEP * widths) * np.where(start + FIRST_STEP * widths <= focus.upper, 1, -1))[problem.free]
    forward, backward = (np.clip(start + side * steps, focus.lower, focus.upper) for side in (1, -1))
    beside = np.where(problem.space.allows(problem.space.from_unit(forward))[:, None], forward, backward)
    spread = focus.lower + widths * halton_points(len(start), TRIES * (count + 1), 0)
    return [_inside(problem, points) for points in (beside, *np.split(spread, TRIES))]


def _inside(problem: Problem, points: Array) -> Array:
    return problem.space.pulled_inside(points, problem.focus.lower, problem.focus.upper)


def _with_scales(draws: Draws, targets: Targets) -> Draws:
    """Targets without errors are weighed by their own size. A spread over these few draws would depend on the start."""
    if targets.covariance is not None:
        return draws
    sizes = dict(zip(map(canonical, targets.names), np.abs(targets.values), strict=True))
    pairs = zip(draws.names, draws.usable.spreads, strict=True)
    return replace(
        draws, scales=frozen([max(sizes.get(canonical(name), spread), NEAR_ZERO * spread) for name, spread in pairs])
    )
