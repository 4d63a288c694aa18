"""Choice probabilities at any parameters, with their slopes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array
from momentmap.discrete.agent import Agent, Theta
from momentmap.discrete.logit import derivatives
from momentmap.discrete.transitions import Transitions
from momentmap.discrete.values import Policy, Renewal, Valuation, best_response, finite, optimal

STEP = 1e-5  # of a parameter's size: balances a central difference's curvature against its rounding error
WIDER = 30  # times that, for a second difference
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
        if self.beliefs is None:
            policy, values, near = optimal(payoffs, transitions, discount, latest.near if latest else None)
            return Response(self, theta, kind, transitions, policy, near, values, policy.log_probabilities)
        valuation: Valuation
        if self.renewal is not None:
            valuation = Renewal(self.beliefs[kind], self.renewal)
        elif latest is not None and latest.transitions is transitions:
            valuation = latest.valuation
        else:
            valuation = Policy(self.beliefs[kind], transitions, discount)
        values = valuation.values(payoffs)
        log_probabilities = best_response(payoffs, values, transitions, discount)
        return Response(self, theta, kind, transitions, valuation, valuation, values, log_probabilities)


@dataclass(frozen=True, eq=False)
class Response:
    """One type's choices at one `theta`. The next solve begins with `near`."""

    behaviour: Behaviour
    theta: Theta
    kind: int
    transitions: Transitions
    valuation: Valuation
    near: Valuation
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

    def curvature_weights(self, counts: Array) -> Array:
        """The likelihood's own curvature in v is -visits Cov(dv), and optimal values add d2V = A^-1 Cov(dv)."""
        visits = counts.sum(axis=0)
        return visits - self._likelihood_slopes(counts)[1].sum(axis=0) if self.behaviour.beliefs is None else visits

    def hessian(self, counts: Array) -> Array | None:
        """Of sum(counts * log probabilities), for given transitions. None beside a bound."""
        if self._payoff_curvature is None:
            return None
        in_payoffs = np.add(*self._likelihood_slopes(counts))
        return self._payoff_curvature @ in_payoffs.ravel() - derivatives([self], counts[None])[1]

    def transition_slopes(self, counts: Array) -> Array:
        """The slope of sum(counts * log probabilities) in each entry of the transitions."""
        in_payoffs, transitions = np.add(*self._likelihood_slopes(counts)), self.transitions
        return self.behaviour.agent.discount * in_payoffs.ravel()[transitions.rows] * self.values[transitions.columns]

    def _likelihood_slopes(self, counts: Array) -> tuple[Array, Array]:
        """Those of sum(counts * log probabilities) in the payoffs: as today's, and through the values."""
        surprises = counts - counts.sum(axis=0) * self.probabilities
        arrivals = self.behaviour.agent.discount * self.transitions.arrivals(surprises)
        return surprises, self.valuation.carried_back(arrivals)

    @cached_property
    def _payoff_curvature(self) -> Array | None:
        """[parameter, parameter, cell], by second differences."""
        space = self.behaviour.agent.space
        point = np.array([self.theta[name] for name in space.names])
        steps = [WIDER * step_at(value, *limits) for value, limits in zip(point, space.limits, strict=True)]
        if np.any(np.minimum(point - space.lower, space.upper - point) < steps):
            return None
        moves, centre = np.diag(steps), 2 * self._worth(self.theta)

        def bend(move: Array) -> Array:
            above, below = (self._worth(self.theta | space.named(point + side)) for side in (move, -move))
            return (above + below - centre).ravel()

        bends = np.empty((len(point), len(point), centre.size))
        for one, move in enumerate(moves):
            bends[one, one] = bend(move)
            for other in range(one):
                mixed = (bend(move + moves[other]) - bends[one, one] - bends[other, other]) / 2
                bends[one, other] = bends[other, one] = mixed
        return bends / np.outer(steps, steps)[..., None]

    def _direct_slope(self, place: int) -> Array:
        """The slope of u + discount F V in one parameter while V is held, by a difference inside the bounds."""
        space = self.behaviour.agent.space
        name, (low, high) = space.names[place], space.limits[place]
        value, step = self.theta[name], step_at(self.theta[name], low, high)
        below = low if low <= value < low + step else value - step  # an estimation may have widened the bounds
        above = high if high - step < value <= high else value + step
        return (self._worth({**self.theta, name: above}) - self._worth({**self.theta, name: below})) / (above - below)

    def _worth(self, theta: Theta) -> Array:
        behaviour = self.behaviour
        payoffs = finite(behaviour.agent.payoffs(theta, self.kind))
        if isinstance(behaviour.transitions, Transitions):
            return payoffs
        return payoffs + behaviour.agent.discount * behaviour.transitions(theta).expected(self.values)
