"""The Monte Carlo study, from the config."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, PositiveFloat

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.config.schema import DrawCount
from momentmap.cli.config.sources import declared_model, named
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.inference.laboratory import Sample, spelled
from momentmap.studies.monte_carlo import monte_carlo
from momentmap.studies.runner import MOST_ROWS
from momentmap.studies.study import Study


@keys_of(monte_carlo, without=["truth", "sample", "label", "refine"])
class MonteCarlo(StudyChoice):
    trials: Annotated[int, Field(ge=2, le=MOST_ROWS)] = key(meaning="The number of data sets.")
    truth: dict[str, float] = key({}, "NAME: VALUE; by default as for theta, which overrides it.")
    sample: dict[str, Any] = key({}, "The source and keys of a function that draws a data set; by default the model.")
    setting: str | None = key(None, "For power: the key of the model that differs in the data.")
    values: list[float] = key([], "Its values.")
    draws: DrawCount | None
    timeout: PositiveFloat | None
    seed: NonNegativeInt = key(meaning="From which each trial's seed follows.")

    def check(self, project: Project) -> None:
        if bool(self.values) != (self.setting is not None):
            raise MomentmapError("Power needs both studies.monte_carlo.setting and .values. Set both, or neither.")

    def options(self, project: Project) -> Options:
        return project.effort  # its trials have data and training sets of their own

    def plan(self, project: Project, options: Options) -> Callable[[], Study]:
        return partial(self._run, project, options)

    def _run(self, project: Project, options: Options) -> Study:
        model, truth = project.declared, project.truth(self.truth)
        changes = {value: {str(self.setting): value} for value in self.values}
        alternatives = {
            value: (declared_model(project.config.model, change, project.cache), self._sample(project, change))
            for value, change in changes.items()
        }
        options |= {"sample": self._sample(project, {}), "alternatives": alternatives, "cache": project.cache}
        options |= project.trial_options(has_sample=bool(self.sample))
        study: Study = self._called(model, truth, label=self.setting or "alternative", **options)
        names = spelled(list(self.truth), list(truth), "parameter", "studies.monte_carlo.truth")
        if overridden := [name for name, value in zip(names, self.truth.values(), strict=True) if truth[name] != value]:
            values = listed(f"{name} = {truth[name]:g}" for name in overridden)
            return replace(study, findings=(*study.findings, f"The key theta overrides the study's truth: {values}."))
        return study

    def _sample(self, project: Project, change: Mapping[str, Any]) -> Sample | None:
        """The function at `source`, with its own keys, and with those of the model that it takes too."""
        keys = dict(self.sample)
        if (source := keys.pop("source", None)) is None:
            if keys:
                raise MomentmapError("studies.monte_carlo.sample has keys but no source. Set its source=FILE.py:NAME.")
            return None
        if "seed" in keys:
            raise MomentmapError("Each trial gives the sample a seed of its own. Set studies.monte_carlo.seed instead.")
        if not callable(function := named(source)):
            raise MomentmapError(f"{source} is a {type(function).__name__}. Name a function of theta and seed.")
        taken = list(inspect.signature(function).parameters)[1:]
        locate([*keys, *change, "seed"], taken, "argument", source)
        shared = {name: value for name, value in (project.config.model.model_extra or {}).items() if name in taken}
        return partial(_drawn, partial(function, **shared | keys | dict(change)))


def _drawn(function: Any, theta: dict[str, float], seed: int) -> Any:
    return function(theta, seed=seed)
