"""The attributes that an `Estimate` reads from its solution."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

from momentmap.core.arrays import Array, Mask
from momentmap.core.parameters import Bounds
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.gaps import Curvature, Gaps
from momentmap.inference.solution import Identity, Solution
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd


T = TypeVar("T")


class _OfSolution(Generic[T]):
    """The solution's attribute of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, estimate: None, owner: type) -> Self: ...
    @overload
    def __get__(self, estimate: "SolutionAttributes", owner: type) -> T: ...
    def __get__(self, estimate: "SolutionAttributes | None", owner: type) -> Self | T:
        if estimate is None:
            return self
        solution = estimate.solution
        if not hasattr(type(solution), self.name) and self.name not in vars(solution):
            raise AttributeError(f"An estimate by {solution.family} has no {self.name}.")
        return getattr(solution, self.name)


class SolutionAttributes:
    """One that belongs to another family of estimators raises `AttributeError`.

    Attributes:
        bounds: Of the free parameters.
        on_bound: Those that lie on one.
        binding: The constraints between them that hold with equality.
        rank: The number of directions in them that are identified.
        is_exact: False if a surrogate stood in for the model.
        statistics: Numbers that belong to the estimator, such as `log_likelihood`.
        surrogate: For simulated moments, what stood in for the model: a `LearnedMap` by default.
        model, panel: A direct model, and the rows on which it was estimated.
        errors: The kind of its standard errors.
        first_stage: The estimates of its earlier stages.
        truth: The parameters at which its sample was simulated; None for real data.
        log_likelihood: Of a likelihood.
        weight_matrix: Of the last step of GMM, in the form that `estimate` takes as its weights.
    """

    solution: Solution

    bounds = _OfSolution[Bounds]()
    on_bound = _OfSolution[tuple[str, ...]]()
    binding = _OfSolution[tuple[str, ...]]()
    rank = _OfSolution[int]()
    is_exact = _OfSolution[bool]()
    statistics = _OfSolution[Mapping[str, float]]()
    surrogate = _OfSolution[Any]()
    model = _OfSolution[Any]()
    panel = _OfSolution[Panel]()
    errors = _OfSolution[str]()
    first_stage = _OfSolution[dict[str, float]]()
    truth = _OfSolution[Mapping[str, float] | None]()
    log_likelihood = _OfSolution[float]()
    weight_matrix = _OfSolution["pd.DataFrame"]()

    # The workings, which `Solution` describes.
    gaps = _OfSolution[Gaps | None]()
    identity = _OfSolution[Identity]()
    improvements = _OfSolution[list[tuple[int, float, Array]]]()
    inverse_curvature = _OfSolution[Array]()
    provenance = _OfSolution[str]()
    ranges = _OfSolution[dict[str, float]]()
    subject = _OfSolution[str]()
    unidentified = _OfSolution[Mask]()
    cautions = _OfSolution[Callable[[], Iterable[str]]]()
    doubts = _OfSolution[Callable[[], Iterable[str]]]()
    facts = _OfSolution[Callable[[], Mapping[str, Any]]]()
    surface = _OfSolution[Callable[[Array], tuple[float, Array]]]()
    tables = _OfSolution[Callable[[], Mapping[str, "pd.DataFrame"]]]()

    # Those of `smm.match.Match`.
    problem = _OfSolution[Any]()
    linearisation = _OfSolution[FirstOrder]()
    point = _OfSolution[Array]()
    values = _OfSolution[Array]()
    rivals = _OfSolution[tuple[Array, ...]]()
    path = _OfSolution[Sequence[tuple[int, float, Array]]]()
    curvature = _OfSolution[Curvature | None]()
    approximation = _OfSolution[Array | None]()
    judged = _OfSolution[bool]()
    taken_as_exact = _OfSolution[Callable[[], Solution]]()

    # Those of `direct.solution.DirectSolution`.
    fitted = _OfSolution[Any]()
    rounds = _OfSolution[Any]()
    gradients = _OfSolution[Callable[..., Array]]()
    propagated = _OfSolution[Callable[..., Any]]()
    outcomes_at = _OfSolution[Callable[[Array], dict[str, float]]]()
    quantities_at = _OfSolution[Callable[[Array], dict[str, float]]]()
