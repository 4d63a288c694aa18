"""The study that follows the objective along each estimate."""

from typing import ClassVar

from momentmap.cli.config.options import keys_of
from momentmap.cli.project import Kinds, StudyChoice
from momentmap.core.model import Model
from momentmap.direct import Conditions, Likelihood
from momentmap.studies.profile import profile


@keys_of(profile)
class Profile(StudyChoice):
    serves: ClassVar[Kinds] = (Model, Likelihood, Conditions)
