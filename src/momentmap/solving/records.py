"""Seeded work other than a model's own solve, such as a Monte Carlo trial, sent through the door as if it were one."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.identity import identity_of
from momentmap.core.model import Model
from momentmap.core.sources import PACKAGE, digest_of
from momentmap.execution.parallel import Progress
from momentmap.solving.solver import Solver

Record = dict[str, float | str]
_OURS = ("core", "direct", "discrete", "inference", "moments", "smm/lab")  # the folders whose code such work runs


@dataclass(frozen=True)
class Recorder:
    """Gives `work` of each tuple of seeds, or why it failed.

    Attributes:
        settings: How a `Model` is run, such as its `timeout` and `cache`.
    """

    settings: Mapping[str, Any]
    workers: int | None

    def __call__(
        self, work: partial[Record], seeds: Sequence[Sequence[int]], progress: Progress | None = None
    ) -> list[Record | str]:
        function = partial(_as_moments, work, (_own_code(), *map(_hash_of, work.args)))
        parameters = {f"seed {place + 1}": (0, 2**32) for place in range(len(seeds[0]))}
        model = Model(function, parameters, **self.settings)
        attempts = Solver(model, self.workers).attempts(np.array(seeds, dtype=float), progress)
        return [failure or _as_record(values) for values, failure in attempts]


def _as_moments(work: Callable[..., Record], identity: object, seeds: dict[str, float], seed: int) -> dict[str, float]:
    """The store holds named numbers, so a text travels in its name. The position keeps like names apart."""
    try:
        record = work(*map(round, seeds.values()))
    except MomentmapError as error:
        if isinstance(error.__cause__, OSError):
            raise error.__cause__ from None  # which the next run tries again
        raise ModelFailure(str(error)) from None
    moments = {}
    for place, (name, value) in enumerate(record.items()):
        is_text = isinstance(value, str)
        moments[json.dumps([place, name, value if is_text else None])] = 0.0 if is_text else float(value)
    return moments


def _as_record(moments: Mapping[str, float]) -> Record:
    entries = zip(map(json.loads, moments), moments.values(), strict=True)
    return {name: value if text is None else text for (_, name, text), value in entries}


def _hash_of(argument: Any) -> str:
    """A model's or a function's own, which follows it into its package even if that is installed."""
    if hasattr(argument, "fingerprint"):
        return str(argument.fingerprint())
    return identity_of({"the function": argument}, argument).content if callable(argument) else ""


@cache
def _own_code() -> str:
    """A model's identity knows our functions by name alone, and a record must not outlive a correction to them."""
    return digest_of(*(file.read_bytes() for folder in _OURS for file in sorted((PACKAGE / folder).rglob("*.py"))))
