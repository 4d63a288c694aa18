"""The surrogate that validation chooses."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from momentmap.cli.config.choices import SURROGATES
from momentmap.cli.config.chosen import declared
from momentmap.cli.config.options import key, keys_of
from momentmap.cli.progress import Bar
from momentmap.cli.project import Project, SurrogateChoice
from momentmap.studies.comparison import choose_surrogate
from momentmap.studies.validation import FEWEST
from momentmap.surrogates.base import Decay, Surrogate, require_settings


@keys_of(choose_surrogate)
class Auto(SurrogateChoice):
    """Validation chooses the order and k of a polynomial."""

    family: Literal["local", "paper", "tobit"] = key("local", "Or paper, or tobit.")
    orders: Annotated[list[PositiveInt], Field(min_length=1)] = key(meaning="The orders to try.")
    ks: Annotated[list[Decay], Field(min_length=1)] = key(meaning="The values of k to try.")
    draws: Annotated[int, Field(ge=FEWEST)] | None = key(100, "The most validation draws to judge on; null for all.")

    def check(self, project: Project) -> None:
        project.require_order(min(self.orders))
        for k in self.ks:
            require_settings(1, k)

    def build(self, project: Project) -> Surrogate:
        start = project.approximate(declared(SurrogateChoice, SURROGATES[self.family]).function(order=1))
        return self._called(start, project.validation_draws, workers=project.config.workers, progress=Bar("Choosing"))
