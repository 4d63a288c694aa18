"""Estimating one model on every data set, and testing each estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import Literal, NamedTuple

import numpy as np

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.parallel import Progress, paced_map
from momentmap.core.targets import Targets
from momentmap.estimation.approximate import estimate
from momentmap.estimation.hypotheses import ChiSquared, j_test
from momentmap.estimation.refinement import refine
from momentmap.estimation.result import Estimate
from momentmap.estimation.specification import external_validity_test, model_comparison_test
from momentmap.studies.lab.boxes import first_box, is_hemmed_in, wider_box
from momentmap.studies.rows import Row, guarded
from momentmap.surrogates.local import affordable_local
from momentmap.training.simulate import simulate

DRAWS_PER_TERM = 6  # of a cubic in the free parameters
MOST_BOXES = 4
Refinement = Literal["none", "untrusted", "all"] | int


class Trial(NamedTuple):
    """An estimate, or the reason why there is none. `surrogate_gap` is how far refining moved it, in standard errors."""

    estimate: Estimate | None
    error: str = ""
    surrogate_gap: float = np.nan


@dataclass(frozen=True)
class Estimator:
    """One choice of targeted moments and weights, and the effort to spend on it."""

    targeted: Sequence[str]
    weights: str
    draws: int | None
    refine: Refinement
    workers: int | None

    def trials(
        self,
        model: Model,
        truth: Mapping[str, float],
        data_sets: Sequence[Targets | str],
        is_true: bool,
        progress: Progress | None = None,
    ) -> list[Trial]:
        """An estimate that ends on the side of its box is made again in a wider one."""
        trials = dict.fromkeys(range(len(data_sets)), Trial(None))
        pending: dict[int, Targets] = {}
        for number, targets in enumerate(data_sets):
            try:
                if isinstance(targets, str):
                    raise MomentmapError(targets)
                pending[number] = targets.targeting(self.targeted)
            except MomentmapError as error:
                trials[number] = Trial(None, str(error))
        if not pending:
            raise MomentmapError(f"No data set has all of the targeted moments. The first: {trials[0].error}")
        box = first_box(model, truth, list(pending.values()), self.weights, is_true=is_true)
        for _ in range(MOST_BOXES):
            size = self.draws or DRAWS_PER_TERM * comb(len(box.space) + 3, 3)
            work = partial(self._trial, box, simulate(box, size, workers=self.workers))
            trials |= zip(pending, paced_map(work, list(pending.items()), self.workers, progress), strict=True)
            pending = {
                number: targets
                for number, targets in pending.items()
                if (found := trials[number].estimate) and is_hemmed_in(model, box, found.point)
            }
            if not pending:
                break
            box, progress = wider_box(model, box), None
        trials |= dict.fromkeys(pending, Trial(None, "The estimate lies far from those of the other trials."))
        return list(trials.values())

    def _trial(self, box: Model, training: Draws, task: tuple[int, Targets]) -> Trial:
        number, targets = task
        try:
            start = estimate(training, targets, surrogate=affordable_local(training), weights=self.weights)
            if not self._is_refined(number, start):
                # The tests must not pass because they allow for the surrogate's error.
                return Trial(replace(start, linearisation=replace(start.linearisation, errors=None)))
            exact = refine(start, box, workers=1)
        except (MomentmapError, np.linalg.LinAlgError) as error:
            return Trial(None, str(error))
        errors, before = exact.std_errors, start.parameters
        return Trial(exact, "", max(abs(value - before[name]) / errors[name] for name, value in exact.parameters.items()))

    def _is_refined(self, number: int, start: Estimate) -> bool:
        if isinstance(self.refine, int):
            return number < self.refine
        return self.refine == "all" or (self.refine == "untrusted" and not start.trusted)


def tested(trial: Trial, true_moments: Mapping[str, float], rival: Trial | None) -> Row:
    """A trial's row. `rival` is the estimate of the model that did give the data, if that is another."""
    if trial.estimate is None:
        return {"error": trial.error}
    result, values = trial.estimate, trial.estimate.parameters | trial.estimate.outcomes
    row: Row = {"objective": result.objective, "method": result.method, "surrogate_gap": trial.surrogate_gap}
    for name, error in result.std_errors.items():
        row |= {name: values[name], f"{name}_std_error": error}
    other = rival.estimate if rival else None
    return row | {"trusted": result.trusted} | guarded(partial(_tests, result, true_moments, other))


def _tests(result: Estimate, true_moments: Mapping[str, float], rival: Estimate | None) -> Row:
    problem, targeted = result.problem, result.problem.targets.targeted
    gaps = problem.noise_root @ (np.array([true_moments[name] for name in targeted]) - problem.focus.target)
    fit = result.fit().set_index("moment")["t_statistic"]
    row: Row = {
        "j_p_value": j_test(result).p_value,
        "j_at_truth_p_value": ChiSquared("J", gaps @ gaps, len(gaps)).p_value,
        "moment_t": {name: fit[name] for name in targeted},
    }
    if len(problem.targets.names) > len(targeted):
        row["external_validity_p_value"] = external_validity_test(result).p_value
    if rival is not None:
        comparison = model_comparison_test(result, rival, targeted)
        row |= {"model_comparison_p_value": comparison.p_value, "model_comparison_t": comparison.t_statistics}
    return row
