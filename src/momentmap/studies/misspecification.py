"""What the baseline model would estimate if the data came from another one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Attempt, Model
from momentmap.core.names import canonical, locate
from momentmap.inference.hook import Inapplicable, Moments, posed
from momentmap.inference.result import Estimate
from momentmap.solving.families import attempt_each
from momentmap.studies.departures import across_economies
from momentmap.studies.moves import with_moves
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import Plan, study
from momentmap.studies.study import Study

Alternative = Model | Mapping[str, float]


@study
def misspecification(
    baseline: Estimate,
    alternatives: Mapping[Any, Alternative] | Draws,
    *,
    label: str = "alternative",
    targets: Mapping[str, Sequence[str]] | None = None,
    quantities: Sequence[str] | None = None,
    **options: Unpack[StudyOptions],
) -> Plan:
    """Estimate the baseline model on each alternative's moments. The columns `NAME_true` hold what it should find.

    Args:
        alternatives: By name or by the size of the departure: a model with the same parameters, which is solved at the
            baseline estimate, or its moments. Those may include true values of parameters and outcomes.
            Or the `Draws` of a wider model, each an economy, whose further parameters are zero in the baseline.
        label: What to call the column of the alternatives' names.
        targets: With draws: the sets of moments to compare, by name; by default the baseline's. `*` matches any text.
        quantities: With draws: the estimates whose errors are summed up; by default the outcomes, or the parameters.
    """
    estimator = estimator_for(baseline, options)
    require_measured(moments := estimator.moments())
    if isinstance(alternatives, Draws):
        return across_economies(estimator, alternatives, targets, quantities)
    if not isinstance(alternatives, Mapping) or not all(map(_is_alternative, alternatives.values())):
        raise MomentmapError(
            "Give the alternatives by name, each a Model or a dict of its moments, as in {'costly': model}; or give "
            "the Draws of a wider model."
        )
    if targets or quantities:
        raise MomentmapError("targets and quantities go with draws of economies. Give draws, or leave them out.")
    solved = _solved(baseline.parameters, list(alternatives.values()), estimator.setting.workers)
    cases = [
        Case({label: name}, posed(_problem, moments, each)) for name, each in zip(alternatives, solved, strict=True)
    ]
    known = [{canonical(name): value for name, value in attempt.values.items()} for attempt in solved]
    truths = {f"{name}_true": [values.get(canonical(name), np.nan) for values in known] for name in baseline.estimated}
    names = pd.Series([f"{name:.4g}" if isinstance(name, float) else str(name) for name in alternatives])

    def judged(found: Study) -> Study:
        found = replace(found, table=found.table.assign(**truths))
        return with_moves(found, baseline, f"{label} = " + names, noiseless=True)

    return tabulated("misspecification", estimator, cases).then(judged)


def require_measured(moments: Moments[Any]) -> None:
    if not moments.are_measured:
        raise Inapplicable("it needs rows of data, and not another model's moments. Use monte_carlo with alternatives.")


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


def _problem(moments: Moments[Any], attempt: Attempt) -> Any:
    if attempt.failure:
        raise MomentmapError(f"The alternative has no moments: {attempt.failure}.")
    values = list(attempt.values.values())
    places = locate(moments.targets, list(attempt.values), "moment", "the alternative")
    return moments.moved(dict(zip(moments.targets, [values[place] for place in places], strict=True)), of_model=True)
