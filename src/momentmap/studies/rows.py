"""Estimating once for each set of targets, so that no failure loses another row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as counter
from typing import Any, Literal, NamedTuple, TypedDict, cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.targets import Targets
from momentmap.execution.parallel import Progress, paced_map
from momentmap.inference.result import Estimate
from momentmap.smm.approximate import approximate_all
from momentmap.smm.match import match_of
from momentmap.smm.problem import Problem
from momentmap.smm.refinement import refine
from momentmap.solving import side_by_side
from momentmap.studies.sharing import Pool, shared_solves
from momentmap.studies.study import Row, Study, blank_row, row_of

MOST_ROWS = 100_000
_FAILURES = (MomentmapError, ArithmeticError, np.linalg.LinAlgError)


class StudyOptions(TypedDict, total=False):
    """What every study takes.

    Attributes:
        refine: The rows to take on to the exact estimate: "none" (the default), "untrusted", "all", or a number of
            them, chosen at random.
        model: The true model, which shared solves and refining need.
        solves: The most solves that the rows may share, to make the emulator accurate at all of them. By default
            3,500 if there is a model; 0 solves nothing.
        workers: The number of processes; all cores by default.
        progress: Called with the number of rows done and the number to do.
    """

    refine: Literal["none", "untrusted", "all"] | int
    model: Model | None
    solves: int | Pool
    workers: int | None
    progress: Progress | None


class Case(NamedTuple):
    """What one row is, and its targets, or the reason why it has none."""

    labels: Mapping[str, Any]
    targets: Targets | str


def case(labels: Mapping[str, Any], targets: Callable[[], Targets]) -> Case:
    try:
        return Case(labels, targets())
    except MomentmapError as error:
        return Case(labels, str(error))


def run_cases(
    name: str, baseline: Estimate, cases: Sequence[Case], options: StudyOptions, reference: Targets | None = None
) -> Study:
    """A study with nothing but its rows. Its reference is estimated as they are, so that errors in common cancel."""
    require_estimate(baseline, name)
    require_rows(len(cases))
    modes = refinement_modes(len(cases), options)
    labels = tuple(cases[0].labels)
    blank = blank_row(baseline.estimated) | {"model_solves": 0, "surrogate_gap": np.nan}
    require_distinct([*labels, *blank], "name", "the columns of the study")

    wanted = [reference or baseline.problem.targets, *(each.targets for each in cases)]
    posed = [_posed(baseline.problem, targets) for targets in wanted]
    problems = [each for each in posed if isinstance(each, Problem)]
    surrogate, solves = shared_solves(baseline, problems, options)
    places = counter()
    mode = "all" if set(modes) == {"all"} else "none" if set(modes) == {"none"} else "untrusted"
    tasks = list(zip((each if isinstance(each, str) else next(places) for each in posed), [mode, *modes], strict=True))
    with threadpool_limits(1):
        runner = _Runner(approximate_all(problems, surrogate), options.get("model"))
        reference_row, found = runner.estimated(*tasks[0])
    if baseline.trusted and not reference_row.get("trusted") and reference is None:
        reference_row, found = row_of(baseline), baseline
    spread = paced_map if mode == "none" else side_by_side
    rows = spread(replace(runner, reference=found).row, tasks[1:], options.get("workers"), options.get("progress"))
    table = pd.DataFrame([{**each.labels, **blank, **row} for each, row in zip(cases, rows, strict=True)])
    if table["surrogate_gap"].isna().all():
        table = table.drop(columns=["model_solves", "surrogate_gap"])
    return Study(
        name,
        table,
        labels,
        baseline.estimated,
        blank | reference_row,
        problem=baseline.problem.digest,
        reference_estimate=found,
        model_solves=solves,
    )


def require_estimate(baseline: object, study: str) -> None:
    """Refuse anything but an estimate by simulated moments."""
    match_of(cast(Estimate, baseline), f"The study {study}")


def require_rows(count: int) -> None:
    if not 1 <= count <= MOST_ROWS:
        raise MomentmapError(f"This study would have {count:,} rows. Ask for 1 to {MOST_ROWS:,}.")


def guarded(work: Callable[[], Row]) -> Row:
    """The row, or what kept it from being made."""
    try:
        return work()
    except _FAILURES as error:
        return {"error": str(error)}


def refinement_modes(count: int, options: StudyOptions) -> list[str]:
    locate(options, list(StudyOptions.__annotations__), "option", "the study")
    wanted = options.get("refine", "none")
    if wanted in ("none", "untrusted", "all"):
        modes = [str(wanted)] * count
    elif isinstance(wanted, int) and not isinstance(wanted, bool) and wanted >= 0:
        modes = ["all" if rank < wanted else "none" for rank in np.random.default_rng(0).permutation(count)]
    else:
        raise MomentmapError(f"refine is {wanted!r}. Give none, untrusted, all, or a number of rows.")
    if set(modes) != {"none"} and options.get("model") is None:
        raise MomentmapError("Refining rows takes true solves. Give the study a model, or leave refine out.")
    return modes


def _posed(baseline: Problem, targets: Targets | str) -> Problem | str:
    try:
        return targets if isinstance(targets, str) else baseline.retargeted(targets)
    except _FAILURES as error:
        return str(error)


@dataclass(frozen=True)
class _Runner:
    """A task is a row's position among the problems, or why it has none, and its mode of refinement."""

    approximated: Callable[[int], Estimate]
    model: Model | None
    reference: Estimate | None = None

    def row(self, task: tuple[int | str, str]) -> Row:
        return self.estimated(*task)[0]

    def estimated(self, place: int | str, mode: str) -> tuple[Row, Estimate | None]:
        if isinstance(place, str):
            return {"error": place}, None
        row, result = Row(), None
        try:
            result = self.approximated(place)
            row = row_of(result, self.reference)
            if self.model is not None and (mode == "all" or (mode == "untrusted" and not result.trusted)):
                start, result = result, refine(result, self.model, workers=1)
                row = row_of(result, self.reference)
                row |= {"model_solves": result.model_solves, "surrogate_gap": _gap(start, result)}
        except _FAILURES as error:
            row["error"] = str(error)
        return row, result


def _gap(start: Estimate, exact: Estimate) -> float:
    errors, before = exact.std_errors, start.parameters
    return max(abs(value - before[name]) / errors[name] for name, value in exact.parameters.items() if name in errors)
