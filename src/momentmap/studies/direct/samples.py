"""A direct model on parts of its panel, on resamples of it, and on data that it simulates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.direct import Fit
from momentmap.direct.calling import as_panel
from momentmap.direct.estimator import described, estimate_of, refitted, round_seeds
from momentmap.direct.options import require_count
from momentmap.direct.resampling import Resample, resampled, simulated
from momentmap.direct.solution import DirectSolution
from momentmap.inference.result import Estimate
from momentmap.moments import Panel
from momentmap.studies.direct.rows import run_estimations
from momentmap.studies.percentiles import with_percentiles
from momentmap.studies.rows import MOST_ROWS, StudyOptions
from momentmap.studies.study import Study


def on_parts(baseline: Estimate, samples: Mapping[str, Any], options: StudyOptions) -> Study:
    """`details["samples"]` has each part's size."""
    panels = {str(name): as_panel(sample, f"The sample {name}") for name, sample in samples.items()}
    estimations = [({"sample": name}, partial(_on_part, baseline.fitted, panel)) for name, panel in panels.items()]
    sizes = [(name, len(panel), panel.codes("unit")[-1] + 1) for name, panel in panels.items()]
    details = {"samples": pd.DataFrame(sizes, columns=["sample", "rows", "units"])}
    return replace(run_estimations("splits", baseline, estimations, options), details=details)


def on_resamples(baseline: Estimate, rounds: int, seed: int, parametric: bool, options: StudyOptions) -> Study:
    """Every stage is estimated anew in each round."""
    fit = baseline.fitted
    require_count("rounds", rounds, 2, MOST_ROWS)
    require_count("seed", seed, 0, 2**63)
    if not (fit.is_regular or parametric):
        raise MomentmapError(
            "Resampling does not hold for an estimate on the edge of the support. Use the parametric bootstrap."
        )
    size = len(_drawn(fit, parametric, seed).panel)  # what keeps every round from being drawn is an error
    estimations = [
        ({"round": number}, partial(_on_round, fit, parametric, own))
        for number, own in enumerate(round_seeds(seed, rounds))
    ]
    source = f"simulated {size:,} rows from the estimate" if parametric else "resampled the data"
    study = run_estimations("bootstrap", baseline, estimations, options, compared=False)
    return with_percentiles(study, f"Each round {source}, and estimated every stage again.")


def _on_part(fit: Fit, panel: Panel) -> Estimate:
    return estimate_of(refitted(fit, panel))


def _drawn(fit: Fit, parametric: bool, seed: int) -> Resample:
    if parametric:
        return simulated(fit.problem, fit.parameters, seed)
    return resampled(fit.problem, np.random.default_rng(seed))


def _on_round(fit: Fit, parametric: bool, seed: int) -> Estimate:
    again = refitted(fit, *_drawn(fit, parametric, seed))
    if not again.converged:
        raise MomentmapError("The search did not converge.")
    return described(DirectSolution(again))
