"""What the future is worth to an agent whose choices have logit shocks.

Arrays are [choice, state]. With payoffs u and transitions F, choices are worth v_j = u_j + discount F_j V, and are made
with the probabilities P = softmax(v). The estimators differ only in where V comes from. Euler's constant and every
other constant in V cancel, and are left out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.discrete.transitions import Transitions

if TYPE_CHECKING:
    from momentmap.discrete.systems import Solve

MOST_ITERATIONS = 300
SETTLED = 1e-9  # of the values' size. The values then have every digit, and the policy enough for the scores' slopes
STALLED = 1e-7  # below this, a step that is no smaller than the last is rounding error


class Valuation(Protocol):
    """A rule that is linear in the payoffs: V = carried(u) + surplus."""

    def carried(self, payoffs: Array) -> Array:
        """[..., choice, state] to [..., state]."""

    def carried_back(self, slopes: Array) -> Array:
        """The transpose of `carried`: from a function's slopes in V to its slopes in the payoffs."""

    def values(self, payoffs: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Policy:
    """The worth of following given choice probabilities for ever (Hotz and Miller 1993).

    V = A^-1 sum_j P_j (u_j - ln P_j), where A = I - discount sum_j diag(P_j) F_j.
    """

    log_probabilities: Array
    transitions: Transitions
    discount: float

    def carried(self, payoffs: Array) -> Array:
        return self._solve((self.probabilities * payoffs).sum(axis=-2), False)

    def carried_back(self, slopes: Array) -> Array:
        return self.probabilities * self._solve(slopes, True)

    def values(self, payoffs: Array) -> Array:
        return self.carried(finite(payoffs) - finite(self.log_probabilities))

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    @cached_property
    def _solve(self) -> "Solve":
        return self.transitions.solver(self.probabilities, self.discount)


@dataclass(frozen=True, eq=False)
class Renewal:
    """V = u_r - ln P_r, up to a constant, if choice r leads to the same future from every state."""

    log_probabilities: Array
    choice: int

    def carried(self, payoffs: Array) -> Array:
        return payoffs[..., self.choice, :]

    def carried_back(self, slopes: Array) -> Array:
        return np.outer(np.arange(len(self.log_probabilities)) == self.choice, slopes)

    def values(self, payoffs: Array) -> Array:
        return payoffs[self.choice] - self.log_probabilities[self.choice]


def best_response(payoffs: Array, values: Array, transitions: Transitions, discount: float) -> Array:
    """The log probability of each choice, given what tomorrow's states are worth."""
    return log_softmax(payoffs + discount * transitions.expected(values))


def optimal(payoffs: Array, transitions: Transitions, discount: float, guess: Array) -> tuple[Policy, Array]:
    """The policy that is its own best response, and its values, from a guess at those.

    Valuing a best response is Newton's step on the Bellman equation V = logsumexp(v). It converges from any guess, and
    in the end quadratically.
    """
    values, last_step = guess, np.inf
    for _ in range(MOST_ITERATIONS):
        policy = Policy(best_response(payoffs, values, transitions, discount), transitions, discount)
        previous, values = values, policy.values(payoffs)
        change = values - previous
        step = (change.max() - change.min()) / (1 + np.abs(values).max())
        if step < SETTLED or last_step <= step < STALLED:
            return policy, values
        if not np.isfinite(step):
            break
        last_step = step
    raise ModelFailure("the Bellman equation did not converge")


def log_softmax(worth: Array) -> Array:
    relative = worth - worth.max(axis=0)
    return relative - np.log(np.exp(relative).sum(axis=0))


def finite(values: Array) -> Array:
    """Zero in place of the minus infinity of a choice that is not available, whose probability is zero."""
    return np.where(values > -np.inf, values, 0.0)
