"""Monte Carlo trials by simulated moments: every data set is measured first, and then all are estimated together."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.target_sets import target_sets
from momentmap.core.targets import Targets
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Row
from momentmap.inference.laboratory import Door, Experiment, Laboratory, Sample, Source, spelled, stage
from momentmap.moments import Recipe
from momentmap.smm.lab.data_sets import measured, require_variety, simulated_size, targets_of
from momentmap.smm.lab.region import holding
from momentmap.smm.lab.trials import Design, Trial, tested
from momentmap.smm.problem import WEIGHTS
from momentmap.solving import Solver


class MatchLaboratory(Laboratory):
    def __init__(self, experiment: Experiment, door: Door) -> None:
        super().__init__(experiment, door)
        model, sample = experiment.source
        if not isinstance(model, Model) or not isinstance(model.recipe, Recipe):
            raise MomentmapError(
                "A Monte Carlo study measures panels. Give a Model that returns a Panel and has a recipe."
            )
        if experiment.estimation or experiment.setting.panel is not None:
            raise MomentmapError(
                "`estimation` and `panel` are for a direct model. Leave them out for simulated moments."
            )
        if not isinstance(experiment.weights, str | list | tuple) or not experiment.weights:
            raise MomentmapError(
                f"Each trial has its own weights, so they go by name. Choose from: {', '.join(WEIGHTS)}."
            )
        self._model, self._recipe, self._sample = self._cached(model), model.recipe, sample or model.sample
        self._theta = model.space.named(model.space.vector(experiment.truth or model.truth))
        known = spelled(experiment.known, model.space.names, "parameter", "known")
        self._held = {name: self._theta[name] for name in known}
        self._sets = target_sets(experiment.targets or {"all": ["*"]}, model.recipe.names)
        self.designs = list(product(self._sets, spelled(experiment.weights, WEIGHTS, "weight matrix", "the weights")))
        self.columns = {"surrogate_gap": np.nan}

    def true_values(self) -> dict[str, float]:
        return {
            name: (self._theta | self._true_moments)[name] for name in (*self._free.space.names, *self._model.outcomes)
        }

    def checked(self, alternative: Source) -> Source:
        model, sample = alternative.model, alternative.sample or getattr(alternative.model, "sample", None)
        if not isinstance(model, Model) or (sample is None and self._sample is not None):
            raise MomentmapError(
                "Give each alternative as a Model; or, if the study has a `sample`, as (model, sample)."
            )
        model = self._cached(model)
        if failure := Solver(model).attempt(model.space.vector(self._theta)).failure:
            raise MomentmapError(f"An alternative has no solution at the true parameters: {failure}. Leave it out.")
        return Source(model, sample)

    def trials(self, alternative: Source | None, progress: Progress | None) -> list[list[Row]]:
        rival, sample = alternative or (None, self._sample)
        setting, stages = self.experiment.setting, 1 + len(self.designs)
        data_sets = self._data_sets(sample or (rival or self._model).function, stage(progress, 0, stages))
        refine = 0 if rival is not None and isinstance(setting.refine, int) else setting.refine
        rows = []
        for number, (targets, weights) in enumerate(self.designs, 1):
            design = Design(self._sets[targets], weights, self.experiment.draws, refine, setting.workers)
            own = stage(progress, number, stages)
            if rival is None:
                pairs = [(trial, Trial({})) for trial in design.trials(self._free, self._theta, data_sets, True, own)]
            else:
                pairs = design.contested(self._free, holding(rival, self._held), self._theta, data_sets, own)
            rows.append([tested(trial, self._true_moments, other) for trial, other in pairs])
        return rows

    def _cached(self, model: Model) -> Model:
        return model if self.experiment.cache is None else replace(model, cache=self.experiment.cache)

    @cached_property
    def _true_moments(self) -> dict[str, float]:
        values, failure = Solver(self._model).attempt(self._model.space.vector(self._theta))
        if failure:
            raise MomentmapError(f"The model has no solution at the true parameters: {failure}. Choose others.")
        return values

    @cached_property
    def _free(self) -> Model:
        """The model in the parameters that are estimated. If it draws the data itself, it has their size."""
        model = self._model
        if self._sample is None and model.observations is None:
            [size] = self.door(partial(simulated_size, model, self._theta), [(0,)])
            if isinstance(size, str):
                raise MomentmapError(size)
            model = replace(model, observations=int(size["observations"]))
        return holding(model, self._held)

    def _data_sets(self, sample: Sample, progress: Progress | None) -> list[Targets | str]:
        work = partial(
            measured, self._model, self._theta, sample, self._true_moments if self._free.observations else None
        )
        seeds = np.random.SeedSequence(self.experiment.seed).generate_state(2 * self.experiment.trials).reshape(-1, 2)
        records = self.door(work, seeds.tolist(), progress)
        data_sets = [each if isinstance(each, str) else targets_of(each, self._recipe) for each in records]
        require_variety(data_sets)
        return data_sets
