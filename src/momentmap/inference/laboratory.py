"""What a family of estimators supplies for a Monte Carlo study, which starts from a model and not from an estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, Protocol

from momentmap.core.names import locate
from momentmap.inference.hook import Row, Setting

Sample = Callable[[dict[str, float], int], Any]
"""Draws a data set. It is called as `sample(theta, seed)`, like a model's function."""
Record = dict[str, float | str]
Progress = Callable[[int, int], None]


class Source(NamedTuple):
    """Where data come from: a model, and the function that draws them unless the model's own does."""

    model: Any
    sample: Sample | None = None


class Door(Protocol):
    def __call__(
        self, work: partial[Record], seeds: Sequence[Sequence[int]], progress: Progress | None = None
    ) -> list[Record | str]:
        """`work` of each tuple of seeds, or why it failed: in another process, under a time limit, and cached."""


@dataclass(frozen=True)
class Experiment:
    """The arguments of `monte_carlo`, which says what each means."""

    source: Source
    truth: Mapping[str, float]
    trials: int
    targets: Mapping[str, Sequence[str]] | None
    weights: str | Sequence[str]
    known: Sequence[str]
    draws: int | None
    seed: int
    estimation: Mapping[str, Any]
    setting: Setting
    cache: str | PathLike[str] | None


class Laboratory(ABC):
    """Whatever runs the user's code goes through `door`, or through a `Solver`.

    Attributes:
        designs: The name of each set of targets, with that of its weights.
        columns: Those of a trial's row that only this family has, with their blank values.
    """

    designs: list[tuple[str, str]]
    columns: Row

    def __init__(self, experiment: Experiment, door: Door) -> None:
        self.experiment, self.door = experiment, door

    @abstractmethod
    def true_values(self) -> dict[str, float]:
        """Of the free parameters and the outcomes."""

    @abstractmethod
    def checked(self, alternative: Source) -> Source:
        """Refuses one that can give no data, before any trial."""

    @abstractmethod
    def trials(self, alternative: Source | None, progress: Progress | None) -> list[list[Row]]:
        """For each design a row for each trial, on data from an alternative, or else from the true model."""


def record_of(**parts: Mapping[str, float | str]) -> Record:
    return {f"{kind} {name}": value for kind, part in parts.items() for name, value in part.items()}


def part_of(record: Record, kind: str) -> dict[str, Any]:
    """One of the parts from which `record_of` made it."""
    return {name.partition(" ")[2]: value for name, value in record.items() if name.startswith(f"{kind} ")}


def spelled(names: str | Sequence[str], available: Sequence[str], kind: str, where: str) -> list[str]:
    names = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(available[place] for place in locate(names, available, kind, where)))


def stage(progress: Progress | None, number: int, stages: int) -> Progress | None:
    """The progress function of one of some equal stages, so that one bar spans them all."""
    if progress is None:
        return None
    return lambda done, total: progress(1_000 * number + 1_000 * done // max(total, 1), 1_000 * stages)
