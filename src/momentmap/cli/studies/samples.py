"""The studies that estimate on other samples of the data."""

from typing import Annotated

from pydantic import Field, NonNegativeInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.data import read_samples
from momentmap.studies.runner import MOST_ROWS, Plan
from momentmap.studies.samples import bootstrap, rolling_windows, splits


@keys_of(splits)
class Splits(StudyChoice):
    """Estimate on parts of the data. Set one of by, window and path."""

    by: str | None = key(None, "A column of the panel at data.path.")
    window: tuple[NonNegativeInt, NonNegativeInt] | None = key(None, "[BEFORE, AFTER] periods around each period.")
    path: str | None = key(None, "A table with sample, moment, value and std_error.")

    def check(self, project: Project) -> None:
        if sum(value is not None for value in (self.by, self.window, self.path)) != 1:
            raise MomentmapError(
                "Say how to split: set one of studies.splits.by, studies.splits.window and studies.splits.path."
            )

    def plan(self, project: Project, options: Options) -> Plan:
        if self.path is not None:
            samples = read_samples(self.path, **project.config.targets.options)
            return self._planned(project.baseline, samples, **options)
        panel, window = project.data.panel, self.window
        panels = rolling_windows(panel, before=window[0], after=window[1]) if window else panel.split(str(self.by))
        return self._planned(project.baseline, panels, **project.panel_options | options)


@keys_of(bootstrap)
class Bootstrap(StudyChoice):
    rounds: Annotated[int, Field(ge=2, le=MOST_ROWS)] = key(
        meaning="On the panel at data.path, or else drawn from the targets' covariance."
    )
    seed: NonNegativeInt = key(meaning="Of the resampling.")
