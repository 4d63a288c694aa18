"""How the estimate moves as one target does, beside the two local stand-ins that papers usually show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.counts import require_count
from momentmap.core.names import locate
from momentmap.core.parameters import interval
from momentmap.inference.hook import Moments, posed
from momentmap.inference.result import Estimate
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import MOST_ROWS, Plan, require_rows, study
from momentmap.studies.study import Study

Ranges = Mapping[str, tuple[float, float] | None]


@study
def identification(
    baseline: Estimate,
    moments: Sequence[str] | Ranges | None = None,
    *,
    points: int = 21,
    **options: Unpack[StudyOptions],
) -> Plan:
    """Estimate again as each targeted moment moves, and the others stay.

    The columns `NAME_linear` hold what the local sensitivity predicts. `details["statics"]` has the comparative
    statics: the model's moments as one parameter moves, and the others stay.

    Args:
        moments: Those to move, perhaps each with its range. By default all, each by its spread over the training set;
            without one, and for a GMM condition, by three standard errors.
        points: The number of values of each.
    """
    estimator = estimator_for(baseline, options)
    matched = estimator.moments()
    require_count("points", points, 2, MOST_ROWS)
    ranges = _ranges(matched, list(matched.targets) if moments is None else moments)
    require_rows(points * len(ranges))
    cases = [
        Case({"moment": name, "target": value}, posed(matched.moved, matched.targets | {name: value}))
        for name, ends in ranges.items()
        for value in np.linspace(*ends, points).tolist()
    ]
    return tabulated("identification", estimator, cases).then(partial(_with_stand_ins, baseline, matched))


def _ranges(matched: Moments[Any], moments: Sequence[str] | Ranges) -> dict[str, tuple[float, float]]:
    names = [moments] if isinstance(moments, str) else moments
    given, targeted = moments if isinstance(moments, Mapping) else dict.fromkeys(names), list(matched.targets)
    spelled = [
        targeted[place] for place in locate(given, targeted, f"targeted {matched.noun}", "the identification study")
    ]
    return {
        name: matched.usual_range(name) if ends is None else interval(name, ends)
        for name, ends in zip(spelled, given.values(), strict=True)
    }


def _with_stand_ins(baseline: Estimate, matched: Moments[Any], study: Study) -> Study:
    centre, table, targets = study.reference_estimate or baseline, study.table, pd.Series(matched.targets)
    slopes = np.full((len(study.estimated), len(targets)), np.nan)
    if (local := centre.solution.first_order) is not None:
        slopes[~centre.unidentified] = local.sensitivity[~centre.unidentified]
    places = targets.index.get_indexer(table["moment"])
    shifts = table["target"].to_numpy() - targets.to_numpy()[places]
    lines = zip(study.estimated, slopes[:, places] * shifts, strict=True)
    table = table.assign(**{f"{name}_linear": study.reference[name] + line for name, line in lines})
    statics = [
        (parameter, value, *pair)
        for parameter, value, moments in matched.statics(centre)
        for pair in zip(matched.targets, moments, strict=True)
    ]
    details = {
        "statics": pd.DataFrame(statics, columns=["parameter", "parameter_value", "moment", "moment_value"]),
        "data": targets.rename_axis("moment").reset_index(name="value"),
    }
    return replace(study, table=table, details=details, findings=tuple(_findings(table, baseline.ranges)))


def _findings(table: pd.DataFrame, widths: Mapping[str, float]) -> list[str]:
    findings = []
    for moment, every in table.groupby("moment", sort=False):
        if len(rows := every[every["trusted"]]) < 2:
            findings.append(f"Too few rows are trusted to say what {moment} moves.")
            continue
        left_out = f" That leaves out {len(every) - len(rows)} of {len(every)} rows, as untrusted." * (
            len(rows) < len(every)
        )
        most = max(widths, key=lambda name: np.ptp(rows[name]) / widths[name])
        findings.append(
            f"As {moment} goes from {rows['target'].min():.3g} to {rows['target'].max():.3g}, {most} moves most: "
            f"between {rows[most].min():.3g} and {rows[most].max():.3g}.{left_out}"
        )
    return findings
