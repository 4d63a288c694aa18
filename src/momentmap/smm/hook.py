"""How a study estimates again by simulated moments: each row is a `Problem`, and all are searched on one map."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.core.targets import Targets
from momentmap.inference.hook import (
    Batch,
    Estimated,
    Estimator,
    Profiles,
    Request,
    Resamples,
    Samples,
    Setting,
    Variant,
    posed,
)
from momentmap.inference.profiling.sets import LEVEL
from momentmap.inference.result import Estimate
from momentmap.moments import Panel, Recipe
from momentmap.smm.approximate import approximate
from momentmap.smm.match import match_of
from momentmap.smm.overlap import as_parts, with_clusters_of
from momentmap.smm.predictions import MatchPredictor
from momentmap.smm.problem import Problem
from momentmap.smm.profiling.aiming import problems_at_ends
from momentmap.smm.profiling.sets import confidence_sets, refined_sets
from momentmap.smm.rows import budget_of, estimate_rows
from momentmap.smm.targeted import TargetedMoments
from momentmap.smm.versions import Version, estimated, version_of

SAME = 0.01  # standard errors, by which a panel's moments may differ from the targets that it is said to give


class MatchEstimator(Estimator[Problem]):
    def __init__(self, baseline: Estimate, setting: Setting) -> None:
        match = match_of(baseline, "A study")
        setting = replace(setting, model=setting.model or match.model)
        super().__init__(baseline, setting)
        self._problem, self._surrogate = match.problem, match.surrogate
        budget_of(self._surrogate, setting)

    def itself(self) -> Problem:
        return self._problem

    def moments(self) -> TargetedMoments:
        return TargetedMoments(self._problem, has_spread_draws=self.baseline.method != "exact")

    def on_samples(self, samples: Mapping[str, Targets | Panel]) -> Samples[Problem]:
        """Each has its own covariance. The table `targets` has their moments."""
        whole = own = self._problem.targets
        recipe = None if all(isinstance(sample, Targets) for sample in samples.values()) else self._recipe()

        def measured(sample: Any) -> Targets:
            return (sample if recipe is None or isinstance(sample, Targets) else recipe.targets(sample)).targeting(
                own.targeted
            )

        found = {name: posed(measured, sample) for name, sample in samples.items()}
        usable = {name: targets for name, targets in found.items() if isinstance(targets, Targets)}
        if self.setting.panel is not None and self._has_recipe and whole.shares is None:
            whole = with_clusters_of(self._recipe().targets(self.setting.panel), whole)
        whole, parts = as_parts(whole, list(usable.values()))
        found |= zip(usable, parts, strict=True)
        frames = [
            targets.to_frame().assign(sample=name, observations=targets.observations or np.nan)
            for name, targets in usable.items()
        ]
        return Samples(
            [each if isinstance(each, str) else posed(self._problem.retargeted, each) for each in found.values()],
            None if whole is own else self._problem.retargeted(whole),
            {"targets": pd.concat(frames, ignore_index=True)} if frames else {},
        )

    def on_resamples(self, rounds: int, seed: int, parametric: bool, given: pd.DataFrame | None) -> Resamples[Problem]:
        """Every round keeps the baseline's weights."""
        problem, targeted = self._problem, self._problem.targets.targeted
        if given is None and self.setting.panel is not None and not parametric:
            given = self._resampled_panel(rounds, seed)
        if given is not None:
            columns = locate(targeted, list(given.columns), "moment", "the resampled moments")
            # Resampling the data leaves out the simulation's share of the noise.
            centres, share = given.iloc[:, columns].to_numpy(dtype=float), 1 - 1 / problem.simulation_factor
        elif problem.covariance is not None:
            centres, share = np.tile(problem.focus.target, (rounds, 1)), 1.0
        else:
            raise MomentmapError("The bootstrap needs resampled moments, or targets with a covariance. Give one.")
        noise = np.sqrt(share) * np.random.default_rng(seed).standard_normal(centres.shape) @ problem.noise_factor.T
        moments = self.moments()
        source = "drawn from the targets' covariance" if given is None else "measured on resampled data"
        return Resamples(
            [posed(moments.moved, dict(zip(targeted, values, strict=True))) for values in centres + noise],
            f"The moments were {source}. The intervals leave out approximation error.",
        )

    def on_variant(self, variant: Variant) -> Any:
        return version_of(self._problem, variant, self.setting.model)

    def estimate_all(self, requests: Sequence[Request[Problem]], aims: Callable[[], Sequence[Problem]]) -> Batch:
        shared = [row for row, request in enumerate(requests) if not isinstance(request.problem, Version)]
        if len(shared) == len(requests):
            return estimate_rows(requests, self._surrogate, self.setting, aims)
        batch, places = Batch([].__getitem__, learned=self._surrogate), {row: at for at, row in enumerate(shared)}
        if shared or aims():
            batch = estimate_rows([requests[row] for row in shared], self._surrogate, self.setting, aims)

        def each(row: int) -> Estimated:
            version: Any = requests[row].problem
            return batch.estimated(places[row]) if row in places else estimated(self.baseline, version)

        return batch._replace(estimated=each, is_solving=True)

    def predictor(self) -> MatchPredictor:
        return MatchPredictor(self.baseline, self.setting.model)

    def profile_aims(self, names: Sequence[str]) -> list[Problem]:
        return problems_at_ends(self.baseline, names)

    def profiles(self, names: Sequence[str], batch: Batch) -> Profiles:
        centre = (
            approximate(self._problem, batch.learned) if batch.solves and not self.baseline.is_exact else self.baseline
        )
        sets = confidence_sets(centre, names, batch.learned)
        if self.setting.refine not in ("none", 0):
            centre, sets = refined_sets(centre, sets, self.setting)
        if any(found.kind == LEVEL for found in sets):
            return Profiles(centre, sets)
        return Profiles(centre, sets, ("There are no robust sets, which need the inverse of the targets' covariance.",))

    @property
    def _has_recipe(self) -> bool:
        return isinstance(self.setting.recipe or getattr(self.setting.model, "recipe", None), Recipe)

    def _recipe(self) -> Recipe:
        if not self._has_recipe:
            raise MomentmapError("A panel has to be measured. Give the study a recipe, or a model that has one.")
        return self.setting.recipe or self.setting.model.recipe

    def _resampled_panel(self, rounds: int, seed: int) -> pd.DataFrame:
        recipe, targets = self._recipe(), self._problem.targets
        measured = recipe.targets(self.setting.panel)
        values = measured.values[measured.positions(targets.targeted)]
        if not np.linalg.norm(self._problem.noise_root @ (values - self._problem.focus.target)) < SAME:
            raise MomentmapError(
                "The panel does not give the baseline's targets, so its resamples say nothing of them. Give the panel "
                "and the recipe that they were measured with, or leave panel out."
            )
        return recipe.resampled(self.setting.panel, rounds, seed)
