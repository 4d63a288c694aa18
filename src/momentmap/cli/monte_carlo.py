"""The Monte Carlo study, from the config."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from momentmap.cli.project import Project
from momentmap.cli.sources import model_from, named
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.studies.lab.data_sets import Sample
from momentmap.studies.lab.monte_carlo import Alternative, monte_carlo
from momentmap.studies.study import Study


def run_monte_carlo(project: Project, options: dict[str, Any]) -> Study:
    config, settings, space = project.config, project.config.studies.monte_carlo, project.model.space
    truth = project.theta(settings.truth)
    effort: dict[str, Any] = {} if config.studies.refine is None else {"refine": config.studies.refine}
    alternatives: dict[Any, Alternative] = {}
    if bool(settings.values) != (settings.setting is not None):
        raise MomentmapError("Power needs both studies.monte_carlo.setting and .values. Set both, or neither.")
    for value in settings.values:
        change = {str(settings.setting): value}
        model, sample = model_from(config.model, change), _sample(project, change)
        alternatives[value] = model if sample is None else (model, sample)
    study = monte_carlo(
        project.model,
        space.named(truth),
        sample=_sample(project, {}),
        alternatives=alternatives,
        label=settings.setting or "alternative",
        **settings.model_dump(include={"trials", "targets", "weights", "known", "draws", "seed"}),
        **{key: options[key] for key in ("workers", "progress")} | effort,
    )
    if overridden := [place for place, value in space.positioned(settings.truth).items() if truth[place] != value]:
        values = listed(f"{space.names[place]} = {truth[place]:g}" for place in overridden)
        return replace(study, findings=(*study.findings, f"The key theta overrides the study's truth: {values}."))
    return study


def _sample(project: Project, change: Mapping[str, Any]) -> Sample | None:
    """The function at `source`, with its own keys, and with those of the model that it takes too."""
    keys = dict(project.config.studies.monte_carlo.sample)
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
    shared = {key: value for key, value in (project.config.model.model_extra or {}).items() if key in taken}
    return partial(_drawn, partial(function, **shared | keys | dict(change)))


def _drawn(function: Any, theta: dict[str, float], seed: int) -> Any:
    return function(theta, seed=seed)
