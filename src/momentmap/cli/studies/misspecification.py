"""The study that estimates the model on the moments of other models."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from momentmap.cli.config.options import Interval, key, keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.data import read_samples
from momentmap.studies.misspecification import misspecification, require_measured
from momentmap.studies.runner import MOST_ROWS, Plan

_RowCount = Annotated[int, Field(ge=1, le=MOST_ROWS)]


@keys_of(misspecification, without=["label"])
class Misspecification(StudyChoice):
    setting: str | None = key(None, "The key of the model that departs from the baseline.")
    span: Interval = key((0.0, 1.0), "Its lowest and highest value.")
    points: _RowCount = key(40, "The number of its values.")
    model: dict[str, Any] = key({}, "Other keys of the model that differ in the alternative, such as its source.")
    path: str | None = key(None, "Or a table of the alternatives' moments, with sample, moment and value.")
    draws: _RowCount | None = key(None, "With model: this many economies, drawn from the alternative's bounds.")

    def check(self, project: Project) -> None:
        require_measured(project.moments)
        if self.path is not None:
            return
        if self.setting is not None and self.draws is not None:
            raise MomentmapError(
                f"studies.misspecification has both draws and the setting {self.setting}. Set one of them to null."
            )
        if self.setting is None and not self.model:
            raise MomentmapError(
                "There is no alternative model. Set studies.misspecification.setting, .model or .path."
            )
        self.other_models(project)

    def most_solves(self, project: Project) -> int:
        if self.path is not None or not (self.setting or self.model):
            return 0
        # An untrusted row of an economy is solved once more, for its outcomes.
        return self.points if self.setting else (self.draws or 1) * (1 + len(self.arguments["targets"] or [None]))

    def other_models(self, project: Project) -> list[Model]:
        changes = self.model | ({self.setting: self.span[-1]} if self.setting else {})
        return [project.model_with(changes)] if changes and self.path is None else []

    def plan(self, project: Project, options: Options) -> Plan:
        alternatives: dict[Any, Any]
        if self.path is not None:
            samples = read_samples(self.path, **project.config.targets.options)
            alternatives = {name: dict(zip(each.names, each.values, strict=True)) for name, each in samples.items()}
            return self._planned(project.baseline, alternatives, **options)
        if self.setting is not None:
            values = np.linspace(*self.span, self.points).tolist()
            alternatives = {value: project.model_with(self.model | {self.setting: value}) for value in values}
            return self._planned(project.baseline, alternatives, label=self.setting, **options)
        if self.draws is not None:
            baseline, economies = project.baseline, project.economies(project.model_with(self.model), self.draws)
            return self._planned(baseline, economies, **options)
        name = ", ".join(f"{setting}: {value}" for setting, value in self.model.items())
        return self._planned(project.baseline, {name: project.model_with(self.model)}, **options)
