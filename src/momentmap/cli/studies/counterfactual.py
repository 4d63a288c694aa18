"""The study that moves one parameter away from its estimate."""

from typing import Annotated

from pydantic import Field

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.studies.counterfactual import counterfactual
from momentmap.studies.runner import MOST_ROWS, Plan


@keys_of(counterfactual)
class Counterfactual(StudyChoice):
    parameter: str | None = key(None, "The one that moves.")
    points: Annotated[int, Field(ge=1, le=MOST_ROWS)] = key(meaning="The number of its values.")
    along: dict[str, str] | None = key({})

    def check(self, project: Project) -> None:
        if self.parameter is None:
            raise MomentmapError("Say which parameter moves: set studies.counterfactual.parameter.")
        if project.can_solve:
            moved = [self.parameter, *(self.along or {})]
            locate(moved, project.parameter_names, "parameter", "studies.counterfactual")

    def most_solves(self, project: Project) -> int:
        return self.points * (len(project.parameter_names) + 1)

    def plan(self, project: Project, options: Options) -> Plan:
        return self._planned(project.estimate, self.parameter, **options)
