"""What the baseline model would estimate if the data came from another one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import canonical, locate
from momentmap.core.targets import Targets
from momentmap.inference.result import Estimate
from momentmap.solving.families import attempt_each
from momentmap.studies.departures import across_economies
from momentmap.studies.moves import with_moves
from momentmap.studies.rows import StudyOptions, case, require_estimate, run_cases
from momentmap.studies.study import Study

Alternative = Model | Mapping[str, float]


def misspecification(
    baseline: Estimate,
    alternatives: Mapping[Any, Alternative] | Draws,
    *,
    label: str = "alternative",
    targets: Mapping[str, Sequence[str]] | None = None,
    quantities: Sequence[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Estimate the baseline model on each alternative's moments. The columns `NAME_true` hold what it should find.

    Args:
        alternatives: By name or by the size of the departure: a model with the same parameters, which is solved at the
            baseline estimate, or its moments. Those may include true values of parameters and outcomes.
            Or the `Draws` of a wider model, each an economy, whose further parameters are zero in the baseline.
        label: What to call the column of the alternatives' names.
        targets: With draws: the sets of moments to compare, by name; by default the baseline's. `*` matches any text.
        quantities: With draws: the estimates whose errors are summed up; by default the outcomes, or the parameters.
    """
    require_estimate(baseline, "misspecification")
    if isinstance(alternatives, Draws):
        return across_economies(baseline, alternatives, targets, quantities, options)
    if not isinstance(alternatives, Mapping) or not all(map(_is_alternative, alternatives.values())):
        raise MomentmapError(
            "Give the alternatives by name, each a Model or a dict of its moments, as in {'costly': model}; or give "
            "the Draws of a wider model."
        )
    if targets or quantities:
        raise MomentmapError("targets and quantities go with draws of economies. Give draws, or leave them out.")
    solved = _solved(baseline.parameters, list(alternatives.values()), options.get("workers"))
    cases = [
        case({label: name}, partial(_targets, baseline.problem.targets, attempt))
        for name, attempt in zip(alternatives, solved, strict=True)
    ]
    study = run_cases("misspecification", baseline, cases, options)
    known = [{canonical(name): value for name, value in attempt.values.items()} for attempt in solved]
    truths = {f"{name}_true": [values.get(canonical(name), np.nan) for values in known] for name in study.estimated}
    study = replace(study, table=study.table.assign(**truths))
    names = [f"{name:.4g}" if isinstance(name, float) else str(name) for name in alternatives]
    return with_moves(study, baseline, f"{label} = " + pd.Series(names), noiseless=True)


def _is_alternative(entry: object) -> bool:
    return isinstance(entry, Model | Mapping | pd.Series)


def _solved(theta: dict[str, float], alternatives: list[Alternative], workers: int | None) -> list[Attempt]:
    values = np.array(list(theta.values()))
    members = [
        (model, values[locate(model.space.names, list(theta), "parameter of the alternative", "the baseline")])
        for model in alternatives
        if isinstance(model, Model)
    ]
    solved = (each if each.failure else Attempt(theta | each.values) for each in attempt_each(members, workers))
    return [next(solved) if isinstance(each, Model) else Attempt(dict(each)) for each in alternatives]


def _targets(targets: Targets, attempt: Attempt) -> Targets:
    if attempt.failure:
        raise MomentmapError(f"The alternative has no moments: {attempt.failure}.")
    values = list(attempt.values.values())
    places = locate(targets.targeted, list(attempt.values), "moment", "the alternative")
    moved = targets.with_values({name: values[place] for name, place in zip(targets.targeted, places, strict=True)})
    return replace(moved, definitions={})
