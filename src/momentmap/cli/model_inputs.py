"""The model and the draws that a config describes, each made when a command first needs it."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from momentmap.cli.config.schema import SIZE, Config
from momentmap.cli.config.sources import (
    TABLE,
    called,
    declared_model,
    model_from,
    named,
    of_simulated_moments,
)
from momentmap.cli.location import root
from momentmap.cli.progress import Bar
from momentmap.core.arrays import Array
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.core.notices import notify
from momentmap.core.parameters import ParameterSpace
from momentmap.core.published import Published
from momentmap.data import read_draws
from momentmap.direct import DirectModel
from momentmap.solving import Solver
from momentmap.solving.provenance import disagreement, has_other_hash
from momentmap.training.design import halton_within
from momentmap.training.simulate import simulate, simulate_validation
from momentmap.training.storage import is_stored, load_draws


class ModelInputs:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.says_what_it_reads = True

    @property
    def can_solve(self) -> bool:
        """False for a table of draws."""
        return self.config.model.source != TABLE

    @property
    def size(self) -> int:
        """Of the training set to be simulated."""
        return SIZE if self.config.training.size is None else self.config.training.size

    @property
    def is_from_nothing(self) -> bool:
        """Whether there is no training set, so that the loop of solves makes all the draws."""
        return self.can_solve and not self.size and self._training_file is None

    def require_spread_draws(self, user: str, alternative: str = "") -> None:
        if self.is_from_nothing:
            raise MomentmapError(
                f"{user} needs draws that are spread over the bounds, and training.size is 0. Give a size, such as "
                f"{100 * len(self.parameter_names):,}{alternative and ', or '}{alternative}."
            )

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
        """None also for the folder that simulate leaves without draws."""
        if (place := self.config.training.path) is None:
            return None
        file = _file_of_draws(place)
        is_left_empty = self.config.training.size == 0 and Path(place).expanduser().is_dir() and not file.exists()
        return None if is_left_empty and self.can_solve else file

    @property
    def direct(self) -> DirectModel | None:
        """The model, if it is estimated on a panel's rows."""
        return self.declared if self._has_model and isinstance(self.declared, DirectModel) else None

    def model_with(self, changes: Mapping[str, Any]) -> Model:
        """The model with some of its keys changed."""
        return self.stated_model({**self._training_keys, **changes}) if changes else self.model

    def version(self, changes: Mapping[str, Any]) -> Model | DirectModel:
        """The same for a model of any family."""
        return declared_model(self.config.model, changes) if self.direct else self.model_with(changes)

    def true_model(self, precise: bool = False) -> Model:
        return self.model_with(self.config.model.precise if precise else {})

    @property
    def will_simulate(self) -> bool:
        """Whether the training set is still to be solved for, so that a mistake had better be found first."""
        return self.can_solve and self._training_file is None and "training" not in vars(self)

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
        return (self.direct.whole_space if self.direct else (self.model if self.can_solve else self).space).names

    @property
    def first_draw(self) -> Array:
        """Of the training set, so that a solve there is not wasted, unless that includes earlier draws."""
        space = self.model.space
        return space.from_unit(halton_within(space, 1, self.config.training.seed))[0]

    def _names_at(self, theta: Array) -> tuple[str, ...]:
        """The model's moments; none if it fails there."""
        return tuple(Solver(self.model, self.config.workers).attempt(theta).values)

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
        if self._training_file is not None:
            return self._read(self._training_file)
        if not self.can_solve:
            raise MomentmapError(
                "model=table needs its draws. Set training.path; `momentmap design` starts such a file."
            )
        self.require_spread_draws("This")
        return self.spread_draws(self.size)

    def spread_draws(self, size: int) -> Draws:
        earlier: dict[str, Any] = {"include": self.included, "nested_at": self.config.training.nested_at}
        return simulate(self.model, size, progress=Bar("Training set"), **earlier, **self._simulation)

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

    def _say(self, understood: str) -> None:
        if self.says_what_it_reads:
            print(understood, file=sys.stderr, flush=True)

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
