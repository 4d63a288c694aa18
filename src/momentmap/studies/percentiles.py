"""Percentile intervals from a bootstrap's rounds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from momentmap.core.results import brief
from momentmap.studies.study import Study


def with_percentiles(study: Study, preface: str) -> Study:
    """The study with the table `intervals`, and a finding for each after `preface`.

    Untrusted rounds stay in and are counted, since they tend to be the far ones, without which an interval is short.
    """
    names, rounds = list(study.estimated), study.table.dropna(subset="objective")
    errors = pd.Series({name: study.reference[f"{name}_std_error"] for name in names})
    centre = pd.Series({name: study.reference[name] for name in names}, dtype=float)
    intervals = pd.DataFrame(
        {
            "estimate": centre,
            "std_error": errors,
            "bootstrap_std_error": rounds[names].std(),
            "lower_95": rounds[names].quantile(0.025),
            "upper_95": rounds[names].quantile(0.975),
            # For a value of zero. In the rounds the estimate is the truth, so it is from there that they stray.
            "p_value": (1 + ((rounds[names] - centre).abs() >= centre.abs()).sum()) / (1 + len(rounds)),
        }
    )
    # Along a flat direction every search stays near its start, which is no sign of precision.
    intervals.loc[np.isinf(errors), ["bootstrap_std_error", "lower_95", "upper_95"]] = np.inf, -np.inf, np.inf
    intervals.loc[np.isinf(errors), "p_value"] = np.nan
    untrusted = int((~rounds["trusted"]).sum())
    mark = f" ({untrusted:,} of the {len(rounds):,} are untrusted)" if untrusted else ""
    findings = [
        f"{row.Index} is not identified, or rests on one cluster, so it has no interval."
        if np.isinf(row.std_error)
        else f"{row.Index}: 95% of rounds lie between {brief(row.lower_95, 4)} and {brief(row.upper_95, 4)}{mark}."
        for row in intervals.itertuples()
    ]
    if (held := rounds.filter(regex="_held_back$").notna().any(axis=1).mean()) > 0.025:
        findings.append(
            f"Warning: {held:.0%} of the rounds end on a bound or a constraint, where percentile intervals do not hold "
            "their level. Use the study profile."
        )
    details = study.details | {"intervals": intervals.rename_axis("parameter").reset_index()}
    return replace(study, details=details, findings=(preface, *findings))
