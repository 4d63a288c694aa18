"""Choice probabilities at any parameters, with their slopes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array
from momentmap.discrete.agent import Agent, Theta
from momentmap.discrete.transitions import Transitions
from momentmap.discrete.values import Policy, Renewal, Valuation, best_response, finite, optimal

STEP = 1e-5  # of a parameter's size: balances a central difference's curvature against its rounding error
REMEMBERED = 6  # answers: a search comes back to its best point after it has looked around


def step_at(value: float, low: float, high: float) -> float:
    """The step of a difference in a parameter with these bounds."""
    return STEP * max(min(abs(value), high - low), 1e-3 * (high - low))


@dataclass(eq=False)
class Behaviour:
    """How agents choose. It remembers its latest answers, and the next solve starts from the last.

    Attributes:
        transitions: Or a function that gives them at `theta`.
        beliefs: For each type, the log probabilities [choice, state] of its own future choices, held fixed. None
            solves for those that are optimal.
        renewal: The choice through which the beliefs value the future, if not through all.
    """

    agent: Agent
    transitions: Transitions | Callable[[Theta], Transitions]
    beliefs: list[Array] | None = None
    renewal: int | None = None
    _latest: list["Response"] = field(default_factory=list, init=False)
    _remembered: dict[tuple[float, ...], list["Response"]] = field(default_factory=dict, init=False)

    def at(self, theta: Theta) -> list["Response"]:
        """A response for each type."""
        key = tuple(theta[name] for name in sorted(theta))
        if (responses := self._remembered.pop(key, None)) is None:
            transitions = self.transitions_at(theta)
            responses = [self._response(dict(theta), kind, transitions) for kind in range(self.agent.types)]
            if len(self._remembered) == REMEMBERED:
                del self._remembered[next(iter(self._remembered))]
        self._latest = self._remembered[key] = responses
        return responses

    def transitions_at(self, theta: Theta) -> Transitions:
        return self.transitions if isinstance(self.transitions, Transitions) else self.transitions(theta)

    def believing(self, beliefs: list[Array] | None, renewal: int | None = None) -> "Behaviour":
        return Behaviour(self.agent, self.transitions, beliefs, renewal)

    def resume_from(self, responses: list["Response"]) -> None:
        """Let the next solve start from another behaviour's answer."""
        self._latest = responses

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": [], "_remembered": {}}  # a factorisation cannot go to another process

    def _response(self, theta: Theta, kind: int, transitions: Transitions) -> "Response":
        payoffs, discount = self.agent.payoffs(theta, kind), self.agent.discount
        latest = self._latest[kind] if self._latest else None
        valuation: Valuation
        if self.beliefs is None:
            # The latest policy is nearly optimal here too, and its matrix is already factorised.
            guess = np.zeros(self.agent.states) if latest is None else latest.valuation.values(payoffs)
            valuation, values = optimal(payoffs, transitions, discount, guess)
        else:
            if self.renewal is not None:
                valuation = Renewal(self.beliefs[kind], self.renewal)
            elif latest is not None and latest.transitions is transitions:
                valuation = latest.valuation
            else:
                valuation = Policy(self.beliefs[kind], transitions, discount)
            values = valuation.values(payoffs)
        log_probabilities = best_response(payoffs, values, transitions, discount)
        return Response(self, theta, kind, transitions, valuation, values, log_probabilities)


@dataclass(frozen=True, eq=False)
class Response:
    """One type's choices at one `theta`."""

    behaviour: Behaviour
    theta: Theta
    kind: int
    transitions: Transitions
    valuation: Valuation
    values: Array
    log_probabilities: Array

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    @cached_property
    def slopes(self) -> Array:
        """[parameter, choice, state]: the slopes of the log probabilities, dv_j - sum_i P_i dv_i.

        dv = du + discount F dV and dV = A^-1 sum_j P_j du_j, so they need no further solve.
        """
        agent = self.behaviour.agent
        direct = np.array([self._direct_slope(place) for place in range(len(agent.space))])
        worth = direct + agent.discount * self.transitions.expected(self.valuation.carried(direct))
        return worth - (self.probabilities * worth).sum(axis=1, keepdims=True)

    def transition_slopes(self, counts: Array) -> Array:
        """The slope of sum(counts * log probabilities) in each entry of the transitions, by one transposed solve."""
        discount, transitions = self.behaviour.agent.discount, self.transitions
        surprises = counts - counts.sum(axis=0) * self.probabilities
        in_payoffs = surprises + self.valuation.carried_back(discount * transitions.arrivals(surprises))
        return discount * in_payoffs.ravel()[transitions.rows] * self.values[transitions.columns]

    def _direct_slope(self, place: int) -> Array:
        """The slope of u + discount F V in one parameter while V is held, by a difference inside the bounds."""
        space = self.behaviour.agent.space
        name, (low, high) = space.names[place], space.limits[place]
        value = self.theta[name]
        step = step_at(value, low, high)
        # An estimation may have widened the bounds.
        below, above = (low if low <= value < low + step else value - step), value + step
        above = high if value <= high < above else above
        return (self._worth({**self.theta, name: above}) - self._worth({**self.theta, name: below})) / (above - below)

    def _worth(self, theta: Theta) -> Array:
        behaviour = self.behaviour
        payoffs = finite(behaviour.agent.payoffs(theta, self.kind))
        if isinstance(behaviour.transitions, Transitions):
            return payoffs
        return payoffs + behaviour.agent.discount * behaviour.transitions(theta).expected(self.values)
