"""Bias, RMSE, size and power of an estimator, on data sets drawn from a known truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, product
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate, require_distinct
from momentmap.core.results import text_table
from momentmap.direct import DirectModel
from momentmap.direct.estimator import options_of
from momentmap.direct.resampling import round_seeds
from momentmap.execution.parallel import Progress, paced_map
from momentmap.moments import Recipe
from momentmap.smm.problem import WEIGHTS
from momentmap.solving import Solver, session
from momentmap.studies.lab import scores
from momentmap.studies.lab.data_sets import DataSource, Sample, drawn, require_variety
from momentmap.studies.lab.direct_trials import Design, Trials, designs_of, true_estimates_of
from momentmap.studies.lab.region import holding
from momentmap.studies.lab.trials import Estimator, Refinement, Trial, tested
from momentmap.studies.runner import require_rows
from momentmap.studies.study import Row, Study
from momentmap.studies.target_sets import target_sets

Alternative = Model | DirectModel | tuple[Model | DirectModel, Sample]
_RESULTS = {
    "objective": np.nan,
    "method": "",
    "surrogate_gap": np.nan,
    "on_bound": False,
    "trusted": False,
    "error": "",
}


@dataclass(frozen=True, repr=False, eq=False)
class _MonteCarlo(Study):
    def summary(self) -> str:
        lines = [f"Study {self.name}: {len(self.table):,} estimations", text_table(self.details["overview"])]
        tests = self.details["rejections"]
        if len(power := tests[~tests["is_true"] & tests["test"].isin(scores.JOINT_TESTS)]):
            rates = power.pivot_table("rejection_rate", list(self.labels[:3]), "test", sort=False)
            lines += ["Rejection rates when the model is wrong:", text_table(rates.reset_index())]
        return "\n".join([*lines, *self.findings, *self.caveats()])


@session()
def monte_carlo(
    model: Model | DirectModel,
    truth: Mapping[str, float] | None = None,
    *,
    sample: Sample | None = None,
    trials: int = 200,
    targets: Mapping[str, Sequence[str]] | None = None,
    weights: str | Sequence[str] = "optimal",
    known: Sequence[str] = (),
    alternatives: Mapping[Any, Alternative] | None = None,
    label: str = "alternative",
    draws: int | None = None,
    refine: Refinement = 10,
    seed: int = 0,
    estimation: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """Draw data sets at `truth`, and estimate the model on each with every choice of targets and weights.

    The details `recovery` and `rejections` hold the scores, and `overview` those under the true model.

    Args:
        model: One that has a recipe; or a `Likelihood`, `Conditions` or a `Procedure`.
        truth: The parameters that give the data; by default the model's own truth.
        sample: Draws a data set as `sample(theta, seed)`. By default the model's own sample, or its function, does.
        targets: Named sets of moments to target, in which `*` matches any text; by default, all moments. Those outside
            a set test its external validity.
        weights: "optimal", "diagonal" or "identity", or several of them.
        known: Parameters that are held at their true values.
        alternatives: Other models with the same parameters that give the data, for power: by name or by the size of
            the departure, each a model or a pair of a model and its `sample`.
        label: What to call the column of the alternatives' names.
        draws: The size of each training set, which covers only the estimates' surroundings. By default, six for each
            term of a cubic in the free parameters.
        refine: The trials to take on to the exact estimate: a number of them, "all", "untrusted" or "none". Under an
            alternative, a number refines none.
        estimation: For a direct model, options as `estimate` takes them, such as `errors`.
    """
    if not isinstance(alternatives, Mapping | None):
        raise MomentmapError("Give each alternative a name, as in alternatives={'costly': model}.")
    if isinstance(model, DirectModel):
        model = model if sample is None else model.changed(sample=sample)
        theta = model.complete(truth or {})
        held = {name: theta[name] for name in _spelled(known, model.space.names, "parameter", "known")}
        options = options_of(estimation or {})
        schemes = [weights] if isinstance(weights, str) else weights
        options = replace(options, fixed={**options.fixed, **held})
        direct_designs = designs_of(model, model.drawn(theta, seed), options, targets, schemes)
        _require_effort(trials, len(direct_designs) * (1 + len(alternatives or {})), refine, draws, seed)
        seeds = round_seeds(seed, trials)
        return _of_direct_model(model, theta, direct_designs, alternatives or {}, label, seeds, workers, progress)
    if estimation:
        raise MomentmapError("`estimation` holds a direct model's options. Leave it out for simulated moments.")
    if not isinstance(model, Model) or not isinstance(model.recipe, Recipe):
        raise MomentmapError("A Monte Carlo study measures panels. Give a Model that returns a Panel and has a recipe.")
    theta, sample = model.space.named(model.space.vector(truth or model.truth)), sample or model.sample
    held = {name: theta[name] for name in _spelled(known, model.space.names, "parameter", "known")}
    sets = target_sets(targets or {"all": ["*"]}, model.recipe.names)
    designs = list(product(sets.items(), _weights(weights)))
    others = {name: _with_sample(entry, theta, sample) for name, entry in (alternatives or {}).items()}
    _require_effort(trials, len(designs) * (1 + len(others)), refine, draws, seed)
    true_values, failure = Solver(model).attempt(model.space.vector(theta))
    if failure:
        raise MomentmapError(f"The model has no solution at the true parameters: {failure}. Choose others.")
    if sample is None and model.observations is None:
        model = replace(model, observations=model.recipe.observations(drawn(model.function, theta, model.seed)))
    free = holding(model, held)
    true_estimates = {name: (theta | true_values)[name] for name in (*free.space.names, *model.outcomes)}
    labels, blank = (label, "targets", "weights", "trial"), _blank_row(true_estimates)
    require_distinct([*labels, "is_true", *blank], "name", "the columns of the study")
    require_distinct([label, *scores.COLUMNS], "name", "the columns of the study's scores")

    pairs_of_seeds = [
        (int(a), int(b)) for a, b in np.random.SeedSequence(seed).generate_state(2 * trials).reshape(-1, 2)
    ]
    stage = _stages(progress, trials, (1 + len(others)) * (1 + len(designs)))
    is_scale = bool(others) and all(isinstance(name, int | float) for name in others)
    rows: list[Row] = []
    for name, (rival, source) in [(0.0 if is_scale else "none", (None, sample or model.function)), *others.items()]:
        data_sets = paced_map(DataSource(model, theta, true_values, source).targets, pairs_of_seeds, workers, stage())
        require_variety(data_sets)
        effort = 0 if rival is not None and isinstance(refine, int) else refine
        for (kind, targeted), weighting in designs:
            estimator = Estimator(targeted, weighting, draws, effort, workers)
            if rival is None:
                pairs = [(trial, Trial({})) for trial in estimator.trials(free, theta, data_sets, True, stage())]
            else:
                pairs = estimator.contested(free, holding(rival, held), theta, data_sets, stage())
            cell = {label: name, "targets": kind, "weights": weighting, "is_true": rival is None}
            rows += [
                {**cell, "trial": number, **blank, **tested(trial, true_values, other)}
                for number, (trial, other) in enumerate(pairs)
            ]
    table = pd.DataFrame(rows)
    if (table["method"] == "").all():
        raise MomentmapError(f"No trial has an estimate. The first: {table['error'][0]}")
    return _scored(table, labels, true_estimates, (*scores.findings(table, trials, isinstance(refine, int)),))


def _of_direct_model(
    model: DirectModel,
    theta: dict[str, float],
    designs: Sequence[Design],
    alternatives: Mapping[Any, Alternative],
    label: str,
    seeds: Sequence[int],
    workers: int | None,
    progress: Progress | None,
) -> Study:
    truth = true_estimates_of(model, theta, designs[0][2], seeds[0])
    labels, blank = (label, "targets", "weights", "trial"), _blank_row(truth) | {"warnings": ""}
    require_distinct([*labels, "is_true", *blank], "name", "the columns of the study")
    is_scale = bool(alternatives) and all(isinstance(name, int | float) for name in alternatives)
    sources = [(0.0 if is_scale else "none", model), *((name, _simulator(each)) for name, each in alternatives.items())]
    stage, rows = _stages(progress, len(seeds), len(sources)), list[Row]()
    for place, (name, source) in enumerate(sources):
        found = paced_map(Trials(model, theta, partial(source.drawn, theta), designs).rows, seeds, workers, stage())
        for column, (kind, weighting, _) in enumerate(designs):
            cell = {label: name, "targets": kind, "weights": weighting, "is_true": place == 0}
            rows += [{**cell, "trial": number, **blank, **each[column]} for number, each in enumerate(found)]
    table = pd.DataFrame(rows).drop(columns="surrogate_gap")
    if (table["method"] == "").all():
        raise MomentmapError(f"No trial has an estimate. The first: {table['error'][0]}")
    if table.loc[: len(seeds) - 1, list(truth)].dropna().duplicated(keep=False).all():
        raise MomentmapError("Every seed gives the same estimate. Let the model's sample draw its data from its seed.")
    return _scored(table, labels, truth, (scores.chance(len(seeds)),))


def _simulator(entry: Alternative) -> DirectModel:
    model, sample = entry if isinstance(entry, tuple) else (entry, None)
    if not isinstance(model, DirectModel):
        raise MomentmapError("Give each alternative as a model of the same kind, or as (model, sample).")
    return model if sample is None else model.changed(sample=sample)


def _scored(table: pd.DataFrame, labels: tuple[str, ...], truth: dict[str, float], findings: tuple[str, ...]) -> Study:
    cell = [*labels[:3], "is_true"]
    recovery, rejections = scores.recovery(table, cell, truth), scores.rejections(table, cell)
    return _MonteCarlo(
        "monte_carlo",
        table.drop(columns=list(scores.MOMENT_TESTS), errors="ignore"),
        labels,
        tuple(truth),
        reference=truth,
        compared_with="the truth",
        details={"overview": scores.overview(recovery, rejections), "recovery": recovery, "rejections": rejections},
        findings=findings,
    )


def _blank_row(estimated: Mapping[str, float]) -> Row:
    numbers = [column for name in estimated for column in (name, f"{name}_std_error")]
    return dict.fromkeys([*numbers, *(f"{test}_p_value" for test in scores.JOINT_TESTS)], np.nan) | _RESULTS


def _spelled(names: str | Sequence[str], available: Sequence[str], kind: str, where: str) -> list[str]:
    names = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(available[place] for place in locate(names, available, kind, where)))


def _weights(weights: str | Sequence[str]) -> list[str]:
    if not isinstance(weights, Sequence) or not weights:
        raise MomentmapError(f"Each trial has its own weights, so they go by name. Choose from: {', '.join(WEIGHTS)}.")
    return _spelled(weights, WEIGHTS, "weight matrix", "the weights")


def _with_sample(entry: Alternative, theta: dict[str, float], own: Sample | None) -> tuple[Model, Sample]:
    model, sample = entry if isinstance(entry, tuple) else (entry, getattr(entry, "sample", None))
    if not isinstance(model, Model) or (sample is None and own is not None):
        raise MomentmapError("Give each alternative as a Model; or, if the study has a `sample`, as (model, sample).")
    if failure := Solver(model).attempt(model.space.vector(theta)).failure:
        raise MomentmapError(f"An alternative has no solution at the true parameters: {failure}. Leave it out.")
    return model, sample or model.function


def _require_effort(trials: int, cells: int, refine: Refinement, draws: int | None, seed: int) -> None:
    if not isinstance(trials, int | np.integer) or trials < 2:
        raise MomentmapError(f"trials is {trials!r}. Give a whole number, 2 or more.")
    require_rows(trials * cells)
    if refine not in ("none", "untrusted", "all") and not (type(refine) is int and refine >= 0):
        raise MomentmapError(f"refine is {refine!r}. Give none, untrusted, all, or a number of trials.")
    if draws is not None and not (isinstance(draws, int | np.integer) and draws > 0):
        raise MomentmapError(f"draws is {draws!r}. Give a whole number, 1 or more.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise MomentmapError(f"seed is {seed!r}. Give a whole number, 0 or more.")


def _stages(progress: Progress | None, size: int, stages: int) -> Callable[[], Progress | None]:
    """Each call gives the progress function of the next stage, so that one bar spans them all."""
    starts = count(0, size)

    def following() -> Progress | None:
        start = next(starts)
        return None if progress is None else lambda done, total: progress(start + size * done // total, size * stages)

    return following
