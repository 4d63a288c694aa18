"""How a study estimates a direct model again: each row is an exact estimation of its own, with nothing to share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.direct.calling import as_panel
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.copies import refitted
from momentmap.direct.estimator import described, estimate_of
from momentmap.direct.model import DirectModel
from momentmap.direct.predictions import DirectPredictor
from momentmap.direct.profiling import OnSurface
from momentmap.direct.resampling import Bootstrap
from momentmap.direct.solution import DirectSolution, direct_solution
from momentmap.direct.used_conditions import Estimation, UsedConditions
from momentmap.inference.hook import (
    Batch,
    Estimated,
    Estimator,
    Inapplicable,
    Profiles,
    Request,
    Resamples,
    Samples,
    Setting,
    Variant,
)
from momentmap.inference.profiling.sets import sets_by_rise, trails_of
from momentmap.inference.result import Estimate
from momentmap.moments import Panel


class DirectEstimator(Estimator[Estimation]):
    """The baseline holds its model and its panel. A study that names them must name the same."""

    def __init__(self, baseline: Estimate, setting: Setting) -> None:
        super().__init__(baseline, setting)
        self._solution = direct_solution(baseline, "A study")
        self._fit, self._problem = self._solution.fitted, self._solution.fitted.problem
        if setting.model is not None and not self._is_own_model(setting.model):
            raise MomentmapError(
                "model is not the baseline's. Leave it out; the study variants estimates other models."
            )
        if setting.panel is not None and not self._is_own_panel(as_panel(setting.panel, "panel")):
            raise MomentmapError("panel is not the baseline's. Leave it out; the study splits estimates on other data.")

    def itself(self) -> Estimation:
        return lambda: self.baseline

    def moments(self) -> UsedConditions:
        if not isinstance(self._fit, ConditionsFit):
            raise Inapplicable("it matches no moments or conditions. Use splits, variants or the bootstrap.")
        return UsedConditions(self._fit, self._solution.gaps)

    def on_samples(self, samples: Mapping[str, Any]) -> Samples[Estimation]:
        """The table `samples` has their sizes."""
        panels = {name: as_panel(sample, f"The sample {name}") for name, sample in samples.items()}
        sizes = [(name, len(panel), panel.codes("unit")[-1] + 1) for name, panel in panels.items()]
        details = {"samples": pd.DataFrame(sizes, columns=["sample", "rows", "units"])}
        return Samples([partial(self._on_panel, panel) for panel in panels.values()], None, details)

    def on_resamples(
        self, rounds: int, seed: int, parametric: bool, given: pd.DataFrame | None
    ) -> Resamples[Estimation]:
        if given is not None:
            raise MomentmapError("This bootstrap draws its own rounds. Leave out the resampled moments.")
        if not (self._fit.is_regular or parametric):
            raise MomentmapError(
                "Resampling does not hold for an estimate on the edge of the support. Use the parametric bootstrap."
            )
        bootstrap = Bootstrap(self._fit, self._fit.parameters if parametric else None)
        problems: list[Estimation | str] = [partial(_on_round, bootstrap, own) for own in bootstrap.seeds(rounds, seed)]
        source = "resampled the data"
        if parametric:
            source = f"simulated {len(bootstrap.drawn(seed).panel):,} rows from the estimate"
        return Resamples(problems, f"Each round {source}, and estimated every stage again.")

    def on_variant(self, variant: Variant) -> Estimation:
        if variant.model is None and variant.weights is None and not variant.fixed:
            return self.itself()
        model, options = self._problem.model if variant.model is None else variant.model, self._problem.options
        if not isinstance(model, DirectModel):
            raise MomentmapError(f"A variant is a {type(model).__name__}. Give a Likelihood or the like.")
        if different := set(model.parameters) ^ set(self.baseline.parameters):
            raise MomentmapError(
                f"A variant and the baseline differ in their parameters: {listed(sorted(different))}. To compare such "
                "models, use the likelihood-ratio or the Vuong test."
            )
        space, calibration = model.space, self._problem.calibration
        held = {space.names[place]: value for place, value in space.positioned(options.fixed).items()}
        held |= {space.names[place]: value for place, value in space.positioned(variant.fixed).items()}
        errors = zip(calibration.values.items(), calibration.std_errors.tolist(), strict=True)
        calibrated = {name: (held.pop(name, value), error) for (name, value), error in errors}
        weights = options.weights if variant.weights is None else variant.weights
        options = replace(options, fixed=held, calibrated=calibrated, weights=weights)
        return lambda: estimate_of(model.fit(self._problem.panel, options))

    def estimate_all(self, requests: Sequence[Request[Estimation]], aims: Callable[[], Sequence[Estimation]]) -> Batch:
        return Batch(lambda row: Estimated(requests[row].problem()))

    def predictor(self) -> DirectPredictor:
        return DirectPredictor(self._solution)

    def profiles(self, names: Sequence[str], batch: Batch) -> Profiles:
        trails = trails_of(self.baseline, OnSurface(self._solution), names)
        return Profiles(self.baseline, sets_by_rise(trails, self.baseline))

    def _on_panel(self, panel: Panel) -> Estimate:
        return estimate_of(refitted(self._fit, panel))

    def _is_own_model(self, model: object) -> bool:
        own = self._problem.model
        return model is own or (
            isinstance(model, DirectModel)
            and model.widened(self._problem.options.bounds).fingerprint() == own.fingerprint()
        )

    def _is_own_panel(self, panel: Panel) -> bool:
        own = self._problem.panel
        return all(name in panel and np.array_equal(panel[name], own[name], equal_nan=True) for name in own.columns)


def _on_round(bootstrap: Bootstrap, seed: int) -> Estimate:
    """Without errors that would take a bootstrap of their own."""
    return described(DirectSolution(bootstrap.round(seed)))
