"""The studies that change which moments are targeted, on the groups of `studies.groups`."""

from dataclasses import replace

from momentmap.cli.config.options import keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.names import canonical, listed
from momentmap.studies.groups import Group, checked_groups
from momentmap.studies.runner import Plan
from momentmap.studies.selection import add_one, leave_one_out, require_few_groups, subsets


class _OnGroups(StudyChoice):
    def check(self, project: Project) -> None:
        checked_groups(project.moments, _groups(project)[0])

    def plan(self, project: Project, options: Options) -> Plan:
        groups, absent = _groups(project)
        plan: Plan = self._planned(project.baseline, groups, **options)
        skipped = [f"The targets have no moments for {listed(absent)}, so these groups are left out."] if absent else []
        return plan.then(lambda study: replace(study, findings=(*study.findings, *skipped)))


@keys_of(add_one)
class AddOne(_OnGroups):
    pass


@keys_of(leave_one_out)
class LeaveOneOut(_OnGroups):
    pass


@keys_of(subsets)
class Subsets(_OnGroups):
    def check(self, project: Project) -> None:
        require_few_groups(len(checked_groups(project.moments, _groups(project)[0])))


def _groups(project: Project) -> tuple[dict[str, Group] | None, list[str]]:
    """A model's config lists every group that it can match. Gives those that the targets have, and the others."""
    given = project.config.studies.groups
    if given is None:
        return None, []
    groups = {name: Group(entry) if isinstance(entry, list) else Group(**dict(entry)) for name, entry in given.items()}
    lacking = {*map(canonical, project.moments.modelled)} - {*map(canonical, project.moments.known)}
    absent = [name for name, group in groups.items() if group.moments and {*map(canonical, group.moments)} <= lacking]
    return {
        name: replace(group, excludes=[other for other in group.excludes if other not in absent])
        for name, group in groups.items()
        if name not in absent
    }, absent
