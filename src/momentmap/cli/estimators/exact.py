"""The estimators that go on from the surrogate's estimate by solving the true model."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.progress import Bar
from momentmap.cli.project import EstimatorChoice, Project
from momentmap.core.model import Model
from momentmap.inference.result import Estimate
from momentmap.smm.exact import refine
from momentmap.smm.heuristics import (
    FEWEST_MEMBERS,
    annealing,
    differential_evolution,
    particle_swarm,
    require_budget,
)
from momentmap.smm.tiktak import require_effort, tiktak

_PRECISE = "Solve with the settings in model.precise."


class Exact(EstimatorChoice):
    precise: bool = key(False, _PRECISE)

    def check(self, project: Project) -> None:
        project.true_model(self.precise)

    def other_models(self, project: Project) -> list[Model]:
        return [project.true_model(self.precise)] if self.precise and project.config.model.precise else []

    def estimate(self, project: Project) -> Estimate:
        offered = {"workers": project.config.workers, "progress": Bar(type(self).__name__)}
        return self._called(project.baseline, project.true_model(self.precise), **offered)


@keys_of(refine)
class Refined(Exact):
    precise: bool = key(True, _PRECISE)
    max_solves: PositiveInt
    tolerance: PositiveFloat


@keys_of(tiktak)
class TikTak(Exact):
    starts: PositiveInt
    evaluations: PositiveInt

    def check(self, project: Project) -> None:
        require_effort(self.arguments["starts"], self.arguments["evaluations"])
        super().check(project)


class Heuristic(Exact):
    def check(self, project: Project) -> None:
        require_budget(self.arguments["solves"], self.arguments.get("population", FEWEST_MEMBERS))
        super().check(project)


@keys_of(annealing)
class Annealing(Heuristic):
    seed: NonNegativeInt


@keys_of(differential_evolution)
class Evolution(Heuristic):
    seed: NonNegativeInt


@keys_of(particle_swarm)
class Swarm(Heuristic):
    seed: NonNegativeInt
