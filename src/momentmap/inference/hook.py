"""What a family of estimators supplies, so that every study can estimate again with it.

A study asks the hook for *problems*, which it never opens, and the runner hands them all back to be estimated at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.parameters import ParameterSpace
from momentmap.inference.profiling.sets import ConfidenceSet
from momentmap.inference.result import Estimate
from momentmap.moments import Recipe

if TYPE_CHECKING:
    import pandas as pd

Problem = TypeVar("Problem")
Row = dict[str, Any]
Refine = Literal["none", "untrusted", "all"]

FAILURES = (MomentmapError, ModelFailure, ArithmeticError, np.linalg.LinAlgError)  # of one row, which loses no other
NOT_A_ROUND = "The search did not reach a regular optimum."


class Inapplicable(MomentmapError):
    """Why a study makes no sense for an estimator, as a clause. It stops the study, and not one row."""

    def of(self, study: str, family: str) -> "Inapplicable":
        return Inapplicable(f"The study {study} does not apply to an estimate by {family}: {self}")


@dataclass(frozen=True)
class Setting:
    """A study's options once they are checked. `studies.options.StudyOptions` says what each means."""

    model: Any = None
    panel: Any = None
    recipe: Recipe | None = None
    solves: int | None = None
    refine: Refine | int = "none"
    workers: int | None = None
    progress: Callable[[int, int], None] | None = None

    def refinements(self, rows: int) -> list[Refine]:
        """What `refine` means for each of so many rows."""
        if isinstance(self.refine, str):
            return [self.refine] * rows
        return ["all" if rank < self.refine else "none" for rank in np.random.default_rng(0).permutation(rows)]


class Variant(NamedTuple):
    """What differs from the baseline. None is the baseline's own, and `fixed` adds to its fixed values."""

    model: Any = None
    fixed: Mapping[str, float] = {}
    weights: Any = None


class Request(NamedTuple, Generic[Problem]):
    """One estimation, and whether to take it on to the exact estimate."""

    problem: Problem
    refine: Refine = "none"


class Estimated(NamedTuple):
    """`start` is the surrogate's estimate if this one was refined from it, and `failure` says why that broke off."""

    estimate: Estimate
    start: Estimate | None = None
    failure: str = ""


class Batch(NamedTuple):
    """The answer to some requests.

    Attributes:
        estimated: Finishes the request at a position, or raises one of `FAILURES`.
        is_solving: Whether that may take true solves.
        solves: Those that the requests have shared already.
        learned: What they taught the estimator, which only it reads.
    """

    estimated: Callable[[int], Estimated]
    is_solving: bool = False
    solves: int = 0
    learned: Any = None


class Samples(NamedTuple, Generic[Problem]):
    """For each sample its problem, or why it has none; the whole, unless it is the baseline's; and tables on them."""

    problems: list[Problem | str]
    whole: Problem | None
    details: dict[str, "pd.DataFrame"]


class Resamples(NamedTuple, Generic[Problem]):
    """For each round its problem, or why it has none; and a sentence on how they were drawn."""

    problems: list[Problem | str]
    account: str


class Profiles(NamedTuple):
    """Confidence sets, the estimate around which they were traced, and what a reader must know."""

    estimate: Estimate
    sets: list[ConfidenceSet]
    notes: tuple[str, ...] = ()


class Prediction(NamedTuple):
    """Some quantities, with the variances of their two errors."""

    values: Array
    sampling: Array
    approximation: Array
    trusted: bool = True


class Predictor(Protocol):
    """The model's moments and outcomes away from the estimate `theta`, with the errors that they inherit from it."""

    method: str
    is_solving: bool
    space: ParameterSpace
    theta: Array
    quantities: tuple[str, ...]

    def predicted(self, move: Callable[[Array], Array], columns: list[int]) -> Prediction:
        """Of the quantities at `columns`. `move` takes rows of parameters to where they are to be."""


class Moments(ABC, Generic[Problem]):
    """The moments or conditions that an estimator matches.

    Attributes:
        noun, chosen_by: What a user calls one, and how she chooses them.
        are_measured: Whether they are statistics of the data alone, so that another model's can stand in for them.
        targets: The baseline's, by name.
        known, modelled: Those that the data have, and those that the model has.
        widest: Those that `leave_one_out` may start from.
        curves: By name, those that enter and leave a study together.
    """

    noun: str
    chosen_by: str
    are_measured: bool
    targets: dict[str, float]
    known: Sequence[str]
    modelled: Sequence[str]
    widest: Sequence[str]
    curves: Mapping[str, Sequence[str]] = MappingProxyType({})

    @abstractmethod
    def matching(self, names: Sequence[str]) -> Problem:
        """The baseline's problem on these."""

    @abstractmethod
    def moved(self, targets: Mapping[str, float], *, of_model: bool = False) -> Problem:
        """The same on these, at other targets, which may be the moments of another model."""

    @abstractmethod
    def usual_range(self, name: str) -> tuple[float, float]:
        """Over which to move a target."""

    @abstractmethod
    def statics(self, estimate: Estimate) -> list[tuple[str, float, Array]]:
        """One free parameter at a time, a value of it, and the targeted moments there with the others unmoved."""


class Estimator(ABC, Generic[Problem]):
    """A baseline's estimator, with its weights, bounds and fixed values. What it cannot do raises `Inapplicable`."""

    def __init__(self, baseline: Estimate, setting: Setting) -> None:
        self.baseline, self.setting = baseline, setting

    @abstractmethod
    def itself(self) -> Problem:
        """The baseline's own problem."""

    @abstractmethod
    def moments(self) -> Moments[Problem]: ...

    @abstractmethod
    def on_samples(self, samples: Mapping[str, Any]) -> Samples[Problem]: ...

    @abstractmethod
    def on_resamples(
        self, rounds: int, seed: int, parametric: bool, given: "pd.DataFrame | None"
    ) -> Resamples[Problem]:
        """`given` has moments that the user resampled herself."""

    @abstractmethod
    def on_variant(self, variant: Variant) -> Problem:
        """Another version of the model or of its estimation, on the same data."""

    @abstractmethod
    def estimate_all(self, requests: Sequence[Request[Problem]], aims: Callable[[], Sequence[Problem]]) -> Batch:
        """`aims` are further problems that shared solves should serve, and are asked for only if there are any."""

    @abstractmethod
    def predictor(self) -> Predictor: ...

    @abstractmethod
    def profiles(self, names: Sequence[str], batch: Batch) -> Profiles:
        """Of these free parameters and outcomes, after a batch that had their `profile_aims`."""

    def profile_aims(self, names: Sequence[str]) -> Sequence[Problem]:
        return ()


def guarded(work: Callable[..., Row], *arguments: Any) -> Row:
    """The row, or what kept it from being made."""
    try:
        return work(*arguments)
    except FAILURES as error:
        return {"error": str(error)}


def posed(problem: Callable[..., Problem], *arguments: Any, **keywords: Any) -> Problem | str:
    """The problem, or why there is none."""
    try:
        return problem(*arguments, **keywords)
    except Inapplicable:
        raise
    except FAILURES as error:
        return str(error)
