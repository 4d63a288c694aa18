"""The study that estimates a direct model at several values of one of its keys."""

from typing import Any, ClassVar

from momentmap.cli.config.options import key
from momentmap.cli.config.sources import declared_model
from momentmap.cli.project import Kinds, Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.direct import DirectModel
from momentmap.studies.direct.variants import variants
from momentmap.studies.study import Study


class Variants(StudyChoice):
    """Estimate a likelihood or conditions again, with other values of a key of the model."""

    estimates_rows: ClassVar[bool] = False
    serves: ClassVar[Kinds] = (DirectModel,)

    setting: str | None = key(None, "The key, such as a discount factor or a smoothing.")
    values: list[Any] = key([], "Its values.")

    def check(self, project: Project) -> None:
        if self.setting is None or not self.values:
            raise MomentmapError("Say what varies: set studies.variants.setting and studies.variants.values.")
        if any(isinstance(value, list | dict) for value in self.values):
            raise MomentmapError("studies.variants.values holds a list or a mapping. Give numbers or words.")

    def run(self, project: Project, options: Options) -> Study:
        label = str(self.setting)
        models: Any = {
            value: declared_model(project.config.model, {label: value}, project.cache) for value in self.values
        }
        return variants(project.estimate, models, label=label, **options)
