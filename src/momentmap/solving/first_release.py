"""The draws that the first release cached: a folder for each design, under a hash of its own."""

from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from momentmap.core.model import Attempt, Model
from momentmap.solving.answers import Answer, Key
from momentmap.solving.old_hash import old_hash
from momentmap.solving.shelf import Row, read_chunk

_DESIGNS = ("halton-*", "random-*")


def old_draws(cache: Path, model: Model) -> Iterator[tuple[str, dict[Key, Answer]]]:
    """Each set that may be this model's, by its folder's name. A spot check must decide."""
    folders = sorted({design.parent for pattern in _DESIGNS for design in cache.glob(f"*/{pattern}")})
    root = getattr(model.function, "func", model.function)
    # A built-in model's source has changed since, and its old hash with it. A user's own must still have the same.
    if folders and not getattr(root, "__module__", "").startswith("momentmap.models."):
        folders = [cache / old_hash(model)]
    for folder in folders:
        files = sorted(file for pattern in _DESIGNS for file in folder.glob(f"{pattern}/*.parquet"))
        answers = {
            key: answer for file in files for key, answer in read_chunk(file, [], _rows) if not answer.is_passing
        }
        if answers and all(_is_within(key, model) for key in answers):
            yield folder.name, answers


def _rows(batch: Any) -> Iterator[Row]:
    layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
    _, thetas, failures, names, values = batch.to_pydict().values()
    for theta, failure, *moments in zip(thetas, failures, names, values, strict=True):
        answer = Answer.of(Attempt(dict(zip(*moments, strict=True)), failure), float("nan"))
        yield array("d", theta).tobytes(), answer._replace(names=layouts.setdefault(answer.names, answer.names))


def _is_within(key: Key, model: Model) -> bool:
    theta, limits = array("d", key), model.space.limits
    return len(theta) == len(limits) and all(low <= x <= high for x, (low, high) in zip(theta, limits, strict=True))
