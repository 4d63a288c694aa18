"""A few solves that find the usual mistakes in a model before a training set is spent on them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.counts import require_count
from momentmap.core.differences import STEP, steps_within
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed, locate
from momentmap.core.results import Result
from momentmap.data.marks import is_status
from momentmap.execution.parallel import worker_count
from momentmap.solving import Solver
from momentmap.solving.spot_check import Unrepeatable
from momentmap.training.design import MOST_DRAWS, halton_within

if TYPE_CHECKING:
    import pandas as pd

WIDE_STEP = 0.3  # of a parameter's range


@dataclass(frozen=True, repr=False)
class ModelCheck(Result):
    """What `check_model` found.

    Attributes:
        problems: Each mistake, with its remedy.
        seconds_per_draw: The usual time of a solve.
        size, workers: The training set whose cost is projected, and the processes that would share it.
    """

    problems: tuple[str, ...]
    seconds_per_draw: float
    size: int
    workers: int

    @property
    def projected_seconds(self) -> float:
        return self.seconds_per_draw * self.size / self.workers

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"problem": self.problems})

    def summary(self) -> str:
        cost = (
            f"A draw takes {self.seconds_per_draw:.3g} s, so {self.size:,} draws on {self.workers} workers take about "
            f"{timedelta(seconds=round(self.projected_seconds))} (h:mm:ss)."
        )
        return "\n".join([*([f"Problem: {problem}" for problem in self.problems] or ["No problem found."]), cost])


def check_model(model: Model, *, draws: int = 8, size: int = 10_000, workers: int | None = None) -> ModelCheck:
    """Solve the model at `draws` points and twice more for each parameter, and project the cost of `size` draws."""
    if draws < 2:
        raise MomentmapError(f"draws is {draws}. Give at least 2, so that there is something to compare.")
    require_count("size", size, 0, MOST_DRAWS)
    points, problems = halton_within(model.space, draws, seed=0), []
    solver = Solver(replace(model, spot_check=True), workers)
    try:
        attempts = solver.attempts(model.space.from_unit(points))
    except Unrepeatable as error:
        problems.append(f"Not deterministic: {listed(error.moments)} changed between two solves. {error}")
        solver = Solver(replace(model, spot_check=False, cache=None), 1)
        attempts = solver.attempts(model.space.from_unit(points))
    is_random = bool(problems)

    failures = Counter(attempt.failure for attempt in attempts if attempt.failure)
    problems += [
        f"{count} of {draws} draws failed: {reason}. Fix the model or its bounds." for reason, count in failures.items()
    ]
    solved = [(point, attempt.values) for point, attempt in zip(points, attempts, strict=True) if not attempt.failure]
    if solved:
        point, values = solved[0]
        locate(model.outcomes, list(values), "outcome", "what the model returns")
        problems += _of_values(model, [values for _, values in solved])
        problems += [] if is_random else _of_parameters(solver, point, values)
    seconds = solver.seconds_per_solve if solved else 0.0
    return ModelCheck(tuple(problems), seconds, size, worker_count(workers))


def _differing(values: dict[str, float], others: dict[str, float]) -> list[str]:
    return [name for name in values if not np.array_equal(values[name], others.get(name, np.nan), equal_nan=True)]


def _of_values(model: Model, solved: list[dict[str, float]]) -> Iterator[str]:
    counts = Counter(name for values in solved for name in values)
    if changing := [name for name, count in counts.items() if count < len(solved)]:
        yield f"The names change: only some draws return {listed(changing)}. Return the same names every time."
    columns = {name: np.array([values[name] for values in solved if name in values]) for name in counts}
    if undefined := [name for name, column in columns.items() if not np.isfinite(column).all()]:
        yield f"{listed(undefined)} is NaN or infinite in some draws, which would be left out. Narrow the bounds."
    varying = {name: column for name, column in columns.items() if len(column) > 1 and not is_status(name)}
    if flat := [name for name, column in varying.items() if np.all(column == column[0])]:
        yield f"{listed(flat)} is flat: the same in every draw. Check its formula, or do not target it."
    if (moments := len(counts) - len(model.outcomes)) < len(model.space):
        yield f"There are {len(model.space)} parameters and only {moments} moments. Add moments, or fix parameters."


def _of_parameters(solver: Solver, point: Array, values: dict[str, float]) -> Iterator[str]:
    model = solver.model

    def flat_among(parameters: list[int], step: float) -> list[int]:
        beside = point + np.eye(len(point))[parameters] * steps_within(model.space, point, step)
        moved = zip(parameters, solver.attempts(model.space.from_unit(beside)), strict=True)
        return [
            place for place, (new, failure) in moved if not failure and {*_differing(values, new)} <= {*model.outcomes}
        ]

    flat = flat_among(list(range(len(point))), STEP)
    idle = flat_among(flat, WIDE_STEP)
    for place in flat:
        name = model.space.names[place]
        if place in idle:
            yield f"{name} moves no moment, so it cannot be estimated. Add a moment that it moves, or fix it."
        else:
            yield f"The moments move in steps with {name}. Interpolate between grid points, or simulate more units."
