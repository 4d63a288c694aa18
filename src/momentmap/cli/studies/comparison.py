"""The studies that compare surrogates, and sizes of the training set."""

from typing import Annotated

from pydantic import Field, PositiveInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.project import Options, Project, StudyChoice
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.studies.comparison import FAMILIES, compare_sizes, compare_surrogates
from momentmap.studies.runner import Plan
from momentmap.studies.validation import FEWEST
from momentmap.surrogates.base import Decay, require_settings

_DrawCount = Annotated[int, Field(ge=FEWEST)] | None


@keys_of(compare_surrogates, without=["families"])
class Surrogates(StudyChoice):
    needs_spread_draws = True

    families: list[str] | None = key(None, f"By default {listed(FAMILIES)}.")
    ks: list[Decay] = key(meaning="The values of k to try with each.")
    draws: _DrawCount = key(30)

    def check(self, project: Project) -> None:
        self._places()
        for k in self.ks:
            require_settings(1, k)

    def plan(self, project: Project, options: Options) -> Plan:
        families = dict(list(FAMILIES.items())[place] for place in self._places())
        return self._planned(project.baseline, project.validation_draws, families=families, **options)

    def _places(self) -> list[int]:
        return locate(self.families or FAMILIES, list(FAMILIES), "family", "studies.surrogates.families")


@keys_of(compare_sizes)
class Sizes(StudyChoice):
    """1 - R² as the training set grows."""

    needs_spread_draws = True

    sizes: list[PositiveInt] | None = key(meaning="By default the training set, halved five times.")
    draws: _DrawCount = key(meaning="The most validation draws to judge on.")

    def check(self, project: Project) -> None:
        if project.config.training.path is None and (largest := max(self.sizes or [0])) > project.size:
            raise MomentmapError(
                f"studies.sizes.sizes goes up to {largest:,}, and training.size is {project.size:,}. Raise that, or "
                "give smaller sizes."
            )

    def plan(self, project: Project, options: Options) -> Plan:
        return self._planned(project.baseline, project.validation_draws, **options)
