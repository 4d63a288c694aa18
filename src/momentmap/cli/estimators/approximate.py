"""The estimator that solves nothing beyond the training set."""

from momentmap.cli.project import EstimatorChoice, Project
from momentmap.inference.result import Estimate


class Approximate(EstimatorChoice):
    """The surrogate's own estimate, without a further solve."""

    def check(self, project: Project) -> None:
        """A table of draws will do."""
        project.require_spread_draws("estimator=surrogate", "choose estimator=refined")

    def estimate(self, project: Project) -> Estimate:
        return project.baseline
