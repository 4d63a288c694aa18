"""Training and validation sets."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.differences import forward_steps
from momentmap.core.draws import FAILURE, Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.parallel import Progress
from momentmap.solving import Solver
from momentmap.training.design import halton_points, random_points
from momentmap.training.solving import solve_all


def simulate(
    model: Model,
    size: int,
    *,
    seed: int = 0,
    cache: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Draws:
    """Solve the model on a Halton design: the training set.

    Args:
        size: The number of draws. A larger set starts with the smaller one.
        seed: Scrambles the design. The model's own seed is part of the model.
        cache: A folder in which finished draws are kept, by a hash of the model. A later call solves only the rest.
        workers: The number of processes; all cores by default. It does not change the result.
        progress: Called with the number of solves done and the number to do.
    """
    points = halton_points(len(model.space), size, seed)
    return _solved(model, points, f"halton-{seed}", cache, workers, progress)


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
    count = len(model.space)
    points = random_points(count, size, seed)
    steps = forward_steps(points)
    stars = points[:, None, :] + np.eye(count + 1, count, -1) * steps[:, None, :]
    solved = _solved(model, stars.reshape(-1, count), f"random-{seed}", cache, workers, progress)
    values = solved.values.reshape(size, count + 1, -1)
    with np.errstate(invalid="ignore"):
        jacobians = (values[:, 1:] - values[:, :1]) / (steps * model.space.width)[:, :, None]
    centres = solved.rows(slice(None, None, count + 1))
    failures = centres.failures.copy()
    failures[centres.succeeded & ~np.isfinite(jacobians).all(axis=(1, 2))] = "the model fails right beside this draw"
    return replace(centres, failures=failures, jacobians=frozen(jacobians.transpose(0, 2, 1)))


def draws_at(solver: Solver, points: Array, progress: Progress | None = None) -> Draws:
    """The model's draws at points of its unit cube. All of them may have failed."""
    thetas = solver.model.space.from_unit(points)
    return _draws(solver.model, thetas, solver.attempts(thetas, progress))


def _solved(
    model: Model,
    points: Array,
    design: str,
    cache: str | PathLike[str] | None,
    workers: int | None,
    progress: Progress | None,
) -> Draws:
    model_hash = model.fingerprint()
    folder = None if cache is None else Path(cache).expanduser() / model_hash / design
    thetas = model.space.from_unit(points)
    draws = _draws(model, thetas, solve_all(model, thetas, folder, workers, progress))
    if not draws.succeeded.any():
        raise MomentmapError(f"No draw is usable. Mend the model or its bounds.\n{draws.summary()}")
    return draws


def _draws(model: Model, thetas: Array, attempts: list[Attempt]) -> Draws:
    names = tuple(dict.fromkeys(name for attempt in attempts for name in attempt.values))
    require_distinct([*model.space.names, *names, FAILURE], "name", "the columns of the training set")
    return Draws(
        model.space,
        frozen(thetas),
        names,
        frozen([[attempt.values.get(name, np.nan) for name in names] for attempt in attempts]),
        np.array([attempt.failure for attempt in attempts], dtype=object),
        outcomes=tuple(names[column] for column in locate(model.outcomes, names, "outcome", "what the model returns")),
        observations=model.observations,
        definitions=model.definitions,
        model_hash=model.fingerprint(),
    ).screened(model.plausible)
