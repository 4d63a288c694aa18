"""What a discrete choice model implies: each choice's probability, and the long run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.parameters import ParameterSpace
from momentmap.direct.differences import slope
from momentmap.discrete.agent import Theta
from momentmap.discrete.behaviour import Behaviour, step_at
from momentmap.discrete.decisions import Decisions
from momentmap.discrete.specification import Specification

if TYPE_CHECKING:
    import pandas as pd

PATIENT = 1 - 1e-11  # visits discounted so little are the long run, also where that depends on the first state


@dataclass(frozen=True, eq=False)
class LongRun:
    """Statistics of the long-run distribution of agents who set out from state 0.

    Attributes:
        statistics: Of the mass in each [type, choice, state]; by default the share of each choice but the first.
    """

    specification: Specification
    statistics: Callable[[Array], Mapping[str, float]] | None

    def solution(self, theta: Theta) -> Mapping[str, float]:
        return self._of(theta, Behaviour(self.specification.agent, self.specification.given))

    def outcomes(self, theta: Theta, decisions: Decisions) -> Mapping[str, float]:
        return self._of(theta, decisions.optimal)

    def _of(self, theta: Theta, behaviour: Behaviour) -> Mapping[str, float]:
        agent, masses = behaviour.agent, []
        for share, response in zip(agent.shares(theta), behaviour.at(theta), strict=True):
            solve = response.transitions.solver(response.probabilities, PATIENT)
            visits = np.maximum(solve(np.eye(1, agent.states)[0], True), 0)
            masses.append(share * response.probabilities * visits / visits.sum())
        if self.statistics is not None:
            return self.statistics(np.array(masses))
        shares = np.sum(masses, axis=(0, 2))
        return {f"share_{name}": share for name, share in zip(agent.choices[1:], shares[1:].tolist(), strict=True)}


def probability_table(behaviour: Behaviour, theta: Theta) -> "pd.DataFrame":
    """A row for each type, choice and state."""
    import pandas as pd

    agent = behaviour.agent
    probabilities = np.array([response.probabilities for response in behaviour.at(theta)])
    kinds, choices, states = np.indices(probabilities.shape).reshape(3, -1)
    labels = pd.Series(agent.choices).to_numpy()[choices], pd.Series(agent.state_labels.names).to_numpy()[states]
    columns = {"choice": labels[0], "state": labels[1], "probability": probabilities.ravel()}
    return pd.DataFrame({"type": kinds, **columns} if agent.types > 1 else columns)


def counterfactual_table(
    behaviour: Behaviour, space: ParameterSpace, theta: Theta, changes: Theta, covariance: "pd.DataFrame | None"
) -> "pd.DataFrame":
    """The probabilities after any `changes`, and how far those moved them. Errors are by the delta method."""

    def columns(point: Array) -> Array:
        before, after = (
            np.ravel([response.probabilities for response in behaviour.at(space.named(point) | held)])
            for held in ({}, changes)
        )
        return np.array([after, after - before])

    table, point = probability_table(behaviour, theta | changes), np.array(list(theta.values()))
    errors = None
    if covariance is not None:
        places = [place for place, name in enumerate(space.names) if name in covariance.index]
        names = [space.names[place] for place in places]
        slopes = np.array([slope(columns, point, p, step_at(point[p], *space.limits[p]), space) for p in places])
        variances = np.einsum("p...,pq,q...->...", slopes, covariance.loc[names, names].to_numpy(), slopes)
        errors = np.sqrt(np.maximum(variances, 0))  # a zero can round below it
        table["std_error"] = errors[0]
    if changes:
        table["change"] = columns(point)[1]
        if errors is not None:
            table["change_error"] = errors[1]
    return table


def fitted_table(theta: Theta, decisions: Decisions) -> "pd.DataFrame":
    """The model's probabilities beside the panel's frequencies. A unit counts for a type by its posterior."""
    counts = decisions.expected_counts(theta, decisions.behaviour)
    visits = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    frequencies = counts / np.where(visits > 0, visits, np.nan)
    return probability_table(decisions.optimal, theta).assign(frequency=frequencies.ravel(), visits=visits.ravel())
