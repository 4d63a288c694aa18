"""The model, draws and data that a config describes, each made when a command first needs it."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from momentmap.cli.config.schema import Config
from momentmap.cli.config.sources import (
    TABLE,
    called,
    declared_model,
    model_from,
    named,
    of_simulated_moments,
    recipe_from,
    require_keys,
)
from momentmap.cli.location import root
from momentmap.cli.progress import Bar
from momentmap.core.arrays import Array
from momentmap.core.calibration import Calibration
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import NamedMatrix
from momentmap.core.model import Model
from momentmap.core.names import canonical, listed, locate
from momentmap.core.notices import notify
from momentmap.core.parameters import ParameterSpace
from momentmap.core.published import Published
from momentmap.core.targets import Targets
from momentmap.data import ScreenedPanel, read_draws, read_matrix, read_targets
from momentmap.direct import DirectModel
from momentmap.direct.calling import sampled, simulated_note
from momentmap.direct.columns import require_columns
from momentmap.direct.options import WEIGHTS as CONDITION_WEIGHTS
from momentmap.inference.result import Estimate
from momentmap.moments import Recipe
from momentmap.moments.panel import cluster_roles
from momentmap.report.labels import Labels
from momentmap.report.records import Record, record_of
from momentmap.smm.problem import WEIGHTS, Problem, Weights
from momentmap.smm.two_step import require_sizes
from momentmap.solving import Solver
from momentmap.solving.provenance import disagreement, has_other_hash
from momentmap.training.design import halton_points, halton_within
from momentmap.training.simulate import simulate, simulate_validation
from momentmap.training.storage import is_stored, load_draws

_MADE_UP_DRAWS = 10


class Inputs:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.says_what_it_reads = True
        if config.data.path is None:  # a misspelt path must not pass for no path
            require_keys(named(config.data.source), "data", config.data.model_extra or {})

    @property
    def can_solve(self) -> bool:
        """False for a table of draws."""
        return self.config.model.source != TABLE

    @cached_property
    def declared(self) -> Model | DirectModel:
        return declared_model(self.config.model, cache=self.cache)

    @property
    def cache(self) -> Path | None:
        return None if self.config.cache is None else root() / Path(self.config.cache).expanduser()

    @cached_property
    def model(self) -> Model:
        """As it is trained and estimated."""
        return self.stated_model(self._training_keys)

    def stated_model(self, changes: Mapping[str, Any] | None = None) -> Model:
        """In the parameters that `theta` names, with some of its keys changed."""
        return model_from(self.config.model, changes, self.cache) if changes else of_simulated_moments(self.declared)

    @cached_property
    def _training_keys(self) -> Mapping[str, Any]:
        """`training.model`, unless the run needs a parameter, or a value of one, that those keys take away."""
        if not (keys := self.config.training.model):
            return {}
        space, path, estimation = self.stated_model(keys).space, self._training_file, self.config.estimation
        try:
            for side in (0, 1):
                space.positioned({name: pair[side] for name, pair in estimation.bounds.items()})
            space.positioned(estimation.fixed | {name: np.ravel(it)[0] for name, it in estimation.calibrated.items()})
            applies = path is None or (is_stored(path) and load_draws(path).space.names == space.names)
        except MomentmapError:
            applies = False
        # A counterfactual must hold the model's own parameters fixed.
        if applies and not self.config.studies.model_dump().get("counterfactual", {}).get("parameter"):
            return keys
        notify("training.model is not applied, since this run needs the parameters that it would replace.")
        return {}

    @property
    def _training_file(self) -> Path | None:
        return None if self.config.training.path is None else _file_of_draws(self.config.training.path)

    @property
    def direct(self) -> DirectModel | None:
        """The model, if it is estimated on a panel's rows."""
        return self.declared if self._has_model and isinstance(self.declared, DirectModel) else None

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

    def model_with(self, changes: Mapping[str, Any]) -> Model:
        """The model with some of its keys changed."""
        return self.stated_model({**self._training_keys, **changes}) if changes else self.model

    def true_model(self, precise: bool = False) -> Model:
        return self.model_with(self.config.model.precise if precise else {})

    @property
    def will_simulate(self) -> bool:
        """Whether the training set is still to be solved for, so that a mistake had better be found first."""
        return self.can_solve and self.config.training.path is None and "training" not in vars(self)

    @property
    def space(self) -> ParameterSpace:
        return self.model.space if self.will_simulate else self.training.space

    @property
    def constraints(self) -> Sequence[str]:
        return (
            self.model.constraints if self.can_solve else (self.config.model.model_extra or {}).get("constraints", ())
        )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Those of the model as it is estimated, with its first stage."""
        return (self.direct.whole_space if self.direct else self.model.space).names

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
            on(self._made_up(targets.names))
            if names := tuple(self.model.definitions) or self._first_names():
                locate(self.config.targets.external or (), names, "moment of the model", "targets.external")
                return on(self._made_up(names))
        return on(self.training)

    def _made_up(self, moments: Sequence[str]) -> Draws:
        model, outcomes = self.model, {canonical(name) for name in self.model.outcomes}
        names = (*(name for name in moments if canonical(name) not in outcomes), *model.outcomes)
        theta = model.space.from_unit(halton_points(len(model.space), _MADE_UP_DRAWS, 0))
        values = np.random.default_rng(0).random((_MADE_UP_DRAWS, len(names)))
        return Draws(model.space, theta, names, values, np.full(_MADE_UP_DRAWS, "", object), tuple(model.outcomes))

    @property
    def first_draw(self) -> Array:
        """Of the training set, so that a solve there is not wasted, unless that includes earlier draws."""
        space = self.model.space
        return space.from_unit(halton_within(space, 1, self.config.training.seed))[0]

    def _first_names(self) -> tuple[str, ...]:
        """The model's moments; none if it fails at the first draw."""
        return tuple(Solver(self.model, self.config.workers).attempts(self.first_draw[None])[0].values)

    @cached_property
    def published(self) -> Published | None:
        return named(self.config.model.published) if self.config.model.published else None

    def theta(self, defaults: Mapping[str, float]) -> Array:
        """Each parameter from `theta`, or else `defaults`, the published estimate or the middle of its bounds."""
        model = self.stated_model()
        space, usual = model.space, self.published.estimates if self.published else model.truth
        theta = space.vector({name: usual.get(name, (low + high) / 2) for name, (low, high) in space.bounds.items()})
        for position, value in (space.positioned(defaults) | space.positioned(self.config.theta)).items():
            theta[position] = value
        return theta

    @cached_property
    def training(self) -> Draws:
        settings = self.config.training
        if self._training_file is not None:
            return self._read(self._training_file)
        if not self.can_solve:
            raise MomentmapError(
                "model=table needs its draws. Set training.path; `momentmap design` starts such a file."
            )
        earlier: dict[str, Any] = {"include": self.included, "nested_at": settings.nested_at}
        return simulate(self.model, settings.size, progress=Bar("Training set"), **earlier, **self._simulation)

    @cached_property
    def included(self) -> list[Draws]:
        """The sets of `training.include`, as they were stored."""
        paths = self.config.training.include
        return [load_draws(_file_of_draws(path)) for path in ([paths] if isinstance(paths, str) else paths)]

    @cached_property
    def validation_draws(self) -> Draws | None:
        """None if training draws are to be held out."""
        settings = self.config.training
        if settings.validation_path is not None:
            return self._read(Path(settings.validation_path).expanduser())
        if settings.path is not None:
            beside = Path(settings.path).expanduser() / "validation.parquet"
            return load_draws(beside) if beside.is_file() else None
        if not self.can_solve or not settings.validation_size:
            return None
        return simulate_validation(
            self.model, settings.validation_size, progress=Bar("Validation set"), **self._simulation
        )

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

    def economies(self, model: Model, size: int) -> Draws:
        """Draws of another model, on a design other than the training set's."""
        options: dict[str, Any] = self._simulation | {"seed": self.config.training.seed + 1}
        return simulate(model, size, progress=Bar("Economies"), **options)

    @property
    def _has_model(self) -> bool:
        return self.config.model.source not in (None, TABLE)

    @property
    def _simulation(self) -> dict[str, Any]:
        return {"seed": self.config.training.seed, "workers": self.config.workers}

    def read_files(self) -> None:
        """Read the user's targets or panel now, so that a fault or a misreading shows before any solve."""
        if self.config.targets.path is not None:
            self.targets  # noqa: B018
        elif self.config.data.path is not None:
            self.data  # noqa: B018

    def _say(self, understood: str) -> None:
        if self.says_what_it_reads:
            print(understood, file=sys.stderr, flush=True)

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

    def _read(self, path: Path) -> Draws:
        settings = self.config.model
        if is_stored(path):
            draws = load_draws(path).within(self.constraints)
            return self._vetted(draws, path) if self.can_solve else draws
        parameters, keys = settings.parameters or [], settings.model_extra or {}
        if self.can_solve:
            parameters = dict(self.model.parameters)
            keys = {
                name: getattr(self.model, name) for name in ("constraints", "outcomes", "plausible", "observations")
            }
        draws = called(read_draws, "model", path, parameters, **keys | settings.options)
        self._say(f"{path}: {draws.summary()}\nMoments: {listed(draws.moments)}.")
        return draws

    def _vetted(self, draws: Draws, path: Path) -> Draws:
        """A stored set may be used on purpose with another model, so a doubt goes with it into every result."""
        remedy = "Leave out training.path to simulate this one."
        try:
            if found := disagreement(draws, self.model):
                doubt = f"The draws in {path} were simulated with other code or data than this model: {found}. {remedy}"
                notify(f"Warning: {doubt}")
                return replace(draws, doubts=(doubt,))
            if has_other_hash(draws, self.model):
                notify(f"Warning: {path} was simulated with other code or settings than this model. {remedy}")
        except MomentmapError as error:
            notify(f"Warning: {path} could not be checked against the model. {error}")
        return draws


def _file_of_draws(place: str) -> Path:
    path = Path(place).expanduser()
    return path / "training.parquet" if path.is_dir() else path
