"""The studies that change which moments are targeted, on the groups of `studies.groups`."""

from dataclasses import replace
from typing import ClassVar

from momentmap.cli.config.options import keys_of
from momentmap.cli.project import Kinds, Options, Project, StudyChoice
from momentmap.core.model import Model
from momentmap.core.names import canonical, listed
from momentmap.direct import Conditions
from momentmap.studies.groups import Group, checked_groups
from momentmap.studies.selection import add_one, leave_one_out, require_few_groups, subsets
from momentmap.studies.study import Study


class _OnGroups(StudyChoice):
    def check(self, project: Project) -> None:
        if not project.direct:
            checked_groups(project.rehearsal, _groups(project)[0])

    def run(self, project: Project, options: Options) -> Study:
        baseline, (groups, absent) = project.baseline, _groups(project)
        result: Study = self._called(baseline, groups, **options)
        skipped = [f"The targets have no moments for {listed(absent)}, so these groups are left out."] if absent else []
        return replace(result, findings=(*result.findings, *skipped))


@keys_of(add_one)
class AddOne(_OnGroups):
    serves: ClassVar[Kinds] = (Model, Conditions)


@keys_of(leave_one_out)
class LeaveOneOut(_OnGroups):
    serves: ClassVar[Kinds] = (Model, Conditions)


@keys_of(subsets)
class Subsets(_OnGroups):
    def check(self, project: Project) -> None:
        require_few_groups(len(checked_groups(project.rehearsal, _groups(project)[0])))


def _groups(project: Project) -> tuple[dict[str, Group] | None, list[str]]:
    """A model's config lists every group that it can match. Gives those that the targets have, and the others."""
    given = project.config.studies.groups
    if given is None:
        return None, []
    groups = {name: Group(entry) if isinstance(entry, list) else Group(**dict(entry)) for name, entry in given.items()}
    if project.direct:
        return groups, []
    lacking = {*map(canonical, project.rehearsal.training.moments)} - {*map(canonical, project.targets.names)}
    absent = [name for name, group in groups.items() if group.moments and {*map(canonical, group.moments)} <= lacking]
    return {
        name: replace(group, excludes=[other for other in group.excludes if other not in absent])
        for name, group in groups.items()
        if name not in absent
    }, absent
