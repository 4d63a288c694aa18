"""Estimating a direct model once for each row of a study, so that no failure loses another row."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from momentmap.core.errors import ModelFailure
from momentmap.core.names import locate, require_distinct
from momentmap.execution.parallel import paced_map
from momentmap.inference.result import Estimate
from momentmap.studies.rows import StudyOptions, guarded, require_rows
from momentmap.studies.study import Row, Study, blank_row, row_of

Estimation = tuple[Mapping[str, Any], Callable[[], Estimate]]
"""What a row is, and how to estimate it."""


def run_estimations(
    name: str, baseline: Estimate, estimations: Sequence[Estimation], options: StudyOptions, *, compared: bool = True
) -> Study:
    """A study with nothing but its rows. Each is exact, so there is nothing to refine.

    Args:
        compared: Whether each row gets the error of its difference from the baseline.
    """
    locate(options, list(StudyOptions.__annotations__), "option", "the study")
    require_rows(len(estimations))
    labels, blank = tuple(estimations[0][0]), blank_row(baseline.estimated)
    require_distinct([*labels, *blank], "name", "the columns of the study")
    work = partial(_row, baseline if compared else None)
    rows = paced_map(work, [estimate for _, estimate in estimations], options.get("workers"), options.get("progress"))
    table = pd.DataFrame([{**label, **blank, **row} for (label, _), row in zip(estimations, rows, strict=True)])
    identity, reference = baseline.solution.identity, blank | row_of(baseline)
    return Study(name, table, labels, baseline.estimated, reference, problem=identity.problem, model=identity.model)


def _row(reference: Estimate | None, estimate: Callable[[], Estimate]) -> Row:
    try:
        return guarded(lambda: row_of(estimate(), reference))
    except ModelFailure as failure:
        return {"error": str(failure)}
