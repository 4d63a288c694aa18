"""Each study, from the config."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from momentmap.cli.monte_carlo import run_monte_carlo
from momentmap.cli.progress import Bar
from momentmap.cli.project import Project
from momentmap.cli.sources import TABLE, model_from
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate
from momentmap.data import read_samples
from momentmap.studies.comparison import FAMILIES, compare_sizes, compare_surrogates
from momentmap.studies.counterfactual import counterfactual
from momentmap.studies.groups import Group
from momentmap.studies.identification import identification
from momentmap.studies.misspecification import misspecification
from momentmap.studies.samples import bootstrap, rolling_windows, splits
from momentmap.studies.selection import add_one, leave_one_out, subsets
from momentmap.studies.study import Study

Options = dict[str, Any]


def run_study(name: str, project: Project) -> Study:
    config = project.config
    options: Options = {"workers": config.workers, "progress": Bar(name)}
    if config.studies.refine not in (None, "none", 0) and name not in ("surrogates", "sizes", "counterfactual"):
        options |= {"refine": config.studies.refine, "model": project.model}
    return _STUDIES[name](project, options)


def _identification(project: Project, options: Options) -> Study:
    settings = project.config.studies.identification
    return identification(project.baseline, settings.moments, points=settings.points, **options)


def _on_groups(study: Callable[..., Study]) -> Callable[[Project, Options], Study]:
    def run(project: Project, options: Options) -> Study:
        given = project.config.studies.groups
        groups = {
            name: Group(entry) if isinstance(entry, list) else Group(**dict(entry))
            for name, entry in (given or {}).items()
        }
        # A model's config lists every group that it can match, and the targets at hand may lack some.
        lacking = {*map(canonical, project.training.moments)} - {*map(canonical, project.targets.names)}
        absent = [
            name for name, group in groups.items() if group.moments and {*map(canonical, group.moments)} <= lacking
        ]
        groups = {
            name: replace(group, excludes=[other for other in group.excludes if other not in absent])
            for name, group in groups.items()
            if name not in absent
        }
        result = study(project.baseline, None if given is None else groups, **options)
        skipped = [f"The targets have no moments for {listed(absent)}, so these groups are left out."] if absent else []
        return replace(result, findings=(*result.findings, *skipped))

    return run


def _splits(project: Project, options: Options) -> Study:
    settings = project.config.studies.splits
    if sum(value is not None for value in dict(settings).values()) != 1:
        raise MomentmapError(
            "Say how to split: set one of studies.splits.by, studies.splits.window and studies.splits.path."
        )
    if settings.path is not None:
        samples = read_samples(settings.path, **project.config.targets.options)
        return splits(project.baseline, samples, **options)
    panel, window = project.data.panel, settings.window
    panels = rolling_windows(panel, before=window[0], after=window[1]) if window else panel.split(str(settings.by))
    return splits(project.baseline, panels, project.recipe, **options)


def _misspecification(project: Project, options: Options) -> Study:
    settings, model = project.config.studies.misspecification, project.config.model
    alternatives: dict[Any, Any]
    if settings.path is not None:
        samples = read_samples(settings.path, **project.config.targets.options)
        alternatives = {name: dict(zip(sample.names, sample.values, strict=True)) for name, sample in samples.items()}
        return misspecification(project.baseline, alternatives, **options)
    if settings.setting is not None:
        if settings.draws is not None:
            raise MomentmapError(
                f"studies.misspecification has both draws and the setting {settings.setting}. Set one of them to null."
            )
        values = np.linspace(*settings.span, settings.points).tolist()
        alternatives = {value: model_from(model, settings.model | {settings.setting: value}) for value in values}
        return misspecification(project.baseline, alternatives, label=settings.setting, **options)
    if not settings.model:
        raise MomentmapError("There is no alternative model. Set studies.misspecification.setting, .model or .path.")
    if settings.draws is not None:
        baseline, economies = project.baseline, project.economies(model_from(model, settings.model), settings.draws)
        chosen: Options = {"targets": settings.targets, "quantities": settings.quantities, "model": project.model}
        return misspecification(baseline, economies, **chosen | options)
    name = ", ".join(f"{key}: {value}" for key, value in settings.model.items())
    return misspecification(project.baseline, {name: model_from(model, settings.model)}, **options)


def _counterfactual(project: Project, options: Options) -> Study:
    settings = project.config.studies.counterfactual
    if settings.parameter is None:
        raise MomentmapError("Say which parameter moves: set studies.counterfactual.parameter.")
    model = None if project.config.model.source == TABLE else project.model
    return counterfactual(project.estimate, **dict(settings), model=model, **options)


def _bootstrap(project: Project, options: Options) -> Study:
    config, settings = project.config, project.config.studies.bootstrap
    on_panel = config.data.path is not None and config.targets.path is None
    resampled = project.recipe.resampled(project.data.panel, settings.rounds, settings.seed) if on_panel else None
    return bootstrap(project.baseline, resampled, rounds=settings.rounds, seed=settings.seed, **options)


def _surrogates(project: Project, options: Options) -> Study:
    settings, known = project.config.studies.surrogates, list(FAMILIES.items())
    places = locate(settings.families or FAMILIES, list(FAMILIES), "family", "studies.surrogates.families")
    chosen: Options = {"families": dict(known[place] for place in places), "ks": settings.ks, "draws": settings.draws}
    return compare_surrogates(project.baseline, project.validation_draws, **chosen | options)


def _sizes(project: Project, options: Options) -> Study:
    return compare_sizes(project.baseline, project.validation_draws, **dict(project.config.studies.sizes), **options)


_STUDIES: dict[str, Callable[[Project, Options], Study]] = {
    "identification": _identification,
    "add_one": _on_groups(add_one),
    "leave_one_out": _on_groups(leave_one_out),
    "subsets": _on_groups(subsets),
    "splits": _splits,
    "misspecification": _misspecification,
    "bootstrap": _bootstrap,
    "surrogates": _surrogates,
    "sizes": _sizes,
    "monte_carlo": run_monte_carlo,
    "counterfactual": _counterfactual,
}
