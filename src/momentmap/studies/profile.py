"""The objective along each parameter and outcome, minimised over the others, and the intervals that follow from it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from momentmap.core.names import listed, locate
from momentmap.core.results import brief
from momentmap.inference.hook import Batch, Estimator, Inapplicable, Row
from momentmap.inference.hypotheses import UNFINISHED, require_errors
from momentmap.inference.profiling.sets import LEVEL, RISE, ConfidenceSet
from momentmap.inference.profiling.tracing import End
from momentmap.inference.result import Estimate
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.runner import Plan, study
from momentmap.studies.study import Study, row_of

PREFIXES = {RISE: "", LEVEL: "robust_"}
# Of the Wald interval's half-width: an end so far from that one's is pointed out, and so far is a sign of weakness.
UNLIKE_WALD, IRREGULAR = 0.25, 0.5


@study
def profile(baseline: Estimate, *, quantities: Sequence[str] | None = None, **options: Unpack[StudyOptions]) -> Plan:
    """Minimise the objective with each parameter and outcome held at a range of values.

    `details["intervals"]` has two 95% sets. The profile interval is where the objective's rise above its minimum is
    under the 95% point of chi-squared(1), scaled for the weights, simulation noise and clusters. It respects bounds and
    curvature. The robust set, for SMM, is where the optimally weighted objective itself is under that of chi-squared
    with as many degrees of freedom as moments (Stock and Wright 2000). It holds however weak the identification is.

    Args:
        quantities: The free parameters and outcomes to follow; by default all.
    """
    estimator = estimator_for(baseline, options)
    require_errors(baseline, "The study profile")
    if np.isnan(baseline.solution.inverse_curvature).any():
        raise Inapplicable("it has no smooth objective to follow. Use the bootstrap.")
    wanted = [quantities] if isinstance(quantities, str) else quantities or baseline.estimated
    places = locate(wanted, baseline.estimated, "free parameter or outcome", "the profile")
    names = [baseline.estimated[place] for place in dict.fromkeys(places)]
    return Plan(estimator, partial(_traced, estimator, names), aims=partial(estimator.profile_aims, names))


def _traced(estimator: Estimator[Any], names: Sequence[str], batch: Batch) -> Study:
    with threadpool_limits(1):
        baseline, sets, notes = estimator.profiles(names, batch)
    table = pd.DataFrame([row for found in sets for row in _rows(found, baseline.estimated)])
    intervals = pd.DataFrame(
        [_interval(baseline, name, [each for each in sets if each.name == name]) for name in names]
    )
    identity = baseline.solution.identity
    return Study(
        "profile",
        table,
        ("parameter", "statistic_of", "value"),
        tuple(names),
        row_of(baseline) | {"error": ""},
        "the estimate",
        details={"intervals": intervals},
        findings=(*_findings(intervals, sets, table), *notes),
        problem=identity.problem,
        model=identity.model,
        model_solves=batch.solves,
        shown=intervals.filter(regex="^(parameter|estimate|trusted|(robust_)?(lower|upper)_95)$"),
    )


def _rows(found: ConfidenceSet, estimated: Sequence[str]) -> Iterator[Row]:
    floor = found.floor(found.landscape.centre.objective)
    for spot in found.spots:
        values = dict(zip(estimated, spot.values.tolist(), strict=True))
        yield {
            "parameter": found.name,
            "statistic_of": found.kind,
            "value": values[found.name],
            "statistic": (spot.objective - floor) / found.unit,
            "critical_value": found.critical,
            **{f"at_{name}": value for name, value in values.items()},
            "objective": spot.objective,
            "trusted": spot.trusted,
            "error": "",
        }


def _interval(baseline: Estimate, name: str, sets: Sequence[ConfidenceSet]) -> Row:
    limits, states = Row(), Row()
    for found in sets:
        prefix, values = PREFIXES[found.kind], [end.value for end in found.ends] or [np.nan] * 2
        limits |= {f"{prefix}lower_95": values[0], f"{prefix}upper_95": values[1]}
        spots = [end.spot for end in found.ends] or [found.landscape.centre]
        states[f"{prefix}trusted"] = baseline.converged and all(spot.trusted for spot in spots)
        states[f"{prefix}open"] = " and ".join(_sides(found, lambda end: end.is_open))
    value, margin = (baseline.parameters | baseline.outcomes)[name], baseline.margins[name]
    wald = {"estimate": value, "wald_lower_95": value - margin, "wald_upper_95": value + margin}
    return {"parameter": name} | limits | wald | states


def _sides(found: ConfidenceSet, holds: Callable[[End], bool]) -> list[str]:
    return [side for side, end in zip(("below", "above"), found.ends, strict=False) if holds(end)]


def _findings(intervals: pd.DataFrame, sets: Sequence[ConfidenceSet], table: pd.DataFrame) -> Iterator[str]:
    usual, irregular = [], []
    for row in intervals.itertuples():
        span = f"{brief(row.lower_95, 4)} to {brief(row.upper_95, 4)}" + ("" if row.trusted else " (untrusted)")
        below, above = row.wald_lower_95 - row.lower_95, row.upper_95 - row.wald_upper_95
        # A bound that cuts an interval short is no sign of weakness, unless both do.
        apart = max(below if row.open == "below" else abs(below), above if row.open == "above" else abs(above))
        margin, is_constant = row.wald_upper_95 - row.estimate, np.isclose(row.lower_95, row.upper_95, 1e-9, 0)
        if row.trusted and not is_constant and (" and " in row.open or apart > IRREGULAR * margin):
            irregular.append(row.parameter)
        if is_constant:
            yield f"{row.parameter} does not change with the free parameters."
        elif row.open:
            ends = [end for found in sets if (found.name, found.kind) == (row.parameter, RISE) for end in found.ends]
            others = listed(dict.fromkeys(name for end in ends for name in end.held_by))
            cause = f" A bound of {others} holds it back: widen that, or read the end as open." if others else ""
            yield f"{row.parameter}: {span}. Only the bounds limit it from {row.open}, and not the data.{cause}"
        elif apart > UNLIKE_WALD * margin or not row.trusted or np.isinf(apart):
            wald = f"{brief(row.wald_lower_95, 4)} to {brief(row.wald_upper_95, 4)}"
            yield f"{row.parameter}: {span}, where the standard error suggests {wald}."
        else:
            usual.append(row.parameter)
    if usual:
        yield f"The standard errors give about the same intervals for {listed(usual)}."
    if irregular:
        yield (
            f"The objective is far from a parabola in {listed(irregular)}, so a profile interval may cover less often "
            f"than 95%.{' The robust set holds its level.' * ('robust_lower_95' in intervals)}"
        )
    if split := dict.fromkeys(found.name for found in sets if any(end.has_gap for end in found.ends)):
        yield f"A set of {listed(split)} has separate pieces. The table gives the interval that holds them all."
    if table.loc[table["statistic_of"] == RISE, "statistic"].min() < -UNFINISHED:
        yield "Some rows fit better than the estimate, so it is not the minimum. Estimate again, from their values."
    levels = [found for found in sets if found.kind == LEVEL]
    if levels and not any(found.ends for found in levels):
        yield "The robust sets are empty: no parameters fit the moments, so the model is rejected."
