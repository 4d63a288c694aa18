"""Monte Carlo trials of a direct model: each draws a sample, and estimates and tests on it with every design."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from momentmap.core.calibration import Calibration
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.target_sets import target_sets
from momentmap.direct.calling import as_panel
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.estimator import described, estimate_of, options_of
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.model import DirectModel, Theta
from momentmap.direct.options import Options
from momentmap.direct.problem import Problem
from momentmap.direct.resampling import redrawn, round_seeds
from momentmap.direct.restrictions import likelihood_ratio_test
from momentmap.direct.solution import DirectSolution
from momentmap.execution.parallel import Progress
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.hook import Row, guarded
from momentmap.inference.hypotheses import j_test, wald_test
from momentmap.inference.laboratory import Door, Experiment, Laboratory, Record, Source, part_of, record_of, spelled
from momentmap.inference.result import Estimate
from momentmap.inference.specification import external_validity_test

SAMPLES = 50  # over which an outcome that depends on the data is averaged, for its true value
REHEARSALS = 3  # a mistake that so many samples share is an error, and not a trial's
_FLAGS = ("trusted", "on_bound")


class DirectLaboratory(Laboratory):
    """GMM has a design for each choice of conditions and weights. Other estimators have one, named for their errors."""

    def __init__(self, experiment: Experiment, door: Door) -> None:
        super().__init__(experiment, door)
        self._model = model = self.checked(experiment.source).model
        self._theta = model.complete(experiment.truth)
        options = options_of(experiment.estimation)
        held = {name: self._theta[name] for name in spelled(experiment.known, model.space.names, "parameter", "known")}
        self._options = replace(options, fixed={**options.fixed, **held})
        self._seeds = round_seeds(experiment.seed, experiment.trials)
        self._rehearsal = self._rehearsed()
        self._designs = self._designed(list(self._part("condition")))
        self.designs, self.columns = list(self._designs), {"warnings": ""}

    def true_values(self) -> dict[str, float]:
        """An outcome that needs data is the solution's, or else its mean over samples."""
        values = {name: self._theta[name] for name in self._part("free")} | self._part("outcome")
        if averaged := [name for name in self._part("outcome") if name not in self._part("solved")]:
            work = partial(_outcomes, self._model, self._theta, self._options)
            found = self.door(work, [(seed,) for seed in round_seeds(self._seeds[0], SAMPLES)])
            if not (records := [each for each in found if not isinstance(each, str)]):
                raise MomentmapError(f"The model has no outcomes at the true parameters: {found[0]}")
            values |= {name: fmean(float(record[name]) for record in records) for name in averaged}
        return values

    def checked(self, alternative: Source) -> Source:
        """The model draws by its `sample`, which becomes the given one, or else new outcomes for the study's panel."""
        (model, sample), panel = alternative, self.experiment.setting.panel
        if not isinstance(model, DirectModel):
            raise MomentmapError("Give each alternative as a model of the same kind, or as (model, sample).")
        if sample is None and panel is not None:
            if model.redraw is None:
                raise MomentmapError("The model cannot draw on a panel's rows. Give it a redraw, or leave panel out.")
            sample = partial(redrawn, model, as_panel(panel, "panel"))
        return Source(model if sample is None else model.changed(sample=sample))

    def trials(self, alternative: Source | None, progress: Progress | None) -> list[list[Row]]:
        source = self._model if alternative is None else alternative.model
        work = partial(_trial, self._model, self._theta, source, list(self._designs.values()))
        records = self.door(work, [(seed,) for seed in self._seeds], progress)
        rows = [[_row(record, design) for record in records] for design in range(len(self._designs))]
        estimates = [tuple(row[name] for name in self._part("free")) for row in rows[0] if "objective" in row]
        if alternative is None and len(estimates) > 1 == len(set(estimates)):
            raise MomentmapError("Every seed gives the same estimate. Let the sample draw its data from its seed.")
        return rows

    def _rehearsed(self) -> Record:
        work, failures = partial(_rehearsal, self._model, self._theta, self._options), []
        for seed in self._seeds[:REHEARSALS]:
            [record] = self.door(work, [(seed,)])
            if not isinstance(record, str):
                return record
            failures.append(record)
        raise MomentmapError(failures[0])

    def _part(self, kind: str) -> dict[str, float]:
        return {name: float(value) for name, value in part_of(self._rehearsal, kind).items()}

    def _designed(self, conditions: Sequence[str]) -> dict[tuple[str, str], Options]:
        model, options, sets = self._model, self._options, self.experiment.targets
        weights = [self.experiment.weights] if isinstance(self.experiment.weights, str) else [*self.experiment.weights]
        if not conditions:
            if sets or weights != ["optimal"]:
                raise MomentmapError(
                    f"An estimate by {model.method} has no targets or weights to choose. Leave them out."
                )
            return {(model.method, model.kind_of_errors(options.errors)): options}
        own = options.weights if isinstance(options.weights, str) else "given"
        schemes = {own: options.weights} if weights == ["optimal"] else {name: name for name in weights}
        return {
            (name, scheme): replace(options, conditions=chosen, weights=weighting)
            for name, chosen in target_sets(sets or {"all": ["*"]}, conditions).items()
            for scheme, weighting in schemes.items()
        }


def _rehearsal(model: DirectModel, theta: Theta, options: Options, seed: int) -> Record:
    """One estimation, for the names of all that a trial has."""
    fit = model.fit(model.drawn(theta, seed), options)
    try:
        solved = {} if model.solution is None else model.moments(theta)
        outcomes = model.outcomes_at(theta, fit.problem.data, fit.problem.mean)
    except ModelFailure as failure:
        raise MomentmapError(f"The model has no solution at the true parameters: {failure}. Choose others.") from None
    return record_of(
        free=dict.fromkeys(fit.problem.names(fit.problem.free), 0.0),
        condition=dict.fromkeys(fit.names if isinstance(fit, ConditionsFit) else (), 0.0),
        solved=solved,
        outcome={name: solved.get(name, value) for name, value in outcomes.items()},
    )


def _outcomes(model: DirectModel, theta: Theta, options: Options, seed: int) -> Record:
    problem = Problem.of(model, model.drawn(theta, seed), options, {})
    return dict(model.outcomes_at(theta, problem.data, problem.mean))


def _trial(model: DirectModel, theta: Theta, source: DirectModel, designs: Sequence[Options], seed: int) -> Record:
    """The search begins where it would on real data, never at the truth."""
    panel = source.drawn(theta, seed)

    def row(options: Options) -> Row:
        return _tested(estimate_of(model.fit(panel, _redrawn(replace(options, seed=seed), model, theta))), theta)

    return record_of(**{str(place): guarded(row, options) for place, options in enumerate(designs)})


def _redrawn(options: Options, model: DirectModel, theta: Theta) -> Options:
    """With the calibrated values that an outside source gives in this trial: the truth, and their errors."""
    space = model.space
    if not (constants := Calibration.of(options.calibrated, options.calibrated_covariance, space, options.fixed)):
        return options
    rng, places = np.random.default_rng([options.seed, 1]), constants.positions
    drawn = rng.multivariate_normal([theta[name] for name in constants.values], constants.covariance)
    pairs = zip(drawn.clip(space.lower[places], space.upper[places]), constants.std_errors, strict=True)
    return replace(options, calibrated=dict(zip(constants.values, pairs, strict=True)))


def _row(record: Record | str, design: int) -> Row:
    if isinstance(record, str):
        return {"error": record}
    return {name: bool(value) if name in _FLAGS else value for name, value in part_of(record, str(design)).items()}


def _tested(result: Estimate, theta: Mapping[str, float]) -> Row:
    values, row = result.parameters | result.outcomes, Row()
    for name, error in result.std_errors.items():
        row |= {name: values[name], f"{name}_std_error": error}
    row |= {"objective": result.objective, "method": result.method, "trusted": result.trusted}
    for name, test in _tests(result, {name: theta[name] for name in result.bounds}).items():
        with suppress(MomentmapError):  # as for what is not identified, which the row shows
            row[f"{name}_p_value"] = test().p_value
    return row | {"on_bound": bool(result.on_bound), "warnings": " ".join(result.warnings)}


def _tests(result: Estimate, truth: dict[str, float]) -> dict[str, Callable[[], ChiSquared]]:
    fit = result.fitted
    tests: dict[str, Callable[[], ChiSquared]] = {"wald_at_truth": partial(wald_test, result, truth)}
    if isinstance(fit, LikelihoodFit):
        tests["lr_at_truth"] = lambda: likelihood_ratio_test(
            described(DirectSolution(fit.problem.model.fitted(fit.problem.holding(truth, fit.parameters)))), result
        )
    if result.gaps is not None:
        tests |= {"j": partial(j_test, result), "external_validity": partial(external_validity_test, result)}
    return tests
