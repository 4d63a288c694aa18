"""The usual plan: one estimation for each row of a table, beside a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from momentmap.core.errors import MomentmapError
from momentmap.core.names import require_distinct
from momentmap.inference.hook import FAILURES, NOT_A_ROUND, Batch, Estimated, Estimator, Refine, Request, Row
from momentmap.inference.result import Estimate
from momentmap.studies.runner import Plan, each_row, require_rows
from momentmap.studies.study import Study, blank_row, row_of

_OF_REFINING = {"model_solves": 0, "surrogate_gap": np.nan}


class Case(NamedTuple):
    """What one row is, and its problem, or the reason why it has none."""

    labels: Mapping[str, Any]
    problem: Any


def tabulated(
    name: str, estimator: Estimator[Any], cases: Sequence[Case], *, reference: Any = None, are_rounds: bool = False
) -> Plan:
    """The plan of a study with nothing but its rows. `Plan.then` adds what they show.

    Args:
        reference: The problem with which the rows are compared; by default the baseline's. It is estimated as they
            are, so that errors in common cancel.
        are_rounds: Whether the rows are resamples, which count only if they converged.
    """
    require_rows(len(cases))
    columns = [*cases[0].labels, *blank_row(estimator.baseline.estimated), *_OF_REFINING]
    require_distinct(columns, "name", "the columns of the study")
    modes = estimator.setting.refinements(len(cases))
    own: Refine = modes[0] if len(set(modes)) == 1 else "untrusted"
    requests = [Request(estimator.itself() if reference is None else reference, own)]
    requests += [Request(case.problem, mode) for case, mode in zip(cases, modes, strict=True) if _is_posed(case)]
    return Plan(estimator, _Table(name, estimator, cases, reference is None, are_rounds).filled, requests)


@dataclass(frozen=True)
class _Table:
    name: str
    estimator: Estimator[Any]
    cases: Sequence[Case]
    is_against_baseline: bool
    are_rounds: bool

    def filled(self, batch: Batch) -> Study:
        baseline, places = self.estimator.baseline, count(1)
        reference_row, reference = self._reference(batch)
        tasks = [next(places) if _is_posed(case) else case.problem for case in self.cases]
        rows = each_row(partial(self._row, batch, reference), tasks, self.estimator.setting, batch.is_solving)
        blank = blank_row(baseline.estimated) | (_OF_REFINING if any("surrogate_gap" in row for row in rows) else {})
        return Study(
            self.name,
            pd.DataFrame([{**case.labels, **blank, **row} for case, row in zip(self.cases, rows, strict=True)]),
            tuple(self.cases[0].labels),
            baseline.estimated,
            blank | _OF_REFINING | reference_row,
            problem=baseline.solution.identity.problem,
            model=baseline.solution.identity.model,
            reference_estimate=reference,
            model_solves=batch.solves,
        )

    def _reference(self, batch: Batch) -> tuple[Row, Estimate | None]:
        """A trusted baseline stands in for an estimate of its own problem that is not."""
        baseline, estimate = self.estimator.baseline, None
        try:
            with threadpool_limits(1):
                found = batch.estimated(0)
                row, estimate = _entries(found, None), found.estimate
        except FAILURES as error:
            row = {"error": str(error)}
        if self.is_against_baseline and baseline.trusted and not row.get("trusted"):
            return row_of(baseline), baseline
        return row, estimate

    def _row(self, batch: Batch, reference: Estimate | None, task: int | str) -> Row:
        if isinstance(task, str):
            return {"error": task}
        found = batch.estimated(task)
        if not self.are_rounds:
            return _entries(found, reference)
        if not found.estimate.converged:
            raise MomentmapError(NOT_A_ROUND)
        # A round strays from the baseline as an estimate does from the truth.
        errors = {f"{name}_shift_error": error for name, error in found.estimate.std_errors.items()}
        freedom = found.estimate.influence.freedom
        return _entries(found, None) | errors | ({"shift_freedom": freedom} if np.isfinite(freedom) else {})


def _is_posed(case: Case) -> bool:
    return not isinstance(case.problem, str)


def _entries(found: Estimated, reference: Estimate | None) -> Row:
    estimate, start, failure = found
    row = row_of(estimate, reference) | {"error": failure}
    if start is None:
        return row
    errors, before = estimate.std_errors, start.parameters
    gap = max(abs(estimate.parameters[name] - before[name]) / errors[name] for name in estimate.bounds)
    return row | {"model_solves": estimate.model_solves, "surrogate_gap": gap}
