"""Training and validation sets."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.differences import steps_within
from momentmap.core.draws import FAILURE, Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, require_distinct
from momentmap.data.marks import is_status
from momentmap.execution.parallel import Progress
from momentmap.solving import Solver, session
from momentmap.solving.answers import Answer
from momentmap.solving.batch import hopeless
from momentmap.solving.command import Command
from momentmap.training.design import gap_points, halton_within, random_within, require_size
from momentmap.training.revision import Earlier, carried_over


@session()
def simulate(
    model: Model,
    size: int,
    *,
    seed: int = 0,
    include: Earlier = (),
    nested_at: Mapping[str, float] | None = None,
    cache: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Draws:
    """Solve the model on a Halton design: the training set.

    Args:
        size: The number of draws. A larger set starts with the smaller one.
        seed: Scrambles the design. The model's own seed is part of the model.
        include: Earlier draws, or a list of such sets. All that lie within the bounds are kept and count towards
            `size`, once a spot check agrees. The rest go where they leave gaps.
        nested_at: For each parameter that those draws lack, the value at which this model is theirs.
        cache: A folder in which finished draws are kept; by default the model's. A later call solves only the rest.
        workers: The number of processes; all cores by default. It does not change the result.
        progress: Called with the number of solves done and the number to do.
    """
    require_size(size)
    solver = _solver(model, cache, workers)
    if (kept := carried_over(solver, include or (), nested_at)) is None:
        return _solved(solver, halton_within(model.space, size, seed), progress)
    kept = replace(kept, outcomes=_require_names(model, kept.names)).screened(model.plausible)
    if len(kept) >= size:
        return kept
    gaps = gap_points(model.space, kept.points, size - len(kept), seed)
    return kept.joined(draws_at(solver, model.space.from_unit(gaps), progress))


@session()
def simulate_validation(
    model: Model,
    size: int,
    *,
    seed: int = 0,
    cache: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Draws:
    """Solve the model on fresh random draws, each with its Jacobian, which costs one more solve for each parameter.

    The arguments are those of `simulate`.
    """
    solver, count = _solver(model, cache, workers), len(model.space)
    points = random_within(model.space, size, seed)
    steps = steps_within(model.space, points)
    stars = points[:, None, :] + np.eye(count + 1, count, -1) * steps[:, None, :]
    solved = _solved(solver, stars.reshape(-1, count), progress)
    values = solved.values.reshape(size, count + 1, -1)
    with np.errstate(invalid="ignore"):
        jacobians = (values[:, 1:] - values[:, :1]) / (steps * model.space.width)[:, :, None]
    centres = solved.rows(slice(None, None, count + 1))
    failures = centres.failures.copy()
    failures[centres.succeeded & ~np.isfinite(jacobians).all(axis=(1, 2))] = "the model fails right beside this draw"
    return replace(centres, failures=failures, jacobians=frozen(jacobians.transpose(0, 2, 1)))


def draws_at(solver: Solver, thetas: Array, progress: Progress | None = None) -> Draws:
    """The model's draws at these parameters. All of them may have failed."""
    model = solver.model
    answers = solver.answers(thetas, progress, lambda first: _require_names(model, first.names))
    names, values = _table(answers)
    draws = Draws(
        model.space,
        frozen(thetas),
        names,
        values,
        np.array([answer.failure for answer in answers], dtype=object),
        observations=model.observations,
        definitions=model.definitions,
        model_hash=solver.model_hash,
    )
    return replace(draws, outcomes=_require_names(model, names)).screened(model.plausible) if names else draws


def _solver(model: Model, cache: str | PathLike[str] | None, workers: int | None) -> Solver:
    return Solver(replace(model, cache=cache) if cache is not None and isinstance(model, Model) else model, workers)


def _solved(solver: Solver, points: Array, progress: Progress | None) -> Draws:
    draws = draws_at(solver, solver.model.space.from_unit(points), progress)
    if isinstance(program := solver.model.function, Command) and program.failure_codes is None:
        draws = _without_codes(draws)
    if not draws.names and not draws.succeeded.any():
        raise hopeless(list(draws.failures))
    if not draws.succeeded.any():
        raise MomentmapError(f"No draw is usable. Fix the model or its bounds.\n{draws.summary()}")
    return draws


def _without_codes(draws: Draws) -> Draws:
    """A code such as -9 or 99 shows only beside the other draws, as it does in a table."""
    from momentmap.data.failures import with_codes

    moments = {name: draws.values[:, draws.names.index(name)] for name in draws.moments if not is_status(name)}
    return replace(draws, failures=with_codes(draws.failures, moments, None)) if moments else draws


def _table(answers: list[Answer]) -> tuple[tuple[str, ...], Array]:
    """All names, and the values as [draw, name], with NaN where a draw has none."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, answer in enumerate(answers):
        rows.setdefault(answer.names, []).append(row)
    names = tuple(dict.fromkeys(name for layout in rows for name in layout))
    values = np.full((len(answers), len(names)), np.nan)
    for layout, chosen in rows.items():
        block = np.frombuffer(b"".join(answers[row].packed for row in chosen)).reshape(len(chosen), len(layout))
        values[np.ix_(chosen, [names.index(name) for name in layout])] = block
    # What never has a number, and is absent from some draws, is a program's remark, left blank in the others.
    kept = [
        column
        for column, name in enumerate(names)
        if all(name in layout for layout in rows if layout) or not np.isnan(values[:, column]).all()
    ]
    values = values if len(kept) == len(names) else values[:, kept]
    values.flags.writeable = False
    return tuple(names[column] for column in kept), values


def _require_names(model: Model, names: tuple[str, ...]) -> tuple[str, ...]:
    """Gives the outcomes as the model spells them. It sees the first draw too, so that a slip costs no training set."""
    require_distinct([*model.space.names, *names, FAILURE], "name", "the columns of the training set")
    locate(model.plausible, names, "moment", "the plausible ranges")
    return tuple(names[column] for column in locate(model.outcomes, names, "outcome", "what the model returns"))
