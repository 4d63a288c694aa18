"""A Monte Carlo study's trials for a direct model, each an exact estimation on a sample that a model draws."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import locate
from momentmap.direct import DirectModel, Options
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.estimator import described, estimate_of
from momentmap.direct.likelihood import LikelihoodFit
from momentmap.direct.problem import Problem
from momentmap.direct.resampling import round_seeds
from momentmap.direct.restrictions import likelihood_ratio_test
from momentmap.direct.solution import DirectSolution
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.hypotheses import j_test, wald_test
from momentmap.inference.result import Estimate
from momentmap.inference.specification import external_validity_test
from momentmap.moments import Panel
from momentmap.studies.runner import guarded
from momentmap.studies.study import Row
from momentmap.studies.target_sets import target_sets

SAMPLES = 50  # over which an outcome that depends on the data is averaged, for its true value
Design = tuple[str, str, Options]
"""The name of a set of conditions, that of the weights or errors, and the estimation that they stand for."""


def designs_of(
    model: DirectModel, panel: Panel, options: Options, sets: Mapping[str, Sequence[str]] | None, weights: Sequence[str]
) -> list[Design]:
    """Every choice of conditions and weights. Other estimators have one design, named for their errors."""
    fit = model.fit(panel, options)  # a mistake that all trials would share is an error
    if not isinstance(fit, ConditionsFit):
        if sets or list(weights) != ["optimal"]:
            raise MomentmapError(f"An estimate by {model.method} has no targets or weights to choose. Leave them out.")
        return [(model.method, model.kind_of_errors(options.errors), options)]
    own = options.weights if isinstance(options.weights, str) else "given"
    schemes = {own: options.weights} if list(weights) == ["optimal"] else {name: name for name in weights}
    return [
        (name, scheme, replace(options, conditions=conditions, weights=weighting))
        for name, conditions in target_sets(sets or {"all": ["*"]}, fit.names).items()
        for scheme, weighting in schemes.items()
    ]


def true_estimates_of(model: DirectModel, theta: dict[str, float], options: Options, seed: int) -> dict[str, float]:
    """The free parameters and the outcomes. One that needs data is the solution's, or else its mean over samples."""
    free = {name: theta[name] for name in model.parameters if name not in _spelled(options.fixed, model)}
    problems = (Problem.of(model, model.drawn(theta, own), options, {}) for own in round_seeds(seed, SAMPLES))
    try:
        solved = {} if model.solution is None else model.moments(theta)
        found = []
        for problem in problems:
            found.append(model.outcomes_at(theta, problem.data, problem.mean))
            if found[0].keys() <= solved.keys():
                break
    except ModelFailure as failure:
        raise MomentmapError(f"The model has no solution at the true parameters: {failure}. Choose others.") from None
    return free | {name: solved.get(name, fmean(each[name] for each in found)) for name in found[0]}


def _spelled(names: Iterable[str], model: DirectModel) -> list[str]:
    return [model.space.names[place] for place in locate(names, model.space.names, "parameter", "the model")]


@dataclass(frozen=True)
class Trials:
    """`draw(seed)` gives a data set. The search begins where it would on real data, never at the truth."""

    model: DirectModel
    truth: Mapping[str, float]
    draw: Callable[[int], Panel]
    designs: Sequence[Design]

    def rows(self, seed: int) -> list[Row]:
        """One for each design."""
        try:
            panel = self.draw(seed)
        except (MomentmapError, ModelFailure) as error:
            return [{"error": str(error)}] * len(self.designs)
        return [guarded(partial(self._row, panel, replace(options, seed=seed))) for _, _, options in self.designs]

    def _row(self, panel: Panel, options: Options) -> Row:
        result = estimate_of(self.model.fit(panel, options))
        values, row = result.parameters | result.outcomes, Row()
        for name, error in result.std_errors.items():
            row |= {name: values[name], f"{name}_std_error": error}
        row |= {"objective": result.objective, "method": result.method, "trusted": result.trusted}
        for name, test in self._tests(result).items():
            try:
                row[f"{name}_p_value"] = test().p_value
            except MomentmapError:  # as for what is not identified, which the row shows
                continue
        return row | {"on_bound": bool(result.on_bound), "warnings": " ".join(result.warnings)}

    def _tests(self, result: Estimate) -> dict[str, Callable[[], ChiSquared]]:
        fit, truth = result.fitted, {name: self.truth[name] for name in result.solution.bounds}
        tests: dict[str, Callable[[], ChiSquared]] = {"wald_at_truth": partial(wald_test, result, truth)}
        if isinstance(fit, LikelihoodFit):
            tests["lr_at_truth"] = lambda: likelihood_ratio_test(
                described(DirectSolution(self.model.fitted(fit.problem.holding(truth, fit.parameters)))), result
            )
        if result.gaps is not None:
            tests |= {"j": partial(j_test, result), "external_validity": partial(external_validity_test, result)}
        return tests
