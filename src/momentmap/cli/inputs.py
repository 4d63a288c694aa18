"""The data, targets and weights that a config describes, each made when a command first needs them."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from momentmap.cli.config.schema import Config
from momentmap.cli.config.sources import (
    called,
    named,
    recipe_from,
    require_keys,
)
from momentmap.cli.model_inputs import ModelInputs
from momentmap.core.calibration import Calibration
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix
from momentmap.core.names import canonical, listed, locate
from momentmap.core.published import Published
from momentmap.core.targets import Targets
from momentmap.data import ScreenedPanel, read_matrix, read_targets
from momentmap.direct import DirectModel
from momentmap.direct.calling import sampled, simulated_note
from momentmap.direct.columns import require_columns
from momentmap.direct.options import WEIGHTS as CONDITION_WEIGHTS
from momentmap.inference.result import Estimate
from momentmap.moments import Recipe
from momentmap.moments.panel import cluster_roles
from momentmap.report.labels import Labels
from momentmap.report.records import Record, record_of
from momentmap.smm.loop.opening import made_up, start_of
from momentmap.smm.problem import WEIGHTS, Problem, Weights
from momentmap.smm.two_step import require_sizes


class Inputs(ModelInputs):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if config.data.path is None:  # a misspelt path must not pass for no path
            require_keys(named(config.data.source), "data", config.data.model_extra or {})

    @property
    def is_simulated(self) -> bool:
        """Whether the model's own sample stands in for data."""
        given = self.config.data.path or self.config.targets.path or (self.config.model.published and not self.direct)
        return not given and self._has_model and self.declared.sample is not None

    @property
    def has_panel(self) -> bool:
        return self.config.data.path is not None or self.is_simulated

    @property
    def direct_options(self) -> dict[str, Any]:
        settings = self.config.estimation
        shared = {"weights": self.weights, "fixed": settings.fixed, "bounds": settings.bounds}
        return (
            settings.arguments
            | shared
            | {"calibrated": settings.calibrated, "calibrated_covariance": self._of_constants}
        )

    @cached_property
    def calibration(self) -> Calibration:
        settings = self.config.estimation
        return Calibration.of(settings.calibrated, self._of_constants, self.space, settings.fixed)

    @cached_property
    def _of_constants(self) -> NamedMatrix | None:
        path = self.config.estimation.calibrated_covariance
        return None if path is None else read_matrix(path)

    @cached_property
    def rehearsal(self) -> Problem:
        """The estimation for checks: on made-up draws if the true ones are still to come, at most one solve away."""
        settings, targets = self.config.estimation, self.targets
        if self.has_simulated_weights:
            require_sizes(self.model, targets, settings.weight_samples)
        weights = "diagonal" if self.has_simulated_weights else self.weights  # those of the first step

        def on(draws: Draws) -> Problem:
            return Problem.of(draws, targets, weights, settings.fixed, settings.bounds, self.calibration)

        if self.will_simulate:
            blind = on(made_up(self.model, targets.names))
            start = blind.space.from_unit(blind.space.to_unit(blind.theta(start_of(blind, settings.start))))
            first = start if self.is_from_nothing else self.first_draw  # it will be solved anyway
            if names := tuple(self.model.definitions) or self._names_at(first):
                locate(self.config.targets.external or (), names, "moment of the model", "targets.external")
                return on(made_up(self.model, names))
            if self.is_from_nothing:
                return blind
        return on(self.training)

    @cached_property
    def data(self) -> ScreenedPanel:
        data = self.config.data
        if self.is_simulated:
            return self._simulated_data()
        if data.path is None:
            raise MomentmapError("This needs a panel. Set data.path, and choose its kind with data=NAME.")
        keys = {key: None if value == {} else value for key, value in (data.model_extra or {}).items()}
        read = called(named(data.source), "data", data.path, **keys, **data.options)
        self._say(read.summary())
        return read

    @cached_property
    def recipe(self) -> Recipe:
        if self.config.data.recipe:
            return recipe_from(self.config.data.recipe)
        if not self.can_solve or not isinstance(self.model.recipe, Recipe):
            raise MomentmapError("The model has no recipe to measure the panel with. Set data.recipe.moments.")
        return self.model.recipe

    @property
    def panel_options(self) -> dict[str, Any]:
        """The panel as a study takes it."""
        return {"panel": self.data.panel} | ({} if self.direct else {"recipe": self.recipe})

    @cached_property
    def measured(self) -> Targets:
        panel = self.data.panel
        if self._has_model:
            require_columns(panel, self.model.columns)
        return self.recipe.targets(panel, **self.config.data.arguments)

    @property
    def has_targets(self) -> bool:
        return any((self.config.targets.path, self.config.model.published)) or self.has_panel

    @property
    def comparison(self) -> Published | None:
        """The published estimates, if there are any and ours are on the same data."""
        is_own = self.config.targets.path or self.config.data.path
        return self.published if self.published and self.published.estimates and not is_own else None

    @cached_property
    def targets(self) -> Targets:
        settings = self.config.targets
        if settings.path is not None:
            targets = read_targets(settings.path, settings.covariance, **settings.options)
            errors = "a covariance" if settings.covariance else "standard errors"
            found = f"{len(targets.names)} moments, {'without' if targets.covariance is None else 'with'} {errors}"
            self._say("\n".join([f"Targets: {found}, from {settings.path}.", *map("Note: {}".format, targets.notes)]))
        elif settings.covariance is not None:
            raise MomentmapError("targets.covariance goes with a file of targets. Set targets.path too.")
        elif self.has_panel:
            targets = replace(self.measured, notes=(*self.data.notes, *self.measured.notes))
            usual = {canonical(name) for name in self.published.targets.targeted} if self.published else set()
            targets = targets.targeting([name for name in targets.names if canonical(name) in usual] or targets.names)
        elif self.published is not None:
            targets = self.published.targets
        else:
            raise MomentmapError(
                "There are no targets. Set targets.path to a file of moments, or data.path to a panel."
            )
        targets = replace(targets, observations=settings.observations or targets.observations)
        targets = replace(targets, clusters=settings.clusters or targets.clusters)
        targets = targets.with_curves(settings.curves) if settings.curves else targets
        targets = targets if settings.moments is None else targets.targeting(settings.moments)
        tested = [targets.names[place] for place in targets.positions(settings.external or ())]
        if matched := [name for name in tested if name in targets.targeted]:
            raise MomentmapError(
                f"targets.external names {listed(matched)}, which is targeted, and so no external check. Leave it out "
                "of one of targets.moments and targets.external."
            )
        return targets

    def record(self, estimate: Estimate) -> Record:
        return record_of(estimate, self.comparison, self.config.targets.external)

    def check_labels(self) -> None:
        """Those of a report on simulated moments, before its solves."""
        if (report := self.config.report).labels or report.symbols:
            draws, groups = self.rehearsal.training, self.config.studies.groups or ()
            Labels.of(report.labels, report.symbols, [*draws.space.names, *draws.names, *self.targets.curves, *groups])

    @property
    def has_simulated_weights(self) -> bool:
        """Whether the model's covariance takes the place of the data's, after a first step."""
        return canonical(self.config.estimation.weights) == "simulated" and self.direct is None

    @cached_property
    def weights(self) -> Weights:
        weights, published = self.config.estimation.weights, self.published
        is_own = self.config.targets.path or self.config.data.path
        if canonical(weights) == "optimal" and published and published.weights and not is_own:
            return published.weights
        if self.has_simulated_weights:
            return "optimal"
        is_file = canonical(weights) not in (*WEIGHTS, *CONDITION_WEIGHTS) and (
            Path(weights).suffix or Path(weights).exists()
        )
        return read_matrix(weights, names=self.config.targets.options.get("names")) if is_file else weights

    def read_files(self) -> None:
        """Read the user's targets or panel now, so that a fault or a misreading shows before any solve."""
        if self.config.targets.path is not None:
            self.targets  # noqa: B018
        elif self.config.data.path is not None:
            self.data  # noqa: B018

    def _simulated_data(self) -> ScreenedPanel:
        import pandas as pd

        model, seed = self.declared, self.config.estimation.arguments["seed"]
        if isinstance(model, DirectModel):
            panel, notes = model.drawn(self.config.theta, seed), list[str]()  # its estimate says so itself
        else:
            assert model.sample is not None
            theta = model.space.named(self.theta({}))
            # Not the model's own seed, or its simulation would meet the very same shocks.
            panel, notes = sampled(model.sample, theta, model.seed + 1 + seed), [simulated_note(theta)]
        keys = self.config.data.model_extra or {}
        if keys.get("cluster") or keys.get("serial_lags") is not None:
            roles = {keys.get("unit"): "unit", keys.get("time"): "time"}
            names = [roles.get(name, name) for name in cluster_roles(keys.get("cluster")).values()]
            panel = panel.clustered(names, serial_lags=keys.get("serial_lags"))
        counts = {"rows_dropped": 0, "rows_left": len(panel), "units_left": panel.codes("unit")[-1] + 1}
        return ScreenedPanel(panel, pd.DataFrame([{"screen": "simulated", **counts}]), tuple(notes))
