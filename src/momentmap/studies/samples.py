"""The estimate on other samples: parts of the data, and resamples of it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Unpack, cast

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.targets import Targets
from momentmap.direct.solution import is_direct
from momentmap.inference.result import Estimate
from momentmap.moments import Panel, Recipe
from momentmap.studies.direct.samples import on_parts, on_resamples
from momentmap.studies.moves import with_moves
from momentmap.studies.overlap import as_parts, with_clusters_of
from momentmap.studies.percentiles import with_percentiles
from momentmap.studies.rows import StudyOptions, case, require_estimate, require_rows, run_cases
from momentmap.studies.study import Study


def splits(
    baseline: Estimate,
    samples: Mapping[str, Targets | Panel],
    recipe: Recipe | None = None,
    *,
    whole: Panel | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Estimate on each sample, with its own covariance. `details["targets"]` has each sample's moments.

    Args:
        samples: By name, targets as from `read_samples`, or panels as from `Panel.split` and `rolling_windows`.
        recipe: How to measure a panel. A likelihood or conditions need none, and take only panels.
        whole: The panel behind the baseline's targets, if those were read from a file. It shows what each sample
            shares with them.
    """
    if is_direct(baseline):
        study = on_parts(baseline, samples, options)
    else:
        study = _on_targets(baseline, samples, recipe, whole, options)
    return with_moves(study, baseline, "the sample " + study.table["sample"])


def _on_targets(
    baseline: Estimate,
    samples: Mapping[str, Targets | Panel],
    recipe: Recipe | None,
    panel: Panel | None,
    options: StudyOptions,
) -> Study:
    require_estimate(baseline, "splits")
    if recipe is None and not all(isinstance(sample, Targets) for sample in samples.values()):
        raise MomentmapError("A sample that is a panel has to be measured. Give the study a recipe.")

    def measured(sample: Targets | Panel) -> Targets:
        targets = sample if isinstance(sample, Targets) else cast(Recipe, recipe).targets(sample)
        return targets.targeting(baseline.problem.targets.targeted)

    cases = [case({"sample": str(name)}, partial(measured, sample)) for name, sample in samples.items()]
    places = [place for place, each in enumerate(cases) if isinstance(each.targets, Targets)]
    whole = baseline.problem.targets
    if panel is not None and recipe is not None and whole.shares is None:
        whole = with_clusters_of(recipe.targets(panel), whole)
    whole, parts = as_parts(whole, [cast(Targets, cases[place].targets) for place in places])
    for place, part in zip(places, parts, strict=True):
        cases[place] = cases[place]._replace(targets=part)
    study = run_cases("splits", baseline, cases, options, None if whole is baseline.problem.targets else whole)
    frames = [
        targets.to_frame().assign(**labels, observations=targets.observations or np.nan)
        for labels, targets in cases
        if isinstance(targets, Targets)
    ]
    details = {"targets": pd.concat(frames, ignore_index=True)} if frames else {}
    return replace(study, details=details)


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


def bootstrap(
    baseline: Estimate,
    resampled: pd.DataFrame | None = None,
    *,
    rounds: int = 200,
    seed: int = 0,
    parametric: bool = False,
    **options: Unpack[StudyOptions],
) -> Study:
    """Estimate on resampled data. `details["intervals"]` has percentile intervals, and p-values for a value of zero.

    Simulated moments keep the baseline's weights. A direct model resamples its panel's clusters, or blocks of periods.

    Args:
        resampled: For simulated moments, a row of them for each round, as from `Recipe.resampled`. Without it, `rounds`
            of them are drawn from the normal distribution with the targets' covariance.
        parametric: Draw the data from the estimated model, or the moments from that normal distribution.
    """
    if resampled is not None and (parametric or is_direct(baseline)):
        raise MomentmapError("This bootstrap draws its own rounds. Leave out the resampled moments.")
    if is_direct(baseline):
        return on_resamples(baseline, rounds, seed, parametric, options)
    require_estimate(baseline, "bootstrap")
    targets = baseline.problem.targets
    cases = [
        case({"round": number}, partial(targets.with_values, dict(zip(targets.targeted, values, strict=True))))
        for number, values in enumerate(_resamples(baseline, resampled, rounds, seed))
    ]
    study = run_cases("bootstrap", baseline, cases, options)
    source = "drawn from the targets' covariance" if resampled is None else "measured on resampled data"
    return with_percentiles(study, f"The moments were {source}. The intervals leave out approximation error.")


def _resamples(baseline: Estimate, resampled: pd.DataFrame | None, rounds: int, seed: int) -> Array:
    problem = baseline.problem
    if resampled is None:
        if problem.covariance is None:
            raise MomentmapError("The bootstrap needs resampled moments, or targets with a covariance. Give one.")
        require_rows(rounds)
        centres, share = np.tile(problem.focus.target, (rounds, 1)), 1.0
    else:
        columns = locate(problem.targets.targeted, list(resampled.columns), "moment", "the resampled moments")
        # Resampling the data leaves out the simulation's share of the noise.
        centres, share = resampled.iloc[:, columns].to_numpy(dtype=float), 1 - 1 / problem.simulation_factor
    shocks = np.random.default_rng(seed).standard_normal(centres.shape)
    return centres + np.sqrt(share) * shocks @ problem.noise_factor.T
