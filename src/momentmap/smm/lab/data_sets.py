"""The simulated data sets of a Monte Carlo study, each reduced to its targets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from momentmap.core.arrays import frozen
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.model import Model
from momentmap.core.targets import Targets
from momentmap.inference.laboratory import Record, Sample, part_of, record_of
from momentmap.moments import Panel, Recipe


def measured(
    model: Model, truth: dict[str, float], sample: Sample, moments: dict[str, float] | None, seed: int, other_seed: int
) -> Record:
    """One data set's targets. `moments` are the model's own at the truth, if they have simulation noise.

    The model's one seed gives every trial the same simulation error, which would look like bias. Moving the targets by
    the gap between that error and a new one is, to first order, estimating with a new seed.
    """
    targets = cast(Recipe, model.recipe).targets(_drawn(sample, truth, seed))
    if moments is not None:
        fresh = replace(model, seed=other_seed).moments(truth)
        values = zip(targets.names, targets.values.tolist(), strict=True)
        targets = targets.with_values({name: value + (moments[name] - fresh[name]) for name, value in values})
    assert targets.covariance is not None
    return record_of(
        count={"observations": targets.observations or 0, "clusters": targets.clusters or 0},
        moment=dict(zip(targets.names, targets.values.tolist(), strict=True)),
        covariance=_numbered(targets.covariance[np.tril_indices(len(targets.names))].tolist()),
        note=_numbered(targets.notes),
    )


def targets_of(record: Record, recipe: Recipe) -> Targets:
    """What `measured` recorded."""
    moments, notes = part_of(record, "moment"), tuple(part_of(record, "note").values())
    names, covariance, lower = tuple(moments), np.zeros((len(moments),) * 2), np.tril_indices(len(moments))
    covariance[lower] = covariance.T[lower] = list(part_of(record, "covariance").values())
    observations, clusters = (int(count) or None for count in part_of(record, "count").values())
    values = frozen(list(moments.values()))
    return Targets(names, values, frozen(covariance), names, observations, recipe.definitions, notes, clusters)


def simulated_size(model: Model, truth: dict[str, float], seed: int) -> Record:
    return {"observations": cast(Recipe, model.recipe).observations(_drawn(model.function, truth, model.seed))}


def require_variety(data_sets: list[Targets | str]) -> None:
    usable = [targets for targets in data_sets if isinstance(targets, Targets)]
    if not usable:
        raise MomentmapError(f"No data set has targets. The first: {data_sets[0]}")
    if len(usable) > 1 and np.array_equal(usable[0].values, usable[1].values):
        raise MomentmapError(
            "Two seeds give the same data set, so there is no sampling error to study. Give a `sample` function that "
            "draws a random panel from its seed."
        )


def _numbered(entries: Sequence[float | str]) -> Record:
    return {str(place): entry for place, entry in enumerate(entries)}


def _drawn(sample: Sample, truth: dict[str, float], seed: int) -> Panel:
    try:
        panel = sample(dict(truth), seed)
    except (MomentmapError, ModelFailure, MemoryError):
        raise
    except Exception as error:
        raise MomentmapError(
            f"Drawing a data set raised {type(error).__name__}: {error}. Fix the function; it is called as "
            "sample(theta, seed)."
        ) from error
    if not isinstance(panel, Panel):
        raise MomentmapError(f"A data set is a {type(panel).__name__}. Let the function that draws it return a Panel.")
    return panel
