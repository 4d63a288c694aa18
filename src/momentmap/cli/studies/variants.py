"""The study that estimates a direct model at several values of one of its keys."""

from typing import Any

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.config.sources import declared_model
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.inference.hook import Inapplicable
from momentmap.smm.hook import NO_VARIANTS
from momentmap.studies.runner import Plan
from momentmap.studies.variants import variants


@keys_of(variants, without=["label"])
class Variants(StudyChoice):
    """Estimate a likelihood or conditions again, with other values of a key of the model."""

    setting: str | None = key(None, "The key, such as a discount factor or a smoothing.")
    values: list[Any] = key([], "Its values.")

    def check(self, project: Project) -> None:
        if not project.direct:  # before the training set is solved
            raise Inapplicable(NO_VARIANTS)
        if self.setting is None or not self.values:
            raise MomentmapError("Say what varies: set studies.variants.setting and studies.variants.values.")
        if any(isinstance(value, list | dict) for value in self.values):
            raise MomentmapError("studies.variants.values holds a list or a mapping. Give numbers or words.")

    def plan(self, project: Project, options: Options) -> Plan:
        label = str(self.setting)
        models: Any = {
            value: declared_model(project.config.model, {label: value}, project.cache) for value in self.values
        }
        return self._planned(project.estimate, models, label=label, **options)
