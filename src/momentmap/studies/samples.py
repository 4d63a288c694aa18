"""The estimate on other samples: parts of the data, and resamples of it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.targets import Targets
from momentmap.inference.influence import CALIBRATION
from momentmap.inference.result import Estimate
from momentmap.moments import Panel, Recipe
from momentmap.studies.moves import with_moves
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.percentiles import with_percentiles
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import MOST_ROWS, Plan, study
from momentmap.studies.study import Study


@study
def splits(
    baseline: Estimate,
    samples: Mapping[str, Targets | Panel],
    recipe: Recipe | None = None,
    *,
    whole: Panel | None = None,
    **options: Any,
) -> Plan:
    """Estimate on each sample, with its own covariance. `details["targets"]` has each sample's moments.

    Args:
        samples: By name, targets as from `read_samples`, or panels as from `Panel.split` and `rolling_windows`.
            A likelihood or conditions take only panels.
        recipe: How to measure a panel; by default as the study's `model` does.
        whole: Another name for the option `panel`.
    """
    estimator = estimator_for(baseline, {"recipe": recipe, "panel": whole, **options})
    if not isinstance(samples, Mapping):
        raise MomentmapError("Give each sample a name, as in {'early': panel}.")
    names = [str(name) for name in samples]
    problems, reference, details = estimator.on_samples(dict(zip(names, samples.values(), strict=True)))
    cases = [Case({"sample": name}, problem) for name, problem in zip(names, problems, strict=True)]
    plan = tabulated("splits", estimator, cases, reference=reference).then(partial(replace, details=details))
    return plan.then(lambda found: with_moves(found, baseline, "the sample " + found.table["sample"]))


def rolling_windows(panel: Panel, *, before: int = 5, after: int = 4) -> dict[str, Panel]:
    """For each period t whose window lies within the panel, the rows from t - `before` to t + `after`."""
    first, last = int(panel.time.min()), int(panel.time.max())
    if before < 0 or after < 0 or before + after > last - first:
        raise MomentmapError(
            f"No window from {before} periods before to {after} after fits between {first} and {last}. Shorten it."
        )
    centres = [period for period in np.unique(panel.time) if first + before <= period <= last - after]
    return {
        str(centre): panel.where((panel.time >= centre - before) & (panel.time <= centre + after)) for centre in centres
    }


@study
def bootstrap(
    baseline: Estimate,
    resampled: pd.DataFrame | None = None,
    *,
    rounds: int = 200,
    seed: int = 0,
    parametric: bool = False,
    **options: Unpack[StudyOptions],
) -> Plan:
    """Estimate on resampled data. `details["intervals"]` has percentile intervals, and p-values for a value of zero.

    Simulated moments keep the baseline's weights. A direct model resamples its panel's clusters, or blocks of periods.

    Args:
        resampled: For simulated moments, a row of them for each round, as from `Recipe.resampled`. Without it, `rounds`
            of them are measured on resamples of `panel`, or else drawn with the targets' covariance.
        parametric: Draw the data from the estimated model, or the moments from their normal distribution.
    """
    estimator = estimator_for(baseline, options)
    require_count("rounds", rounds, 2, MOST_ROWS)
    require_count("seed", seed, 0, 2**63)
    if resampled is not None and parametric:
        raise MomentmapError("This bootstrap draws its own rounds. Leave out the resampled moments.")
    problems, account = estimator.on_resamples(rounds, seed, parametric, resampled)
    cases = [Case({"round": number}, problem) for number, problem in enumerate(problems)]
    plan = tabulated("bootstrap", estimator, cases, are_rounds=True)
    if baseline.solution.calibrated:
        plan = plan.then(partial(_with_constants_redrawn, baseline, seed))
        account += " Each round is then moved by a draw of the calibrated values' errors, to first order."
    return plan.then(partial(with_percentiles, preface=account))


def _with_constants_redrawn(baseline: Estimate, seed: int, found: Study) -> Study:
    names, table = list(baseline.estimated), found.table.copy()
    covariance, rng = baseline.influence.covariance(CALIBRATION), np.random.default_rng([seed, 1])
    table[names] += rng.multivariate_normal(np.zeros(len(names)), np.nan_to_num(covariance), len(table), "ignore")
    for name, limits in baseline.bounds.items():
        table[name] = table[name].clip(*limits)
    return replace(found, table=table)
