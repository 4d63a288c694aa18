"""The study that moves each targeted moment."""

from typing import Annotated

from pydantic import Field

from momentmap.cli.config.options import keys_of
from momentmap.cli.project import Project, StudyChoice
from momentmap.core.names import locate
from momentmap.studies.identification import identification
from momentmap.studies.runner import MOST_ROWS, require_rows


@keys_of(identification)
class Identification(StudyChoice):
    points: Annotated[int, Field(ge=2, le=MOST_ROWS)]

    def check(self, project: Project) -> None:
        moments = self.arguments["moments"] or project.targeted
        require_rows(self.points * len(moments))
        locate(moments, project.targeted, "targeted moment", "studies.identification.moments")
