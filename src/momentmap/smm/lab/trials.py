"""Estimating one model on every data set, and testing each estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.matrices import SINGULAR
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.core.targets import Targets
from momentmap.execution.parallel import Progress, paced_map
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.hook import FAILURES, Refine, Row, guarded
from momentmap.inference.hypotheses import j_test
from momentmap.inference.result import Estimate
from momentmap.inference.specification import external_validity_test, model_comparison_test
from momentmap.smm.approximate import estimate
from momentmap.smm.exact import refined
from momentmap.smm.lab.pilot import first_region
from momentmap.smm.lab.region import Region
from momentmap.smm.match import match_of
from momentmap.solving import side_by_side
from momentmap.solving.failures import Outage
from momentmap.surrogates.local import affordable_local
from momentmap.training.simulate import simulate

DRAWS_PER_TERM = 6  # of a cubic in the free parameters
MOST_REGIONS = 5
ACCURATE = 0.5  # standard errors, over all targets together; it adds a quarter to the J statistic


class Trial(NamedTuple):
    """The start of a trial's row, and its estimate in the coordinates of its region, unless it failed."""

    row: Row
    estimate: Estimate | None = None


@dataclass(frozen=True)
class Design:
    """One choice of targeted moments and weights, and the effort to spend on it."""

    targeted: Sequence[str]
    weights: str
    draws: int | None
    refine: Refine | int
    workers: int | None

    def trials(
        self,
        model: Model,
        truth: Mapping[str, float],
        data_sets: Sequence[Targets | str],
        is_true: bool,
        progress: Progress | None = None,
    ) -> list[Trial]:
        """An estimate that ends on the side of its region is made again in a wider one."""
        trials = dict.fromkeys(range(len(data_sets)), Trial({}))
        pending: dict[int, Targets] = {}
        for number, targets in enumerate(data_sets):
            if isinstance(targets, str):
                trials[number] = Trial({"error": targets})
            elif lacking := [name for name in self.targeted if name not in targets.names]:
                trials[number] = Trial({"error": " ".join([f"The data set has no {listed(lacking)}.", *targets.notes])})
            else:
                pending[number] = targets.targeting(self.targeted)
        if not pending:
            raise MomentmapError(f"No data set has all of the targeted moments. The first: {trials[0].row['error']}")
        region = first_region(model, truth, list(pending.values()), self.weights, is_true=is_true)
        size = self.draws or DRAWS_PER_TERM * comb(len(model.space) + 3, 3)
        for _ in range(MOST_REGIONS):
            work = partial(self._trial, region, simulate(region.model, size, workers=self.workers))
            spread = paced_map if self.refine in (0, "none") else side_by_side
            trials |= zip(pending, spread(work, list(pending.items()), self.workers, progress), strict=True)
            sides = {number: region.sides_met(found.point) for number in pending if (found := trials[number].estimate)}
            pending = {number: pending[number] for number, met in sides.items() if met.any()}
            if not pending:
                break
            region, progress = region.widened(np.any(list(sides.values()), axis=0)), None
        trials |= dict.fromkeys(pending, Trial({"error": "The estimate lies far from those of the other trials."}))
        return list(trials.values())

    def contested(
        self,
        model: Model,
        rival: Model,
        truth: Mapping[str, float],
        data_sets: Sequence[Targets | str],
        progress: Progress | None,
    ) -> list[tuple[Trial, Trial]]:
        """A wrong model's trials, each with that of the rival that gave the data. A failure loses no other cell."""

        def attempted(model: Model, is_true: bool, progress: Progress | None) -> list[Trial]:
            try:
                return self.trials(model, truth, data_sets, is_true, progress)
            except Outage:
                raise
            except MomentmapError as error:
                return [Trial({"error": str(error)})] * len(data_sets)

        return list(zip(attempted(model, False, progress), attempted(rival, True, None), strict=True))

    def _trial(self, region: Region, training: Draws, task: tuple[int, Targets]) -> Trial:
        number, targets = task
        try:
            start = estimate(training, targets, surrogate=affordable_local(training), weights=self.weights)
            start = replace(start, trusted=_is_accurate(start))
            if is_refined := self._is_refined(number, start) and not region.sides_met(start.point).any():
                result = refined(start, region.model)
            else:  # the tests must not pass by allowing for the surrogate's error
                result = replace(start, solution=start.taken_as_exact())
        except FAILURES as error:
            return Trial({"error": str(error)})
        values, errors = region.estimates(result)
        row: Row = {"objective": result.objective, "method": result.method, "trusted": result.trusted}
        for name, std_error in errors.items():
            row |= {name: values[name], f"{name}_std_error": std_error}
        if is_refined:
            before = region.estimates(start)[0]
            row["surrogate_gap"] = max(abs(values[name] - before[name]) / errors[name] for name in result.parameters)
        return Trial(row | {"on_bound": bool(result.problem.on_bound(result.point).any())}, result)

    def _is_refined(self, number: int, start: Estimate) -> bool:
        if isinstance(self.refine, int):
            return number < self.refine
        return self.refine == "all" or (self.refine == "untrusted" and not start.trusted)


def _is_accurate(start: Estimate) -> bool:
    """Whether the surrogate's errors at held-out draws are small beside the sampling error of the targets."""
    errors = match_of(start, "A trial").linearisation.errors
    assert errors is not None
    return start.converged and bool(
        np.mean([start.problem.in_std_errors(error) ** 2 for error in errors]) < ACCURATE**2
    )


def tested(trial: Trial, true_moments: Mapping[str, float], rival: Trial) -> Row:
    """A trial's row. `rival` has an estimate if the data came from another model. A test that fails loses no other."""
    if trial.estimate is None:
        return trial.row
    result = trial.estimate
    row = trial.row | guarded(partial(_fit_tests, result, true_moments))
    if len(result.problem.targets.names) > len(result.problem.targets.targeted):
        row |= guarded(lambda: {"external_validity_p_value": external_validity_test(result).p_value})
    if rival.estimate is not None:
        row |= guarded(partial(_comparison, result, rival.estimate))
    elif rival.row.get("error"):
        row["error"] = f"The alternative has no estimate to compare with: {rival.row['error']}"
    return row


def _fit_tests(result: Estimate, true_moments: Mapping[str, float]) -> Row:
    problem, targeted = result.problem, result.problem.targets.targeted
    misses = problem.noise_root @ (np.array([true_moments[name] for name in targeted]) - problem.focus.target)
    gaps, _, count, _ = np.linalg.lstsq(problem.noise_root @ problem.noise_factor, misses, rcond=np.sqrt(SINGULAR))
    fit = result.fit().set_index("moment")["t_statistic"]
    return {
        "j_p_value": j_test(result).p_value,
        "j_at_truth_p_value": ChiSquared("J", float(gaps @ gaps), int(count)).p_value,
        "moment_t": {name: fit[name] for name in targeted},
    }


def _comparison(result: Estimate, rival: Estimate) -> Row:
    test = model_comparison_test(result, rival, result.problem.targets.targeted)
    return {"model_comparison_p_value": test.p_value, "model_comparison_t": test.t_statistics}
