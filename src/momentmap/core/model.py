"""A structural model, as the rest of momentmap sees it: parameters in, named moments out."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from subprocess import SubprocessError
from traceback import walk_tb
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.counts import require_sample_size
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.identity import InputFile, ModelIdentity, identity_of
from momentmap.core.names import require_distinct
from momentmap.core.parameters import Bounds, ParameterSpace
from momentmap.core.sources import PACKAGE, declared_files, is_installed

RETRIED = " (the next run tries this draw again)"  # a full disk or a lost licence says nothing of the parameters


class Measurer(Protocol):
    """What a model needs of a `Recipe`."""

    @property
    def definitions(self) -> dict[str, str]: ...

    def measure(self, panel: Any) -> dict[str, float]: ...


class Attempt(NamedTuple):
    """The moments at one draw, or the reason why there are none."""

    values: dict[str, float]
    failure: str = ""


@dataclass(frozen=True)
class Model:
    """A function from parameters to moments, and the box in which to estimate them.

    Attributes:
        function: Called as `function(theta, seed)` with a dict of parameters. It returns a dict of moments, or a
            `Panel` for `recipe` to measure. All its randomness must come from `seed`.
        parameters: Each parameter's lower and upper bound.
        constraints: Inequalities between the parameters, such as "capital + labour <= 1". No solve is made outside.
        outcomes: Results that are reported with the estimates and never targeted, such as a welfare loss. One that
            the recipe does not define is the weighted mean of the panel's column of that name.
        recipe: How to measure the panel.
        observations: The size of the simulated sample, which sets the simulation error. Leave it out for a model
            whose moments have no sampling noise to speak of.
        plausible: For some moments, the range outside which a draw is an outlier and is left out.
        seed: The one seed that every draw gets, so that moments move smoothly with the parameters.
        truth: The parameters at which to solve and to draw samples, unless others are given.
        sample: `sample(theta, seed)` draws a `Panel` like the data. Without data, the commands estimate on one.
        columns: For each column that the data must have, a `Column` with the values that it can hold.
        warnings: `warnings(theta, panel)` gives what a reader of the commands' estimate must know.
        timeout: The seconds after which a solve is ended, and recorded as a failure.
        files: The files and folders that the function reads, in which `*` matches any text. Their content is part of
            the model's identity, and they are sent to a cluster.
        cache: A folder in which every solve is kept, so that none is made twice.
        spot_check: Whether to solve one or two draws again before stored draws or a worker's draws are believed.
        spot_tolerance: By what share of its size a moment may then differ.
    """

    function: Callable[[dict[str, float], int], Any]
    parameters: Bounds
    _: KW_ONLY
    constraints: Sequence[str] = ()
    outcomes: Sequence[str] = ()
    recipe: Measurer | None = None
    observations: int | None = None
    plausible: Bounds = field(default_factory=dict)
    seed: int = 0
    truth: Mapping[str, float] = field(default_factory=dict)
    sample: Callable[[dict[str, float], int], Any] | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    warnings: Callable[[dict[str, float], Any], Iterable[str]] | None = None
    timeout: float | None = None
    files: Sequence[str | PathLike[str]] = ()
    cache: str | PathLike[str] | None = None
    spot_check: bool = True
    spot_tolerance: float = 1e-9

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", self.space.bounds)
        object.__setattr__(self, "constraints", self.space.constraints)
        outcomes = (self.outcomes,) if isinstance(self.outcomes, str) else tuple(self.outcomes)
        object.__setattr__(self, "outcomes", outcomes)
        object.__setattr__(self, "files", (self.files,) if isinstance(self.files, str | PathLike) else (*self.files,))
        _require_signature(self.function)
        require_sample_size(self.observations)
        if self.files and hasattr(type(self.function), "_bringing_"):  # a program, which runs in a folder of its own
            object.__setattr__(self, "function", cast(Any, self.function)._bringing_(self.files))
        if self.timeout is not None and not (isinstance(self.timeout, int | float) and self.timeout > 0):
            raise MomentmapError(f"The model's timeout is {self.timeout!r}. Give a positive number of seconds.")
        if not (isinstance(self.spot_tolerance, int | float) and self.spot_tolerance >= 0):
            raise MomentmapError(f"The model's spot_tolerance is {self.spot_tolerance!r}. Give a share, such as 1e-6.")

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace.from_bounds(self.parameters, self.constraints)

    @property
    def definitions(self) -> dict[str, str]:
        return self.recipe.definitions if self.recipe else {}

    def fingerprint(self) -> str:
        """A hash that changes with the function's code, values and files, the parameters' names, the recipe and the
        seed. Bounds and constraints change no solve, and so are no part of it."""
        return self.identity().hash

    def identity(self) -> ModelIdentity:
        """The same hash, with the files and parts behind it."""
        things = {name: thing for name, thing in self._identity_().items() if name != "the bounds"}
        return identity_of(things | {"the parameters": self.space.names}, self.function)

    def _identity_(self) -> dict[str, object]:
        """As a value in another model's hands, which may read its bounds."""
        return {
            "the function": self.function,
            "the bounds": self.parameters,
            "the outcomes": self.outcomes,
            "the recipe": (self.recipe, self.definitions),
            "the seed": self.seed,
            "the list of files": [InputFile(file) for file in declared_files(self.files)],
        }

    def moments(self, theta: Mapping[str, float]) -> dict[str, float]:
        """Solve the model once, in this process, where a debugger can follow. Gives the moments, then the outcomes."""
        return self._solve(self.space.vector(theta))

    def attempt(self, theta: Array) -> Attempt:
        """Solve the model at a vector of parameters, turning what it raises into a reason. For `Solver` alone."""
        try:
            return Attempt(self._solve(theta))
        except ModelFailure as failure:
            return Attempt({}, str(failure) or "the model gave up")
        except WrongModel:
            raise
        except SystemExit as stop:
            return Attempt({}, f"the model called exit({'' if stop.code is None else repr(stop.code)}){_place(stop)}")
        except Exception as error:
            passing = RETRIED if isinstance(error, OSError | SubprocessError | MemoryError) else ""
            return Attempt({}, f"the model raised {type(error).__name__}{_place(error)}: {error}{passing}")

    def _solve(self, theta: Array) -> dict[str, float]:
        output = self.function(self.space.named(theta), self.seed)
        if self.recipe is not None and not _are_moments(output):
            values = self.recipe.measure(output)
            values |= {name: _average(output, name) for name in self.outcomes if name not in values}
            return values
        if output is None:
            raise ModelFailure("the model returned None")
        if not hasattr(output, "items"):
            raise WrongModel(
                f"The model returned a {type(output).__name__} that does not hold one number for each name. Return a "
                "dict such as {'mean': 0.3}, or return a Panel and give the model a recipe."
            )
        pairs = [(str(name), value) for name, value in output.items()]
        _require_distinct(tuple(name for name, _ in pairs))
        return {name: _real(name, value) for name, value in pairs}


class WrongModel(MomentmapError):
    """A mistake in the function rather than at a draw, so it stops a simulation."""


def _are_moments(output: Any) -> bool:
    """A model that knows its moments exactly returns them, and its recipe measures only data."""
    return isinstance(output, Mapping) and all(np.ndim(value) == 0 for value in output.values())


def _average(output: Any, column: str) -> float:
    """A `Panel` knows its weights and its missing rows. Another measurer's output is averaged as it is."""
    return output.average(column) if hasattr(output, "has_weight") else float(np.mean(output[column]))


@lru_cache(maxsize=16)
def _require_distinct(names: tuple[str, ...]) -> None:
    try:
        require_distinct(names, "moment", "what the model returns")
    except MomentmapError as error:
        raise WrongModel(str(error)) from None


def _real(name: object, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(value):
            return float(value)
    raise ModelFailure(f"{name} is a {type(value).__name__}, not one real number")


def _place(error: BaseException) -> str:
    """The last line of the user's own code that the error passed."""
    passed = [(Path(frame.f_code.co_filename), line) for frame, line in walk_tb(error.__traceback__)]
    own = [(file, line) for file, line in passed if not (is_installed(str(file)) or file.is_relative_to(PACKAGE))]
    return f" at {own[-1][0].name}:{own[-1][1]}" if own else ""


def _require_signature(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind({}, 0)
    except TypeError as error:
        raise MomentmapError(
            f"The model's function cannot be called as function(theta, seed): {error}. Let it take a dict of "
            "parameters and a seed."
        ) from None
    except ValueError:
        pass  # a compiled function may have no signature to check
