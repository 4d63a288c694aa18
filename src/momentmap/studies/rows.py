"""Estimating once for each set of targets, so that no failure loses another row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypedDict, cast

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.parallel import Progress, paced_map
from momentmap.core.targets import Targets
from momentmap.estimation.approximate import approximate
from momentmap.estimation.match import match_of
from momentmap.estimation.problem import Problem
from momentmap.estimation.refinement import refine
from momentmap.estimation.result import Estimate
from momentmap.solving import side_by_side
from momentmap.studies.study import Row, Study, blank_row, row_of
from momentmap.surrogates.base import Surrogate

MOST_ROWS = 100_000


class StudyOptions(TypedDict, total=False):
    """What every study takes.

    Attributes:
        refine: The rows to take on to the exact estimate: "none" (the default), "untrusted", "all", or a number of
            them, chosen at random.
        model: The true model, which refining needs.
        workers: The number of processes; all cores by default.
        progress: Called with the number of rows done and the number to do.
    """

    refine: Literal["none", "untrusted", "all"] | int
    model: Model | None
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
    runner = _Runner(baseline.problem, baseline.surrogate, options.get("model"))
    labels = tuple(cases[0].labels)
    blank = blank_row(baseline.estimated) | {"model_solves": 0, "surrogate_gap": np.nan}
    require_distinct([*labels, *blank], "name", "the columns of the study")

    mode = "all" if set(modes) == {"all"} else "none" if set(modes) == {"none"} else "untrusted"
    reference_row, found = runner.estimated(reference or baseline.problem.targets, mode)
    if baseline.trusted and not reference_row.get("trusted") and reference is None:
        reference_row, found = row_of(baseline), baseline
    tasks = [(each.targets, mode) for each, mode in zip(cases, modes, strict=True)]
    spread = paced_map if set(modes) == {"none"} else side_by_side
    rows = spread(replace(runner, reference=found).row, tasks, options.get("workers"), options.get("progress"))
    table = pd.DataFrame([{**each.labels, **blank, **row} for each, row in zip(cases, rows, strict=True)])
    if not (table["method"] == "refined").any():
        table = table.drop(columns=["model_solves", "surrogate_gap"])
    return Study(name, table, labels, baseline.estimated, blank | reference_row, problem=baseline.problem.digest)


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
    except (MomentmapError, ArithmeticError, np.linalg.LinAlgError) as error:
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


@dataclass(frozen=True)
class _Runner:
    problem: Problem
    surrogate: Surrogate
    model: Model | None
    reference: Estimate | None = None

    def row(self, task: tuple[Targets | str, str]) -> Row:
        targets, mode = task
        return {"error": targets} if isinstance(targets, str) else self.estimated(targets, mode)[0]

    def estimated(self, targets: Targets, mode: str) -> tuple[Row, Estimate | None]:
        row, result = Row(), None
        try:
            result = approximate(self.problem.retargeted(targets), self.surrogate)
            row = row_of(result, self.reference)
            if self.model is not None and (mode == "all" or (mode == "untrusted" and not result.trusted)):
                start, result = result, refine(result, self.model, workers=1)
                row = row_of(result, self.reference)
                row |= {"model_solves": result.model_solves, "surrogate_gap": _gap(start, result)}
        except (MomentmapError, ArithmeticError, np.linalg.LinAlgError) as error:
            row["error"] = str(error)
        return row, result


def _gap(start: Estimate, exact: Estimate) -> float:
    errors, before = exact.std_errors, start.parameters
    return max(abs(value - before[name]) / errors[name] for name, value in exact.parameters.items() if name in errors)
