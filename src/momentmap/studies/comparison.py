"""Surrogates against each other, on the same validation draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.names import require_distinct
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Row, guarded
from momentmap.inference.result import Estimate
from momentmap.smm.match import match_of
from momentmap.studies.options import estimator_for
from momentmap.studies.runner import Plan, require_rows, study
from momentmap.studies.study import Study
from momentmap.studies.validation import FEWEST, Trial
from momentmap.surrogates.base import Decay, Surrogate
from momentmap.surrogates.emulator.learned_map import Emulator, LearnedMap
from momentmap.surrogates.local import Local
from momentmap.surrogates.neural import Neural
from momentmap.surrogates.paper import Paper
from momentmap.surrogates.tobit import Tobit

FAMILIES: dict[str, Callable[..., Surrogate]] = {
    "linear": partial(Paper, 1),
    "cubic": partial(Paper, 3),
    "tobit": partial(Tobit, 3),
    "2-layer net": partial(Neural, 2),
    "5-layer net": partial(Neural, 5),
    "local": partial(Local, 3),
    "emulator": lambda k: Emulator(),  # which weighs no draws, so its line is flat
}
DECAYS: tuple[Decay, ...] = (0, 0.5, 1, 2, 5, 10, "log")
BY_SIZE: dict[str, Surrogate] = {
    "linear, k = 2": Paper(1, 2),
    "cubic, k = 0": Paper(3, 0),
    "cubic, k = 2": Paper(3, 2),
    "local": Local(),
    "emulator": Emulator(),
}


@study
def compare_surrogates(
    baseline: Estimate,
    validation: Draws | None = None,
    *,
    families: Mapping[str, Callable[..., Surrogate]] | None = None,
    ks: Sequence[Decay] = DECAYS,
    draws: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Plan:
    """1 - R² for each kind of surrogate under each weighting, on the baseline's training set, moments and weights.

    Args:
        validation: As for `validate`.
        families: By name, a function that takes `k` and gives a surrogate. By default the paper's five and ours.
        draws: Use at most this many identified draws. A network takes seconds for each.
    """
    estimator = estimator_for(baseline, {"workers": workers, "progress": progress, **options})
    trial = _trial(baseline, validation, draws)
    entries = [
        ({"surrogate": name, "decay_k": k if isinstance(k, str) else f"{k:g}"}, trial, family(k=k))
        for (name, family), k in product((families or FAMILIES).items(), ks)
    ]
    return Plan(estimator, lambda _: _compared("surrogates", baseline, entries, workers, progress))


@study
def compare_sizes(
    baseline: Estimate,
    validation: Draws | None = None,
    *,
    sizes: Sequence[int] | None = None,
    surrogates: Mapping[str, Surrogate] | None = None,
    draws: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Plan:
    """1 - R² on the first `sizes` draws of the training set: by default all, a half, and so on to a 32nd."""
    estimator = estimator_for(baseline, {"workers": workers, "progress": progress, **options})
    trial = _trial(baseline, validation, draws)
    total = len(trial.problem.training)
    sizes = sizes or sorted({max(total >> halvings, 1) for halvings in range(6)})
    if not all(1 <= size <= total for size in sizes):
        raise MomentmapError(f"The sizes are {list(sizes)}. Give numbers from 1 to the training set's {total:,}.")
    trials = {size: trial.on_first(size) for size in sizes}
    entries = [
        ({"surrogate": name, "training_size": size}, trials[size], surrogate)
        for (name, surrogate), size in product((surrogates or BY_SIZE).items(), sizes)
    ]
    return Plan(estimator, lambda _: _compared("sizes", baseline, entries, workers, progress))


def choose_surrogate(
    baseline: Estimate,
    validation: Draws | None = None,
    *,
    orders: Sequence[int] = (2, 3, 4),
    ks: Sequence[Decay] = (0, 1, 2),
    draws: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Surrogate:
    """The baseline's polynomial surrogate with the order and k that give the least mean 1 - R² in validation.

    For a baseline on the emulator, which has neither, it is `Local`.
    """
    trial = _trial(baseline, validation, draws)
    kind = baseline.surrogate
    kind = Local() if isinstance(kind, LearnedMap) else kind
    if not isinstance(kind, Local | Paper | Tobit):
        raise MomentmapError(f"{kind} has no order to choose. Start from a local, paper or tobit surrogate.")
    candidates = [replace(kind, order=order, k=k) for order, k in product(orders, ks)]
    entries = [({"surrogate": str(candidate)}, trial, candidate) for candidate in candidates]
    table = _compared("surrogates", baseline, entries, workers, progress).table
    if table["mean_score"].isna().all():
        raise MomentmapError(f"None of these orders can be fitted. {table['error'].iloc[0]}")
    return candidates[table["mean_score"].idxmin()]


def _trial(baseline: Estimate, validation: Draws | None, draws: int | None) -> Trial:
    problem = match_of(baseline, "A comparison of surrogates").problem
    if draws is not None and draws < FEWEST:
        raise MomentmapError(f"draws is {draws}. Give at least {FEWEST}.")
    trial = Trial.of(
        problem.training, validation, problem.targets, problem.weights, problem.named_fixed, problem.bounds
    )
    return replace(trial, rows=trial.rows[:draws])


def _compared(
    name: str,
    baseline: Estimate,
    entries: Sequence[tuple[Mapping[str, Any], Trial, Surrogate]],
    workers: int | None,
    progress: Progress | None,
) -> Study:
    require_rows(len(entries))
    blank = {**dict.fromkeys([*baseline.estimated, "mean_score"], np.nan), "validation_draws": 0, "error": ""}
    require_distinct([*entries[0][0], *baseline.estimated, "mean_score", "error"], "name", "the columns of the study")
    rows = []
    for labels, trial, surrogate in entries:
        rows.append({**labels, **blank, **guarded(_scored, trial, surrogate, workers)})
        if progress:
            progress(len(rows), len(entries))
    table, labels = pd.DataFrame(rows), entries[0][0]
    findings = [
        f"Each entry is 1 - R² on {table['validation_draws'].max():,} validation draws.",
        *entries[0][1].warnings,
    ]
    if table["mean_score"].notna().any():
        best = table.loc[table["mean_score"].idxmin()]
        setting = ", ".join(f"{label} = {best[label]}" for label in labels)
        findings.append(f"The least mean is {best['mean_score']:.2g}, for {setting}.")
    return Study(name, table, tuple(labels), baseline.estimated, findings=tuple(findings))


def _scored(trial: Trial, surrogate: Surrogate, workers: int | None) -> Row:
    result = trial.run(surrogate, workers=workers)
    return {
        **result.one_minus_r2,
        "mean_score": pd.Series(result.one_minus_r2).mean(),
        "validation_draws": result.counts["estimated"],
    }
