"""Estimating once for each set of targets, so that no failure loses another row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.parallel import Progress, paced_map
from momentmap.core.targets import Targets
from momentmap.estimation.approximate import approximate
from momentmap.estimation.problem import Problem
from momentmap.estimation.refinement import refine
from momentmap.estimation.result import Estimate
from momentmap.studies.study import Study
from momentmap.surrogates.base import Surrogate

MOST_ROWS = 100_000
Row = dict[str, Any]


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
    require_estimate(baseline)
    require_rows(len(cases))
    modes = _refinement_modes(len(cases), options)
    runner = _Runner(baseline.problem, baseline.surrogate, options.get("model"))
    columns = [f"{quantity}{suffix}" for quantity in baseline.estimated for suffix in _SUFFIXES]
    labels = tuple(cases[0].labels)
    blank = {**dict.fromkeys(columns, np.nan), **_UNESTIMATED}
    require_distinct([*labels, *columns, *_UNESTIMATED], "name", "the columns of the study")

    reference_row = runner.row((reference or baseline.problem.targets, "all" if set(modes) == {"all"} else "none"))
    tasks = [(each.targets, mode) for each, mode in zip(cases, modes, strict=True)]
    rows = paced_map(runner.row, tasks, options.get("workers"), options.get("progress"))
    table = pd.DataFrame([{**each.labels, **blank, **row} for each, row in zip(cases, rows, strict=True)])
    if not (table["method"] == "refined").any():
        table = table.drop(columns=["model_solves", "surrogate_gap"])
    return Study(name, table, labels, baseline.estimated, blank | reference_row, problem=baseline.problem.digest)


def require_estimate(baseline: object) -> None:
    if not isinstance(baseline, Estimate):
        raise MomentmapError(f"A study starts from an estimate, not a {type(baseline).__name__}. Call estimate first.")


def require_rows(count: int) -> None:
    if not 1 <= count <= MOST_ROWS:
        raise MomentmapError(f"This study would have {count:,} rows. Ask for 1 to {MOST_ROWS:,}.")


def guarded(work: Callable[[], Row]) -> Row:
    """The row, or what kept it from being made."""
    try:
        return work()
    except (MomentmapError, ArithmeticError, np.linalg.LinAlgError) as error:
        return {"error": str(error)}


_SUFFIXES = ("", "_std_error", "_approximation_error")
_UNESTIMATED = {
    "objective": np.nan,
    "method": "",
    "model_solves": 0,
    "surrogate_gap": np.nan,
    "trusted": False,
    "warnings": "",
    "error": "",
}


def _refinement_modes(count: int, options: StudyOptions) -> list[str]:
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

    def row(self, task: tuple[Targets | str, str]) -> Row:
        targets, mode = task
        return {"error": targets} if isinstance(targets, str) else guarded(partial(self._estimated, targets, mode))

    def _estimated(self, targets: Targets, mode: str) -> Row:
        result = approximate(self.problem.retargeted(targets), self.surrogate)
        row = _described(result)
        if self.model is not None and (mode == "all" or (mode == "untrusted" and not result.trusted)):
            row |= guarded(partial(_refined, result, self.model))
        return row


def _refined(start: Estimate, model: Model) -> Row:
    exact = refine(start, model, workers=1)
    errors, before = exact.std_errors, start.parameters
    gaps = [abs(value - before[name]) / errors[name] for name, value in exact.parameters.items() if name in errors]
    return _described(exact) | {"model_solves": exact.model_solves, "surrogate_gap": max(gaps)}


def _described(result: Estimate) -> Row:
    values, row = result.parameters | result.outcomes, Row()
    for suffix, entries in zip(_SUFFIXES, (values, result.std_errors, result.approximation_errors), strict=True):
        row |= {f"{name}{suffix}": entries[name] for name in result.estimated}
    warnings = " ".join(result.warnings)
    return row | {
        "objective": result.objective,
        "method": result.method,
        "trusted": result.trusted,
        "warnings": warnings,
    }
