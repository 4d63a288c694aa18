"""The nested fixed point, nested pseudo-likelihood and EM, as one loop of expectation and maximisation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.steps import moved
from momentmap.discrete.agent import Theta
from momentmap.discrete.behaviour import Behaviour
from momentmap.discrete.decisions import Decisions
from momentmap.discrete.logit import EXACT, least_squares, maximum, rough_estimate

MOST_ROUNDS = 2000
TRIAL_ROUNDS = 5  # of EM, from each way of labelling the types
CLEARLY = 1.0  # the gain in log-likelihood at which a later start wins, so that a bootstrap's rounds keep their labels
SETTLED = 1e-7  # the largest change in a probability from one round to the next

Update = Callable[[Behaviour, Theta, Array], Behaviour]
"""From the behaviour so far, the parameters and the expected counts [type, choice, state], the next behaviour."""


def unchanged(behaviour: Behaviour, theta: Theta, counts: Array) -> Behaviour:
    return behaviour


def from_the_model(behaviour: Behaviour, theta: Theta, counts: Array) -> Behaviour:
    """Believe the latest best responses (Aguirregabiria and Mira 2002)."""
    return behaviour.believing([response.log_probabilities for response in behaviour.at(theta)])


@dataclass(frozen=True, eq=False)
class Search:
    """A search over the agent's own parameters within a box. `theta` may hold a first stage's too."""

    decisions: Decisions
    lower: Array
    upper: Array

    def maximised(self, behaviour: Behaviour, theta: Theta, counts: Array, enough: float = EXACT) -> Theta:
        """The parameters of the payoffs that make the counts [type, choice, state] most likely."""
        agent, (start, box) = behaviour.agent, self._start_and_box(theta)
        found = maximum(lambda point: behaviour.at(theta | agent.space.named(point)), counts, start, box, enough)
        return theta | agent.space.named(found)

    def iterated(
        self, behaviour: Behaviour, theta: Theta, update: Update, rounds: int = MOST_ROUNDS, enough: float = 1e-4
    ) -> tuple[Theta, Behaviour, bool]:
        """Weigh each unit by the probability of its type, update the beliefs, and maximise; says if that settled."""
        latest: Array | float = np.inf
        for _ in range(rounds):
            logs = [response.log_probabilities for response in behaviour.at(theta)]
            probabilities = np.append(np.exp(logs), behaviour.agent.shares(theta))
            if np.abs(probabilities - latest).max() < SETTLED:
                return theta, behaviour, True
            latest, counts, shares = probabilities, self.decisions.counts[None], {}
            if behaviour.agent.types > 1:
                posteriors = self.decisions.mixture(theta, logs)[1]
                counts, shares = self.decisions.counts_by_type(posteriors), self._shares(theta, posteriors)
            behaviour = update(behaviour, theta, counts)
            theta = self.maximised(behaviour, theta | shares, counts, enough)
        return theta, behaviour, False

    def started(self, theta: Theta) -> tuple[Theta, Behaviour]:
        """A start by least squares on rough beliefs. With types, the best of `theta` and starts that part them."""
        decisions = self.decisions
        if decisions.agent.types == 1:
            theta, behaviour = self._on_rough_beliefs(theta, decisions.counts[None])
            return self.iterated(behaviour, theta, from_the_model, rounds=1, enough=np.inf)[:2]
        starts = [(theta, decisions.optimal)]
        for posteriors in self._partitions():
            shares = self._shares(theta, posteriors)
            starts.append(self._on_rough_beliefs(theta | shares, decisions.counts_by_type(posteriors)))
        best, top = starts[0], -np.inf
        for start, behaviour in starts:
            try:
                found, behaviour, _ = self.iterated(behaviour, start, from_the_model, TRIAL_ROUNDS)
                logs = [response.log_probabilities for response in decisions.optimal.at(found)]
                height = float(decisions.mixture(found, logs)[0] @ decisions.unit_weight)
            except ModelFailure:
                continue
            if height > top + CLEARLY:
                best, top = (found, behaviour), height
        return best

    def _on_rough_beliefs(self, theta: Theta, counts: Array) -> tuple[Theta, Behaviour]:
        agent, (start, (lower, upper)) = self.decisions.agent, self._start_and_box(theta)
        beliefs = [rough_estimate(agent, table) for table in counts]
        behaviour = self.decisions.behaviour.believing(beliefs)
        step = least_squares(behaviour.at(theta), beliefs, counts, lower - start, upper - start)
        with suppress(ModelFailure):  # payoffs that are not linear may have no value there
            behaviour.at(nearer := theta | agent.space.named(moved(start, step, lower, upper)))
            theta = nearer
        return theta, behaviour

    def _start_and_box(self, theta: Theta) -> tuple[Array, tuple[Array, Array]]:
        """The types' shares are held: they follow from the posteriors."""
        agent = self.decisions.agent
        start = np.array([theta[name] for name in agent.space.names], dtype=np.float64)
        is_share = np.array([name in agent.share_names for name in agent.space.names])
        return start, (np.where(is_share, start, self.lower), np.where(is_share, start, self.upper))

    def _partitions(self) -> list[Array]:
        """Units sorted into types by how much more often than others they make the first choice, as [type, unit].

        Types that start equal never separate. Bounds may tell the types apart, so each labelling is a start.
        """
        decisions, agent = self.decisions, self.decisions.agent
        choices, states = np.divmod(decisions.cells, agent.states)
        usual = np.exp(rough_estimate(agent, decisions.counts))[0, states]
        excess = np.bincount(decisions.units, (choices == 0) - usual, len(decisions.unit_weight))
        present = np.flatnonzero(decisions.unit_weight)
        if len(present) == len(decisions.cells):
            raise MomentmapError("Types cannot be told apart when each unit is seen once. Give a panel of histories.")
        ranks = np.zeros(len(excess), dtype=np.intp)
        ranks[present[np.argsort(excess[present], kind="stable")]] = np.arange(len(present))
        groups, kinds = ranks * agent.types // len(present), range(agent.types)
        labellings = permutations(kinds) if agent.types <= 3 else (kinds, reversed(kinds))
        return [0.9 * (np.array(list(labels))[:, None] == groups) + 0.1 / agent.types for labels in labellings]

    def _shares(self, theta: Theta, posteriors: Array) -> Theta:
        """The average posteriors. The free shares divide what the fixed ones leave."""
        agent = self.decisions.agent
        places = [agent.space.names.index(name) for name in agent.share_names]
        lower, upper = np.append(0, self.lower[places]), np.append(1, self.upper[places])
        masses, free = posteriors @ self.decisions.unit_weight, lower < upper
        shares = np.clip(masses * (1 - lower[~free].sum()) / masses[free].sum(), lower, upper)
        return dict(zip(agent.share_names, shares[1:].tolist(), strict=True))
