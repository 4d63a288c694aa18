"""The studies that estimate on other samples of the data."""

from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Kinds, Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.data import read_samples
from momentmap.direct import DirectModel
from momentmap.studies.rows import MOST_ROWS
from momentmap.studies.samples import bootstrap, rolling_windows, splits
from momentmap.studies.study import Study


@keys_of(splits)
class Splits(StudyChoice):
    """Estimate on parts of the data. Set one of by, window and path."""

    serves: ClassVar[Kinds] = (Model, DirectModel)

    by: str | None = key(None, "A column of the panel at data.path.")
    window: tuple[NonNegativeInt, NonNegativeInt] | None = key(None, "[BEFORE, AFTER] periods around each period.")
    path: str | None = key(None, "A table with sample, moment, value and std_error.")

    def check(self, project: Project) -> None:
        if sum(value is not None for value in (self.by, self.window, self.path)) != 1:
            raise MomentmapError(
                "Say how to split: set one of studies.splits.by, studies.splits.window and studies.splits.path."
            )

    def run(self, project: Project, options: Options) -> Study:
        if self.path is not None:
            samples = read_samples(self.path, **project.config.targets.options)
            return self._called(project.baseline, samples, **options)
        panel, window = project.data.panel, self.window
        panels = rolling_windows(panel, before=window[0], after=window[1]) if window else panel.split(str(self.by))
        return self._called(
            project.baseline, panels, None if project.direct else project.recipe, whole=panel, **options
        )


@keys_of(bootstrap)
class Bootstrap(StudyChoice):
    serves: ClassVar[Kinds] = (Model, DirectModel)

    rounds: Annotated[int, Field(ge=2, le=MOST_ROWS)] = key(
        meaning="On the panel at data.path, or else drawn from the targets' covariance."
    )
    seed: NonNegativeInt = key(meaning="Of the resampling.")

    def run(self, project: Project, options: Options) -> Study:
        is_measured = project.has_panel and project.config.targets.path is None and not project.direct
        on_panel = is_measured and not self.arguments["parametric"]
        resampled = project.recipe.resampled(project.data.panel, self.rounds, self.seed) if on_panel else None
        return self._called(project.baseline, resampled, **options)
