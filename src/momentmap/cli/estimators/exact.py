"""The estimators that solve the true model: the loop, and the global searches."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from momentmap.cli.config.options import key, keys_of
from momentmap.cli.first_estimates import after, by_loop, on_surrogate, solves_of, unfinished
from momentmap.cli.progress import Bar
from momentmap.cli.project import EstimatorChoice, Project
from momentmap.core.model import Model
from momentmap.inference.result import Estimate
from momentmap.smm.exact import TOLERANCE, refine
from momentmap.smm.heuristics import (
    FEWEST_MEMBERS,
    POLISH,
    annealing,
    differential_evolution,
    particle_swarm,
    require_budget,
)
from momentmap.smm.tiktak import POLISH as LAST_SEARCH
from momentmap.smm.tiktak import require_effort, tiktak
from momentmap.surrogates.emulator.learned_map import Emulator

_PRECISE = "Solve with the settings in model.precise."
SPREAD = 25  # draws for each parameter and one more, among which a global search from nothing finds its starts


class Exact(EstimatorChoice):
    precise: bool = key(False, _PRECISE)

    def check(self, project: Project) -> None:
        project.true_model(self.precise)

    def most_solves(self, project: Project) -> int:
        """Those around a global search: the draws that it starts from, and the loop that gives its errors."""
        return project.is_from_nothing * SPREAD * (len(project.rehearsal.space) + 1) + project.usual_budget

    def other_models(self, project: Project) -> list[Model]:
        return [project.true_model(self.precise)] if self.precise and project.config.model.precise else []

    def estimate(self, project: Project) -> Estimate:
        """The loop's solves would all lie near its estimate, and a search from those would check little."""
        if project.is_from_nothing:
            project.check_loop()
            draws = project.spread_draws(SPREAD * (len(project.rehearsal.space) + 1))
            start = on_surrogate(project, draws, Emulator())
        else:
            start = project.baseline
        offered = {"workers": project.config.workers, "progress": Bar(type(self).__name__)}
        return self._called(start, project.true_model(self.precise), **offered)


@keys_of(refine)
class Refined(Exact):
    precise: bool = key(True, _PRECISE)
    max_solves: PositiveInt
    tolerance: PositiveFloat

    @property
    def is_the_loops(self) -> bool:
        return True

    def budget(self, project: Project) -> int | None:
        is_usual = self.max_solves == type(self).model_fields["max_solves"].default
        return project.config.estimation.solves or (None if is_usual else self.max_solves)

    def most_solves(self, project: Project) -> int:
        settings = project.config.estimation
        if not (project.is_from_nothing or settings.start or settings.batch):
            return self.budget(project) or self.max_solves
        steps, goes_on = 1 + project.has_simulated_weights, self.other_models(project) or self.tolerance < TOLERANCE
        return self.budget(project) or steps * project.usual_budget + self.max_solves * bool(goes_on)

    def estimate(self, project: Project) -> Estimate:
        settings, model, budget = project.config.estimation, project.true_model(self.precise), self.budget(project)

        def refined(start: Estimate, solves: int | None) -> Estimate:
            most, workers = solves or self.max_solves, project.config.workers
            return refine(start, model, max_solves=most, tolerance=self.tolerance, workers=workers)

        if project.is_from_nothing:
            first = project.baseline
        elif settings.start or settings.batch:
            project.rehearsal  # noqa: B018  # a mistake is found before the training set
            first = by_loop(project, [project.training], budget, {})
        else:
            return refined(project.baseline, budget)
        if model is project.model and self.tolerance >= TOLERANCE:
            return first
        if not first.converged or (budget and budget <= solves_of(first)):
            return unfinished(first, "It stopped before the solves at the precision that the estimator asks for.")
        return after(first, refined(first, budget and budget - solves_of(first)))


@keys_of(tiktak)
class TikTak(Exact):
    starts: PositiveInt
    evaluations: PositiveInt

    def check(self, project: Project) -> None:
        require_effort(self.arguments["starts"], self.arguments["evaluations"])
        super().check(project)

    def most_solves(self, project: Project) -> int:
        return (self.starts + LAST_SEARCH) * self.evaluations + super().most_solves(project)


class Heuristic(Exact):
    def check(self, project: Project) -> None:
        require_budget(self.arguments["solves"], self.arguments.get("population", FEWEST_MEMBERS))
        super().check(project)

    def most_solves(self, project: Project) -> int:
        return self.arguments["solves"] + POLISH * int(project.rehearsal.free.sum()) + super().most_solves(project)


@keys_of(annealing)
class Annealing(Heuristic):
    seed: NonNegativeInt


@keys_of(differential_evolution)
class Evolution(Heuristic):
    seed: NonNegativeInt


@keys_of(particle_swarm)
class Swarm(Heuristic):
    seed: NonNegativeInt
