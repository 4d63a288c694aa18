"""What the future is worth to an agent whose choices have logit shocks.

Arrays are [choice, state]. With payoffs u and transitions F, choices are worth v_j = u_j + discount F_j V, and are made
with the probabilities P = softmax(v). The estimators differ only in where V comes from. Euler's constant and every
other constant in V cancel, and are left out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.discrete.transitions import Transitions

if TYPE_CHECKING:
    from momentmap.discrete.systems import Solve

MOST_ITERATIONS = 300
SETTLED = 2e-14  # the Bellman equation's error, as a share of the values' size: scores are differenced
STALLED = 1e-9  # below this, an error that is no smaller than the last is rounding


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
        return self.solve((self.probabilities * payoffs).sum(axis=-2), False)

    def carried_back(self, slopes: Array) -> Array:
        return self.probabilities * self.solve(slopes, True)

    def values(self, payoffs: Array) -> Array:
        return self.carried(finite(payoffs) - finite(self.log_probabilities))

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    @cached_property
    def solve(self) -> "Solve":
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


class Optimum(NamedTuple):
    """`near` is almost the policy, and its matrix is already factorised, so the next solve can begin with it."""

    policy: Policy
    values: Array
    near: Valuation


def best_response(payoffs: Array, values: Array, transitions: Transitions, discount: float) -> Array:
    """The log probability of each choice, given what tomorrow's states are worth."""
    return log_softmax(payoffs + discount * transitions.expected(values))


def optimal(payoffs: Array, transitions: Transitions, discount: float, near: Valuation | None = None) -> Optimum:
    """The policy that is its own best response. The search begins with the values that `near` gives these payoffs.

    Newton's step on the Bellman equation V = logsumexp(v) is to value the best response to V. It converges from any
    guess, and in the end quadratically.
    """
    values, last_error = np.zeros(transitions.states) if near is None else near.values(payoffs), np.inf
    for _ in range(MOST_ITERATIONS):
        worth = payoffs + discount * transitions.expected(values)
        best = log_sum_exp(worth)
        policy, gaps = Policy(worth - best, transitions, discount), best - values
        error = (gaps.max() - gaps.min()) / (1 + np.abs(best).max())
        if error < SETTLED or last_error <= error < STALLED:
            return Optimum(policy, values, near or policy)
        if not np.isfinite(error):
            break
        # Without the gaps' constant, which matters to no choice, each step also corrects the last one's rounding.
        values, last_error, near = values + policy.solve(gaps - gaps[0], False), error, policy
        values -= values[0]
    raise ModelFailure("the Bellman equation did not converge")


def log_softmax(worth: Array) -> Array:
    return worth - log_sum_exp(worth)


def log_sum_exp(worth: Array) -> Array:
    """Over the choices. SciPy's takes twenty times as long on arrays this small."""
    top = worth.max(axis=0)
    return top + np.log(np.exp(worth - top).sum(axis=0))


def finite(values: Array) -> Array:
    """Zero in place of the minus infinity of a choice that is not available, whose probability is zero."""
    return np.where(values > -np.inf, values, 0.0)
