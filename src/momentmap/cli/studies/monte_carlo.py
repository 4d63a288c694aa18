"""The Monte Carlo study, from the config."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.config.schema import DrawCount
from momentmap.cli.config.sources import declared_model, named
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.direct import DirectModel
from momentmap.direct.resampling import redrawn
from momentmap.studies.lab.data_sets import Sample
from momentmap.studies.lab.monte_carlo import Alternative, monte_carlo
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
    seed: NonNegativeInt = key(meaning="From which each trial's seed follows.")

    def check(self, project: Project) -> None:
        if bool(self.values) != (self.setting is not None):
            raise MomentmapError("Power needs both studies.monte_carlo.setting and .values. Set both, or neither.")

    def plan(self, project: Project, options: Options) -> Callable[[], Study]:
        return partial(self.run, project, {name: options[name] for name in ("workers", "progress")})

    def run(self, project: Project, options: Options) -> Study:
        if project.direct is not None:
            return self._of_direct_model(project, project.direct, options)
        space, refine, truth = project.stated_model().space, project.config.studies.refine, project.theta(self.truth)
        alternatives: dict[Any, Alternative] = {}
        for value in self.values:
            change = {str(self.setting): value}
            model, sample = project.stated_model(change), self._sample(project, change)
            alternatives[value] = model if sample is None else (model, sample)
        study: Study = self._called(
            project.stated_model(),
            space.named(truth),
            sample=self._sample(project, {}),
            alternatives=alternatives,
            label=self.setting or "alternative",
            workers=options["workers"],
            progress=options["progress"],
            **{} if refine is None else {"refine": refine},
        )
        if overridden := [place for place, value in space.positioned(self.truth).items() if truth[place] != value]:
            values = listed(f"{space.names[place]} = {truth[place]:g}" for place in overridden)
            return replace(study, findings=(*study.findings, f"The key theta overrides the study's truth: {values}."))
        return study

    def _of_direct_model(self, project: Project, model: DirectModel, options: Options) -> Study:
        """A model without a truth of its own takes its estimate, and one without a sample redraws the data's rows."""
        given = self.truth | project.config.theta
        is_known = len(model.whole_space.positioned({**model.truth, **given})) == len(model.whole_space)
        usual = {} if is_known or not project.has_panel else project.estimate.fitted.parameters
        truth = model.changed(truth=usual or model.truth).complete(given)

        def sample_of(variant: DirectModel, change: Mapping[str, Any]) -> Sample | None:
            if (sample := self._sample(project, change)) is not None or variant.sample or not variant.redraw:
                return sample
            return partial(redrawn, variant, project.data.panel)

        alternatives: dict[Any, Any] = {}
        for value in self.values:
            variant: Any = declared_model(project.config.model, change := {str(self.setting): value}, project.cache)
            alternatives[value] = variant, sample_of(variant, change)
        chosen = {"sample": sample_of(model, {}), "alternatives": alternatives, "label": self.setting or "alternative"}
        return self._called(model, truth, estimation=project.direct_options, **chosen | options)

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
