"""One solve of each of several models, which share their workers and their spot check."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.model import Attempt, Model
from momentmap.solving.solver import Solver


def attempt_each(members: Sequence[tuple[Model, Array]], workers: int | None) -> list[Attempt]:
    """Each model at its own parameters. The first one's cache, time limit and spot check hold for all."""
    if not members:
        return []
    function = partial(_member, tuple((replace(model, cache=None), theta) for model, theta in members))
    options = {name: getattr(members[0][0], name) for name in ("timeout", "cache", "spot_check", "spot_tolerance")}
    family = Model(function, {"member": (0, len(members))}, **options)
    return Solver(family, workers).attempts(np.arange(len(members), dtype=float)[:, None])


def _member(members: Sequence[tuple[Model, Array]], choice: dict[str, float], seed: int) -> dict[str, float]:
    model, theta = members[int(choice["member"])]
    values, failure = Attempt({}, breach) if (breach := model.space.breach(theta)) else model.attempt(theta)
    if failure:
        raise ModelFailure(failure)
    return values
