"""Bias, RMSE, size and power of an estimator, on data sets drawn from a known truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.counts import require_count
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import require_distinct
from momentmap.core.results import text_table
from momentmap.direct import DirectModel
from momentmap.estimators import laboratory_of
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Refine, Row
from momentmap.inference.laboratory import Experiment, Sample, Source, stage
from momentmap.solving import session
from momentmap.solving.records import Recorder
from momentmap.studies import trial_scores as scores
from momentmap.studies.options import setting_of
from momentmap.studies.runner import MOST_ROWS, require_rows
from momentmap.studies.study import Study

Alternative = Model | DirectModel | tuple[Model | DirectModel, Sample]
_RESULTS = {"objective": np.nan, "method": "", "on_bound": False, "trusted": False, "error": ""}
MOST_DRAWS = 1_000_000
SOLVES_IN_A_TRIAL = 3  # at most: the data, fresh simulation noise, and as long again to measure them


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
    refine: Refine | int = 10,
    seed: int = 0,
    estimation: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    cache: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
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
        timeout: The seconds after which a trial is ended and recorded as failed; by default thrice the model's limit.
        cache: A folder in which every trial is kept; by default the model's.
        **options: `panel`, on whose rows a direct model is to `redraw` its data.
    """
    setting = setting_of({"refine": refine, "workers": workers, "progress": progress, **options})
    require_count("trials", trials, 2, MOST_ROWS)
    require_count("seed", seed, 0, 2**63)
    if draws is not None:
        require_count("draws", draws, 1, MOST_DRAWS)
    if not isinstance(alternatives, Mapping | None):
        raise MomentmapError("Give each alternative a name, as in alternatives={'costly': model}.")
    others = {
        name: Source(*each) if isinstance(each, tuple) else Source(each) for name, each in (alternatives or {}).items()
    }
    own = Source(model, sample)
    experiment = Experiment(
        own, truth or {}, trials, targets, weights, known, draws, seed, estimation or {}, setting, cache
    )
    laboratory = laboratory_of(experiment, _door(model, timeout, cache, workers))
    require_rows(trials * len(laboratory.designs) * (1 + len(others)))
    is_scale = bool(others) and all(isinstance(name, int | float) for name in others)
    sources = [
        (0.0 if is_scale else "none", None),
        *((name, laboratory.checked(each)) for name, each in others.items()),
    ]

    true_values, labels = laboratory.true_values(), (label, "targets", "weights", "trial")
    blank = _blank_row(true_values) | laboratory.columns
    require_distinct([*labels, "is_true", *blank], "name", "the columns of the study")
    require_distinct([label, *scores.COLUMNS], "name", "the columns of the study's scores")
    rows: list[Row] = []
    for place, (name, source) in enumerate(sources):
        found = laboratory.trials(source, stage(progress, place, len(sources)))
        for (kind, weighting), of_design in zip(laboratory.designs, found, strict=True):
            cell = {label: name, "targets": kind, "weights": weighting, "is_true": source is None}
            rows += [{**cell, "trial": number, **blank, **row} for number, row in enumerate(of_design)]
    table = pd.DataFrame(rows)
    if (table["method"] == "").all():
        raise MomentmapError(f"No trial has an estimate. The first: {table['error'][0]}")
    return _scored(table, labels, true_values, (*scores.findings(table, trials, isinstance(refine, int)),))


def _door(model: object, timeout: float | None, cache: str | PathLike[str] | None, workers: int | None) -> Recorder:
    """Trials are run as the model's own solves are, as far as it says how."""
    settings = {
        name: getattr(model, name) for name in ("cache", "spot_check", "spot_tolerance") if hasattr(model, name)
    }
    if timeout is None and (limit := getattr(model, "timeout", None)):
        timeout = SOLVES_IN_A_TRIAL * limit
    return Recorder(settings | {"timeout": timeout} | ({} if cache is None else {"cache": cache}), workers)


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
