"""The study that estimates again at several values of one key."""

from typing import Any

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import canonical
from momentmap.studies.runner import Plan
from momentmap.studies.variants import variants


@keys_of(variants, without=["label"])
class Variants(StudyChoice):
    """Estimate again with other values of a key of the model, of its seed, of a parameter, or of the weights."""

    setting: str | None = key(None, "A key of the model, such as a grid's size; seed; a parameter to fix; or weights.")
    values: list[Any] = key([], "Its values.")

    def check(self, project: Project) -> None:
        if self.setting is None or not self.values:
            raise MomentmapError("Say what varies: set studies.variants.setting and studies.variants.values.")
        if any(isinstance(value, list | dict) for value in self.values):
            raise MomentmapError("studies.variants.values holds a list or a mapping. Give numbers or words.")
        for changes in self._changes(project).values():
            project.check_version(changes)

    def most_solves(self, project: Project) -> int:
        return (len(self.values) + 1) * project.usual_budget

    def other_models(self, project: Project) -> list[Model]:
        changes = self._changes(project).values() if self.setting else ()
        return [each["model"] for each in changes if isinstance(each.get("model"), Model)]

    def plan(self, project: Project, options: Options) -> Plan:
        label = str(self.setting)
        label = f"fixed {label}" if canonical(label) in map(canonical, project.baseline.parameters) else label
        return self._planned(project.baseline, self._changes(project), label=label, **options)

    def _changes(self, project: Project) -> dict[Any, dict[str, Any]]:
        setting, own = str(self.setting).removeprefix("estimation."), project.config.model.model_dump()
        parameters = project.parameter_names
        if setting == "weights" and setting not in own:
            return {value: {"weights": value} for value in self.values}
        if setting.startswith("fixed.") or (setting not in own and canonical(setting) in map(canonical, parameters)):
            if not all(isinstance(value, int | float) for value in self.values):
                raise MomentmapError(f"studies.variants.values are to fix {setting}. Give numbers.")
            return {value: {"fixed": {setting.removeprefix("fixed."): value}} for value in self.values}
        path = setting.removeprefix("model.").split(".")
        changed = {value: {path[0]: _replaced(own.get(path[0]), path[1:], value)} for value in self.values}
        return {value: {"model": project.version(keys)} for value, keys in changed.items()}


def _replaced(node: Any, path: list[str], value: Any) -> Any:
    """A key's mapping, with this value deep within it."""
    if not path:
        return value
    node = node if isinstance(node, dict) else {}
    return node | {path[0]: _replaced(node.get(path[0]), path[1:], value)}
