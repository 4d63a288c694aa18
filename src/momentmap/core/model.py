"""A structural model, as the rest of momentmap sees it: parameters in, named moments out."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from subprocess import SubprocessError
from traceback import extract_tb
from typing import Any, NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.fingerprint import fingerprint, is_installed
from momentmap.core.parameters import Bounds, ParameterSpace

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
    """

    function: Callable[[dict[str, float], int], Any]
    parameters: Bounds
    _: KW_ONLY
    outcomes: Sequence[str] = ()
    recipe: Measurer | None = None
    observations: int | None = None
    plausible: Bounds = field(default_factory=dict)
    seed: int = 0
    truth: Mapping[str, float] = field(default_factory=dict)
    sample: Callable[[dict[str, float], int], Any] | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    warnings: Callable[[dict[str, float], Any], Iterable[str]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", self.space.bounds)
        outcomes = (self.outcomes,) if isinstance(self.outcomes, str) else tuple(self.outcomes)
        object.__setattr__(self, "outcomes", outcomes)
        _require_signature(self.function)

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace.from_bounds(self.parameters)

    @property
    def definitions(self) -> dict[str, str]:
        return self.recipe.definitions if self.recipe else {}

    def fingerprint(self) -> str:
        """A hash that changes with the function's code and constants, the bounds, the recipe and the seed."""
        return fingerprint(self.function, self.parameters, self.outcomes, self.definitions, self.seed)

    def moments(self, theta: Mapping[str, float]) -> dict[str, float]:
        """Solve the model once. Gives the moments, then the outcomes."""
        return self._solve(self.space.vector(theta))

    def attempt(self, theta: Array) -> Attempt:
        """Solve the model at a vector of parameters, turning whatever goes wrong there into a reason."""
        try:
            return Attempt(self._solve(theta))
        except ModelFailure as failure:
            return Attempt({}, str(failure) or "the model gave up")
        except (MemoryError, _WrongOutput):
            raise
        except Exception as error:
            passing = RETRIED if isinstance(error, OSError | SubprocessError) else ""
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
            raise _WrongOutput(
                f"The model returned a {type(output).__name__} that does not hold one number for each name. Return a "
                "dict such as {'mean': 0.3}, or return a Panel and give the model a recipe."
            )
        return {str(name): _real(name, value) for name, value in output.items()}


class _WrongOutput(MomentmapError):
    """A mistake in the function rather than at a draw, so it stops a simulation."""


def _are_moments(output: Any) -> bool:
    """A model that knows its moments exactly returns them, and its recipe measures only data."""
    return isinstance(output, Mapping) and all(np.ndim(value) == 0 for value in output.values())


def _average(output: Any, column: str) -> float:
    """A `Panel` knows its weights and its missing rows. Another measurer's output is averaged as it is."""
    return output.average(column) if hasattr(output, "has_weight") else float(np.mean(output[column]))


def _real(name: object, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(value):
            return float(value)
    raise ModelFailure(f"{name} is a {type(value).__name__}, not one real number")


def _place(error: Exception) -> str:
    """The last line of the user's own code that the error passed."""
    frames = [frame for frame in extract_tb(error.__traceback__)[2:] if not is_installed(frame.filename)]
    return f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""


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
