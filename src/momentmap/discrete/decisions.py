"""A panel's decisions, and their likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import ModelFailure
from momentmap.direct.differences import slope
from momentmap.discrete.agent import Agent, Theta
from momentmap.discrete.behaviour import WIDER, Behaviour, step_at
from momentmap.discrete.frequencies import Frequencies
from momentmap.moments import Panel


@dataclass(frozen=True, eq=False)
class Decisions:
    """What a `Choices` model makes of a panel. An observation is a row or, with unobserved types, a unit.

    Attributes:
        counted: The rows that count.
        cells: For each of them, choice * states + state.
        behaviour: The choice probabilities whose likelihood is maximised.
        frequencies: The transitions, if they were counted here. The moves then join the likelihood.
        start: An estimate that came with the beliefs.
    """

    panel: Panel
    counted: Mask
    cells: Indices
    behaviour: Behaviour
    frequencies: Frequencies | None = None
    start: Theta | None = None

    @property
    def agent(self) -> Agent:
        return self.behaviour.agent

    @cached_property
    def optimal(self) -> Behaviour:
        """The behaviour that solves the agent's problem, whatever the method of estimation."""
        return self.behaviour if self.behaviour.beliefs is None else self.behaviour.believing(None)

    @cached_property
    def weight(self) -> Array:
        return weight_of(self.panel, self.counted)

    @cached_property
    def counts(self) -> Array:
        """[choice, state]"""
        counts = np.bincount(self.cells, self.weight, self.agent.available.size)
        return counts.astype(np.float64, copy=False).reshape(self.agent.available.shape)

    def log_densities(self, theta: Theta) -> Array:
        responses = self.behaviour.at(theta)
        if self.agent.types == 1:
            return responses[0].log_probabilities.ravel()[self._cell_of_row] + self._moves
        return self.mixture(theta, [response.log_probabilities for response in responses])[0] + self._moves

    def scores(self, theta: Theta) -> dict[str, Array]:
        """With types, a unit's score is its score as each type, averaged with its posterior probabilities."""
        agent, responses = self.agent, self.behaviour.at(theta)
        slopes = [response.slopes.reshape(len(agent.space), -1) for response in responses]
        if agent.types == 1:
            return dict(zip(agent.space.names, slopes[0].take(self._cell_of_row, axis=1), strict=True))
        logs = [response.log_probabilities for response in responses]
        densities, posteriors = self.mixture(theta, logs)
        mixed = sum(posterior * (self._careers @ part.T).T for posterior, part in zip(posteriors, slopes, strict=True))
        scores = dict(zip(agent.space.names, np.asarray(mixed), strict=True))
        ratios = np.exp(self._by_type(logs) - densities)
        return scores | {
            name: scores[name] + ratios[kind] - ratios[0] for kind, name in enumerate(agent.share_names, 1)
        }

    def hessian(self, theta: Theta) -> Array | None:
        """None with types, or with transitions that depend on the parameters: differences of the scores serve then."""
        if self.agent.types > 1 or callable(self.behaviour.transitions):
            return None
        return self.behaviour.at(theta)[0].hessian(self.counts)

    def mixture(self, theta: Theta, log_probabilities: Sequence[Array]) -> tuple[Array, Array]:
        """The log probability of each unit's choices, and by Bayes' rule the probability of [type, unit]."""
        with np.errstate(divide="ignore", invalid="ignore"):
            joint = np.log(self.agent.shares(theta))[:, None] + self._by_type(log_probabilities)
            relative = np.exp(joint - (top := joint.max(axis=0)))
        if not np.isfinite(top).all():
            raise ModelFailure("some unit's choices are impossible for every type")
        return top + np.log(total := relative.sum(axis=0)), relative / total

    def counts_by_type(self, posteriors: Array) -> Array:
        """[type, choice, state]: the decisions that each type is expected to have made."""
        return (self._careers.T @ (posteriors * self.unit_weight).T).T.reshape(-1, *self.agent.available.shape)

    def expected_counts(self, theta: Theta, behaviour: Behaviour) -> Array:
        if self.agent.types == 1:
            return self.counts[None]
        return self.counts_by_type(self.mixture(theta, [each.log_probabilities for each in behaviour.at(theta)])[1])

    def error_of_frequencies(self, theta: Theta) -> dict[str, Array]:
        """What each observation's moves add to the summed scores through the counted transitions.

        The scores' slopes in the transitions are the slopes in the parameters of the likelihood's slopes in the
        transitions. So two solves a parameter are enough, however many probabilities were counted.
        """
        assert self.frequencies is not None
        space = self.agent.space

        def in_transitions(own: Array) -> Array:
            there = theta | space.named(own)
            pairs = zip(self.behaviour.at(there), self.expected_counts(there, self.behaviour), strict=True)
            return np.sum([response.transition_slopes(counts) for response, counts in pairs], axis=0)

        own = np.array([theta[name] for name in space.names])
        steps = [WIDER * step_at(value, *limits) for value, limits in zip(own, space.limits, strict=True)]
        slopes = np.array([slope(in_transitions, own, place, step, space) for place, step in enumerate(steps)])
        return dict(zip(space.names, map(self._by_observation, self.frequencies.influence(slopes)), strict=True))

    @cached_property
    def units(self) -> Indices:
        """The unit of each decision."""
        return self.panel.codes("unit")[self.counted]

    @cached_property
    def unit_weight(self) -> Array:
        weight = np.zeros(self._unit_count)
        weight[self.units] = self.weight
        return weight

    @cached_property
    def _unit_count(self) -> int:
        return int(self.panel.codes("unit")[-1]) + 1

    @cached_property
    def _cell_of_row(self) -> Indices:
        cells = np.zeros(len(self.panel), dtype=np.intp)
        cells[self.counted] = self.cells
        return cells

    @cached_property
    def _careers(self) -> Any:
        """[unit, cell]: how often each unit made each choice in each state."""
        from scipy.sparse import csr_array

        shape = (self._unit_count, self.agent.available.size)
        return csr_array((np.ones(len(self.cells)), (self.units, self.cells)), shape=shape)

    @cached_property
    def _moves(self) -> Array | float:
        return 0.0 if self.frequencies is None else self._by_observation(self.frequencies.log_densities)

    def _by_type(self, log_probabilities: Sequence[Array]) -> Array:
        return np.array([self._careers @ table.ravel() for table in log_probabilities])

    def _by_observation(self, values: Array) -> Array:
        if self.agent.types == 1:
            return np.bincount(np.flatnonzero(self.counted), values, len(self.panel)).astype(np.float64, copy=False)
        return np.bincount(self.units, values, self._unit_count).astype(np.float64, copy=False)


def weight_of(panel: Panel, rows: Mask) -> Array:
    """The weights of some rows, with mean one."""
    return np.ones(np.count_nonzero(rows)) if panel.weight is None else panel.weight[rows] / panel.weight[rows].mean()
