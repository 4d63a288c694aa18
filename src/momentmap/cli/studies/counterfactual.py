"""The study that moves one parameter away from its estimate."""

from typing import Annotated, ClassVar

from pydantic import Field

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Kinds, Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.direct import DirectModel
from momentmap.studies.counterfactual import counterfactual
from momentmap.studies.rows import MOST_ROWS
from momentmap.studies.study import Study


@keys_of(counterfactual)
class Counterfactual(StudyChoice):
    estimates_rows: ClassVar[bool] = False
    serves: ClassVar[Kinds] = (Model, DirectModel)

    parameter: str | None = key(None, "The one that moves.")
    points: Annotated[int, Field(ge=1, le=MOST_ROWS)] = key(meaning="The number of its values.")
    along: dict[str, str] | None = key({})

    def check(self, project: Project) -> None:
        if self.parameter is None:
            raise MomentmapError("Say which parameter moves: set studies.counterfactual.parameter.")
        if project.can_solve:
            moved = [self.parameter, *(self.along or {})]
            locate(
                moved,
                (project.direct.whole_space if project.direct else project.model.space).names,
                "parameter",
                "studies.counterfactual",
            )

    def run(self, project: Project, options: Options) -> Study:
        model = project.model if project.can_solve and not project.direct else None
        return self._called(project.estimate, self.parameter, model=model, **options)
