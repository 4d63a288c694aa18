"""How the estimate moves as one target does, beside the two local stand-ins that papers usually show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.parameters import interval
from momentmap.inference.result import Estimate
from momentmap.studies.rows import Case, StudyOptions, require_estimate, require_rows, run_cases
from momentmap.studies.study import Study
from momentmap.surrogates.base import Anchor

TAIL = 0.02  # of the training set, beyond which a default range does not go
STATICS_STEP = 0.05  # of a parameter's range

Ranges = Mapping[str, tuple[float, float] | None]


def identification(
    baseline: Estimate,
    moments: Sequence[str] | Ranges | None = None,
    *,
    points: int = 21,
    **options: Unpack[StudyOptions],
) -> Study:
    """Estimate again as each targeted moment moves, and the others stay.

    The columns `NAME_linear` hold what the local sensitivity predicts. `details["statics"]` has the comparative
    statics: the surrogate's moments as one parameter moves, and the others stay.

    Args:
        moments: Those to move, perhaps each with its range. By default all, each by its spread over the training set.
        points: The number of values of each.
    """
    require_estimate(baseline, "identification")
    if points < 2:
        raise MomentmapError(f"points is {points}. Give at least 2.")
    targets = baseline.problem.targets
    ranges = _ranges(baseline, targets.targeted if moments is None else moments)
    require_rows(points * len(ranges))
    cases = [
        Case({"moment": name, "target": value}, targets.with_values({name: value}))
        for name, ends in ranges.items()
        for value in np.linspace(*ends, points).tolist()
    ]
    study = run_cases("identification", baseline, cases, options)

    centre = study.reference_estimate or baseline
    places = [targets.targeted.index(name) for name in study.table["moment"]]
    shifts = study.table["target"].to_numpy() - baseline.problem.focus.target[places]
    slopes = np.where(centre.linearisation.unidentified[:, None], np.nan, centre.linearisation.sensitivity)
    lines = {
        f"{name}_linear": study.reference[name] + slope[places] * shifts
        for name, slope in zip(study.estimated, slopes, strict=True)
    }
    data = pd.DataFrame({"moment": targets.targeted, "value": baseline.problem.focus.target})
    table = study.table.assign(**lines)
    details = {"statics": _statics(centre), "data": data}
    return replace(study, table=table, details=details, findings=tuple(_findings(table, baseline)))


def _ranges(baseline: Estimate, moments: Sequence[str] | Ranges) -> dict[str, tuple[float, float]]:
    problem, draws = baseline.problem, baseline.problem.training.usable
    given = (
        moments if isinstance(moments, Mapping) else dict.fromkeys([moments] if isinstance(moments, str) else moments)
    )
    places = locate(given, problem.targets.targeted, "targeted moment", "the identification study")
    ranges = {}
    for place, ends in zip(places, given.values(), strict=True):
        name, column, target = (
            problem.targets.targeted[place],
            problem.focus.columns[place],
            problem.focus.target[place],
        )
        low, high = np.quantile(draws.by_name[column], [TAIL, 1 - TAIL])
        spread = draws.spreads[column]
        usual = max(target - spread, min(low, target)), min(target + spread, max(high, target))
        ranges[name] = usual if ends is None else interval(name, ends)
    return ranges


def _statics(centre: Estimate) -> pd.DataFrame:
    problem, rows = centre.problem, []
    for place in np.flatnonzero(problem.free):
        ends = problem.focus.lower[place], problem.focus.upper[place]
        down, up = (_walk(centre, int(place), end) for end in ends)
        for point, values in [*down[::-1], (centre.point, centre.values), *up]:
            setting = problem.space.names[place], problem.theta(point)[place]
            rows += [
                (*setting, *pair) for pair in zip(problem.targets.targeted, values[problem.focus.columns], strict=True)
            ]
    return pd.DataFrame(rows, columns=["parameter", "parameter_value", "moment", "moment_value"])


def _walk(centre: Estimate, place: int, end: float) -> list[tuple[Array, Array]]:
    """Points and their moments along one axis. A local fit holds only nearby, so each step is fitted anew."""
    problem, anchor, path = centre.problem, Anchor(centre.point, centre.values), []
    steps = int(np.ceil(abs(end - centre.point[place]) / STATICS_STEP))
    for coordinate in np.linspace(centre.point[place], end, steps + 1)[1:]:
        point = centre.point.copy()
        point[place] = coordinate
        fit = centre.surrogate.fit(problem.training.usable, problem.focus, Anchor(point, anchor.values))
        anchor = Anchor(point, fit.map(point[None])[0][0])
        path.append((point, anchor.values))
    return path


def _findings(table: pd.DataFrame, baseline: Estimate) -> list[str]:
    widths = dict(zip(baseline.problem.space.names, baseline.problem.space.width, strict=True))
    names = [name for name in baseline.estimated if name in widths]
    findings = []
    for moment, every in table.groupby("moment", sort=False):
        if len(rows := every[every["trusted"]]) < 2:
            findings.append(f"Too few rows are trusted to say what {moment} moves.")
            continue
        left_out = f" That leaves out {len(every) - len(rows)} of {len(every)} rows, as untrusted." * (
            len(rows) < len(every)
        )
        most = max(names, key=lambda name: np.ptp(rows[name]) / widths[name])
        findings.append(
            f"As {moment} goes from {rows['target'].min():.3g} to {rows['target'].max():.3g}, {most} moves most: "
            f"between {rows[most].min():.3g} and {rows[most].max():.3g}.{left_out}"
        )
    return findings
