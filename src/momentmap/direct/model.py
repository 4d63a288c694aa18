"""What every direct model declares, whatever its estimator."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.identity import ModelIdentity, identity_of
from momentmap.core.names import listed, locate
from momentmap.core.parameters import Bounds, ParameterSpace, interval
from momentmap.direct.calling import called, numbers, sampled
from momentmap.direct.columns import Column, blaming_text, watched
from momentmap.direct.fit import Fit
from momentmap.direct.options import Errors, Options
from momentmap.direct.problem import Problem
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

Theta = dict[str, float]


@dataclass(frozen=True, eq=False)
class DirectModel(ABC):
    """A model that is estimated on the rows of a panel, without simulation.

    Its functions get `theta`, a dict of the parameters, and `data`: the panel, or what `prepare` made of it.

    Attributes:
        function: See `Likelihood`, `Conditions` and `Procedure`.
        parameters: Each parameter's lower and upper bound.
        constraints: Inequalities between them, such as "a + b <= 1". The function is not called outside.
        columns: The columns that the panel must have, and the values that they can hold.
        rows: The rows that count, as a formula or as `rows(panel)`, which gives true or false for each. The function
            gives a value for every row, of which the others are ignored, or for these alone.
        per: "unit" if the function gives one value for each unit, as a mixture of types does.
        prepare: `prepare(panel)` gives `data`. It runs once for each sample, and so in every round of a bootstrap.
        first_stage: A model that is estimated first. Its estimates join `theta`, and its error enters this one's.
        start: Where the search begins, or `start(data)`; by default the middle of the bounds.
        errors: The kind of standard errors, unless an estimation asks for another.
        solution: `solution(theta)` gives the model's moments and outcomes by name.
        outcomes: Results that are reported with the estimates: names in `solution`, or `outcomes(theta, data)`, which
            gives a dict. A value for each row stands for its mean.
        truth: The parameters at which to solve and to draw samples, unless others are given.
        sample: `sample(theta, seed)` draws a `Panel`.
        redraw: `redraw(theta, panel, seed)` draws new values for some columns of a panel, and gives them as a dict.
        warnings: `warnings(theta, data)` gives what a reader of the estimate must know.
        tables: `tables(theta, data)` gives frames by name, which are saved with the estimate, and reported if short.
    """

    method: ClassVar[str]
    kinds_of_errors: ClassVar[tuple[Errors, ...]]
    resolution: ClassVar[float] = 0.0  # of the log-likelihood: a search without derivatives looks no closer
    arguments: ClassVar[tuple[str, ...]] = ("theta", "panel")

    function: Callable[..., Any]
    parameters: Bounds
    _: KW_ONLY
    constraints: Sequence[str] = ()
    columns: Mapping[str, Column] = field(default_factory=dict)
    rows: str | Callable[[Panel], Any] | None = None
    per: Literal["row", "unit"] = "row"
    prepare: Callable[[Panel], Any] | None = None
    first_stage: "DirectModel | None" = None
    start: Mapping[str, float] | Callable[[Any], Mapping[str, float]] = field(default_factory=dict)
    errors: Errors | None = None
    solution: Callable[[Theta], Mapping[str, float]] | None = None
    outcomes: Sequence[str] | Callable[[Theta, Any], Mapping[str, Any]] = ()
    truth: Mapping[str, float] = field(default_factory=dict)
    sample: Callable[[Theta, int], Panel] | None = None
    redraw: Callable[[Theta, Panel, int], Panel | Mapping[str, Any]] | None = None
    warnings: Callable[[Theta, Any], Iterable[str]] | None = None
    tables: Callable[[Theta, Any], Mapping[str, "pd.DataFrame"]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", self.space.bounds)
        object.__setattr__(self, "constraints", self.space.constraints)
        if isinstance(self.outcomes, str):
            object.__setattr__(self, "outcomes", (self.outcomes,))
        _require_signature(self.function, self.arguments)
        locate([self.per], ("row", "unit"), "choice", "per")
        self.kind_of_errors(self.errors)
        if not isinstance(self.first_stage, DirectModel | None):
            raise MomentmapError(f"The first stage is {self.first_stage!r}. Give a Likelihood or Conditions.")
        self.whole_space.positioned(self.truth)
        if not isinstance(self.columns, Mapping) or not all(isinstance(each, Column) for each in self.columns.values()):
            raise MomentmapError("Give each column's name and its values, as in columns={'pay': Column(low=0)}.")
        if self.outcomes and not callable(self.outcomes) and self.solution is None:
            raise MomentmapError(
                f"The outcomes {listed(self.outcomes)} are names, but the model has no solution to look them up in. "
                "Give it one, or let outcomes be a function of theta and the panel."
            )

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace.from_bounds(self.parameters, self.constraints)

    @cached_property
    def whole_space(self) -> ParameterSpace:
        """The parameters in `theta`: the model's own, then those of its first stage."""
        if self.first_stage is None:
            return self.space
        earlier = self.first_stage.whole_space.bounds
        if shared := [name for name in earlier if name in self.parameters]:
            raise MomentmapError(f"{listed(shared)} is a parameter of both stages. Rename it in one of them.")
        return ParameterSpace.from_bounds({**self.parameters, **earlier}, self.constraints)

    @property
    def stages(self) -> tuple["DirectModel", ...]:
        return (self,) if self.first_stage is None else (self, *self.first_stage.stages)

    @property
    def follows_weights(self) -> bool:
        """Whether a row's weight is sure to count as copies of it would. Our own sums do; a user's may not."""
        return self.prepare is None and "theta" in self.arguments

    def fingerprint(self) -> str:
        """A hash that changes with the code and the constants of everything that the model declares."""
        return self.identity().content

    def identity(self) -> ModelIdentity:
        skipped = ["first_stage", *([] if any(stage.constraints for stage in self.stages) else ["constraints"])]
        declared = [
            [getattr(stage, each.name) for each in fields(stage) if each.name not in skipped] for stage in self.stages
        ]
        return identity_of({"the model": declared}, self.function)

    def changed(self, **changes: Any) -> Self:
        """A copy with other values of some fields. Unlike `replace`, it does not depend on how a subclass is built."""
        other = copy(self)
        kept = {name: value for name, value in vars(self).items() if name not in ("space", "whole_space")}
        vars(other).clear()
        vars(other).update(kept | changes)
        return other

    def widened(self, bounds: Bounds) -> Self:
        """The model with bounds that reach as far as these."""
        widest = self.space.bounds
        for place, pair in zip(
            locate(bounds, self.space.names, "parameter", "the bounds"), bounds.values(), strict=True
        ):
            name = self.space.names[place]
            ends = (*interval(name, pair), *widest[name])
            widest[name] = min(ends), max(ends)
        return self if widest == self.space.bounds else self.changed(parameters=widest)

    def kind_of_errors(self, asked: Errors | None) -> Errors:
        kind = asked or self.errors or self.kinds_of_errors[0]
        if kind not in self.kinds_of_errors:
            raise MomentmapError(
                f"A model of type {type(self).__name__} has no {kind} errors. Choose from: "
                f"{listed(self.kinds_of_errors)}."
            )
        return kind

    def fit(
        self, panel: Panel, options: Options | None = None, near: Theta | None = None, repeats: Array | None = None
    ) -> Fit:
        """The estimate as plain arrays; `estimate` makes the full result. The other arguments are as in `Problem`."""
        options = options or Options()
        model, panel = self.widened(options.bounds), watched(panel)
        try:
            with blaming_text(panel), np.errstate(over="ignore", invalid="ignore"):  # a search visits silly values
                return model.fitted(Problem.of(model, panel, options, near or {}, repeats))
        except ModelFailure as failure:
            raise MomentmapError(f"The model cannot use this panel: {failure}. Check the data.") from None

    @abstractmethod
    def fitted(self, problem: Problem) -> Fit: ...

    def moments(self, theta: Mapping[str, float]) -> dict[str, float]:
        """Solve the model once. Gives the moments, then the outcomes."""
        if self.solution is None:
            raise MomentmapError("The model has no moments of its own. Give it a solution(theta).")
        return numbers(called("solution", self.solution, self.complete(theta)), "solution")

    def outcomes_at(self, theta: Theta, data: Any, mean: Callable[[Array], float]) -> dict[str, float]:
        if callable(self.outcomes):
            return numbers(called("outcomes", self.outcomes, dict(theta), data), "outcomes", mean)
        if not self.outcomes or self.solution is None:
            return {}
        solved = numbers(called("solution", self.solution, dict(theta)), "solution")
        names = list(solved)
        return {names[place]: solved[names[place]] for place in locate(self.outcomes, names, "outcome", "the solution")}

    def complete(self, theta: Mapping[str, float]) -> Theta:
        """Each parameter from `theta`, or else the truth, or else the middle of its bounds."""
        space = self.whole_space
        values = space.lower + space.width / 2
        for position, value in (space.positioned(self.truth) | space.positioned(theta)).items():
            values[position] = value
        return space.named(values)

    def drawn(self, theta: Mapping[str, float] | None = None, seed: int = 0) -> Panel:
        """A simulated sample, by default at the truth."""
        if self.sample is None:
            raise MomentmapError("The model cannot simulate data. Give it a sample(theta, seed) that returns a Panel.")
        return sampled(self.sample, self.complete(theta or {}), seed)


def _require_signature(function: Callable[..., Any], arguments: Sequence[str]) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError as error:
        raise MomentmapError(
            f"The model's function cannot be called as function({', '.join(arguments)}): {error}. Let it take those."
        ) from None
    except ValueError:
        pass  # a compiled function may have no signature to check
