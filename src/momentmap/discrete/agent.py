"""A user's payoffs and types, checked and turned into arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any, Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.counts import require_at_most
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, locate, require_distinct
from momentmap.core.parameters import ParameterSpace
from momentmap.discrete.labels import Labels

Theta = dict[str, float]
MOST_STATES = 1_000_000


@dataclass(frozen=True, eq=False)
class Agent:
    """What the agent gets from each choice.

    Attributes:
        function: The user's payoffs, of `theta`, and of the type if there are several.
        share_names: The parameters that are the shares of types 1, 2, ... Type 0 has the rest.
        available: [choice, state]: whether some type can make the choice.
    """

    function: Callable[..., Any]
    space: ParameterSpace
    discount: float
    share_names: tuple[str, ...]
    choice_labels: Labels
    state_labels: Labels
    available: Mask

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        space: ParameterSpace,
        discount: float,
        shares: list[str],
        probe: Theta,
        others: Iterable[Any] = (),
    ) -> Self:
        """The agent whose choices and states are those of the payoffs at `probe`.

        `others` are the further inputs with a row for each state, which may label them.
        """
        if isinstance(discount, bool) or not isinstance(discount, Real) or not 0 <= discount < 1:
            raise MomentmapError(f"The discount factor is {discount!r}. Give a number from 0 to below 1, such as 0.95.")
        require_distinct(shares, "parameter", "type_shares")
        places = locate(shares, space.names, "parameter", "type_shares")
        if outside := [space.names[place] for place in places if space.lower[place] < 0 or space.upper[place] > 1]:
            raise MomentmapError(f"{listed(outside)} is the share of a type. Give it bounds within 0 and 1.")
        arguments = [(probe, kind) for kind in range(len(shares) + 1)] if shares else [(probe,)]
        given = [_called(function, *each) for each in arguments]
        choices, count = _shape(given[0])
        arrays = [values for each in given if isinstance(each, Mapping) for values in each.values()]
        states = Labels.of_states(count, [*arrays, *others])
        tables = np.array([_table(each, choices, states) for each in given])
        if (undefined := np.argwhere(~(tables < np.inf))).size:
            raise MomentmapError(
                f"The payoff of '{choices[undefined[0, 1]]}' in state {states.names[undefined[0, 2]]} is "
                f"{tables[*undefined[0]]} at {_described(probe)}. Fix it, or give a `start` at which it is a number."
            )
        available = np.any(tables > -np.inf, axis=0)
        shares = [space.names[place] for place in places]
        return cls(function, space, float(discount), tuple(shares), Labels("choice", choices), states, available)

    @property
    def choices(self) -> tuple[Any, ...]:
        return self.choice_labels.names

    @property
    def states(self) -> int:
        return self.available.shape[1]

    @property
    def types(self) -> int:
        return len(self.share_names) + 1

    def payoffs(self, theta: Theta, kind: int) -> Array:
        """[choice, state], with minus infinity where a choice is not available."""
        given = self.function(dict(theta), kind) if self.share_names else self.function(dict(theta))
        table = _table(given, self.choices, self.state_labels)
        if not isfinite(table.sum()) and not np.isfinite(best := table.max(axis=0)).all():
            state = int(np.flatnonzero(~np.isfinite(best))[0])
            values = listed(f"{value:g}" for value in table[:, state])
            raise ModelFailure(f"the payoffs in state {self.state_labels.names[state]} are {values}")
        return table

    def shares(self, theta: Theta) -> Array:
        others = [theta[name] for name in self.share_names]
        if sum(others) > 1:
            raise ModelFailure(f"the shares {listed(self.share_names)} sum to more than one")
        return np.array([1 - sum(others), *others])


def _called(function: Callable[..., Any], theta: Theta, *kind: int) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(dict(theta), *kind)
    except MomentmapError:
        raise
    except Exception as error:
        call = "payoffs(theta, type)" if kind else "payoffs(theta)"
        raise MomentmapError(
            f"{call} raised {type(error).__name__} at {_described(theta)}: {error}. Fix it, or give a `start` at "
            "which it works."
        ) from error


def _described(theta: Theta) -> str:
    return listed(f"{name} = {value:g}" for name, value in theta.items())


def _shape(payoffs: Any) -> tuple[tuple[str, ...], int]:
    if not isinstance(payoffs, Mapping) or len(payoffs) < 2:
        raise MomentmapError(
            "The payoffs must name two choices or more. Return a value for each state under each name, as in "
            "{'keep': -cost * states, 'replace': -price}."
        )
    require_distinct(payoffs, "choice", "the payoffs")
    states = max(np.size(values) for values in payoffs.values())
    require_at_most(states, MOST_STATES, "states", "Use a coarser grid.")
    if states < 2:
        raise MomentmapError("Every payoff is one number, so the states are unknown. Give one as an array over them.")
    return tuple(payoffs), states


def _table(payoffs: Any, choices: tuple[str, ...], states: Labels) -> Array:
    table = np.empty((len(choices), len(states.names)))
    if not hasattr(payoffs, "keys") or payoffs.keys() != set(choices):
        raise MomentmapError(f"The payoffs must name the same choices every time: {listed(choices)}. Fix them.")
    for row, name in zip(table, choices, strict=True):
        try:
            row[:] = states.arranged(payoffs[name], f"the payoff of '{name}'")
        except (TypeError, ValueError):
            raise MomentmapError(
                f"The payoff of '{name}' has the shape {np.shape(payoffs[name])}. Give one number, or one for each of "
                f"the {len(row)} states. With several state variables, number their combinations and ravel the array."
            ) from None
    return table
