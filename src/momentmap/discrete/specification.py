"""A discrete choice model as the functions that a likelihood needs: to prepare a panel, to search and to simulate."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed
from momentmap.core.parameters import Bounds
from momentmap.direct.problem import selected_rows
from momentmap.discrete.agent import Agent, Theta
from momentmap.discrete.behaviour import Behaviour
from momentmap.discrete.decisions import Decisions, weight_of
from momentmap.discrete.frequencies import Frequencies, Steps, counted, described_cells
from momentmap.discrete.histories import Coding, Histories, numbered, simulated
from momentmap.discrete.logit import derivatives, first_estimate
from momentmap.discrete.searches import MOST_ROUNDS, Search, from_the_model, unchanged
from momentmap.discrete.transitions import Transitions
from momentmap.moments import Panel

Method = Literal["nfxp", "npl", "hotz_miller", "renewal"]
TWO_STEP = ("hotz_miller", "renewal")
FREQUENCIES = "frequencies"
MOST_DRAWN = 50_000_000  # rows
FAR = 1.0  # standard errors between a two-step estimate and the maximum of the likelihood


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `Choices`, checked.

    Attributes:
        probe: Parameters at which the payoffs and transitions can be evaluated.
    """

    agent: Agent
    transitions: Any
    coding: Coding
    method: Method
    regressors: Array | None
    rows: str | Callable[[Panel], Any] | None
    probe: Theta

    def prepared(self, panel: Panel) -> Decisions:
        agent, histories = self.agent, self.coding.read(panel)
        rows = selected_rows(self.rows, panel) & panel.has_weight
        names = listed(f"{number} is '{name}'" for number, name in enumerate(agent.choices))
        choices = numbered(histories.choice, "choice", len(agent.choices), rows, panel, f"Among the choices, {names}.")
        cells = choices * agent.states + self._states(histories, rows, panel)
        frequencies = self._frequencies(histories, rows, cells, panel)
        behaviour = Behaviour(agent, self.given if frequencies is None else frequencies.transitions)
        decisions = Decisions(panel, rows, cells, behaviour, frequencies)
        if (barred := np.flatnonzero((decisions.counts > 0) & ~agent.available)).size:
            raise MomentmapError(
                f"The panel shows {described_cells(agent, barred)}, where the payoff is minus infinity. Fix the "
                "payoffs or those rows."
            )
        if len(made := np.flatnonzero(decisions.counts.sum(axis=1))) == 1:
            raise MomentmapError(
                f"Every choice in the panel is '{agent.choices[made[0]]}', so the likelihood has no maximum. Use a "
                "sample that also shows another."
            )
        return self._with_beliefs(decisions) if self.method in TWO_STEP else decisions

    def behaviour_in(self, panel: Panel) -> Behaviour:
        """Optimal behaviour, with the panel's transitions if they are counted."""
        is_counted = isinstance(self.transitions, str | Steps)
        return (
            replace(self, method="nfxp").prepared(panel).behaviour if is_counted else Behaviour(self.agent, self.given)
        )

    def start(self, decisions: Decisions) -> Theta:
        """An estimate that is near, found without solving the model."""
        space = self.agent.space
        if decisions.start is not None or self.agent.types > 1:
            return {name: (decisions.start or self.probe)[name] for name in space.names}
        theta, behaviour = Search(decisions, space.lower, space.upper).started(self.probe)
        decisions.optimal.resume_from(behaviour.at(theta))
        return {name: theta[name] for name in space.names}

    def searched(self, start: Theta, decisions: Decisions, bounds: Bounds) -> Theta:
        lower, upper = np.array([bounds[name] for name in self.agent.space.names], dtype=float).T
        search, behaviour = Search(decisions, lower, upper), decisions.behaviour
        if self.agent.types > 1 and self.method not in TWO_STEP:
            start = search.started(start)[0]
        if self.method == "npl":
            return search.iterated(behaviour, start, from_the_model)[0]
        if self.agent.types == 1:
            return search.maximised(behaviour, start, decisions.counts[None])
        return search.iterated(behaviour, start, unchanged)[0]

    def warnings(self, theta: Theta, decisions: Decisions) -> Iterator[str]:
        if doubt := self.agent.state_labels.doubt:
            yield doubt
        firsts = (decisions.cells % self.agent.states)[np.diff(decisions.units, prepend=-1) > 0]
        if self.agent.types > 1 and np.ptp(firsts) > 0:
            yield (
                "The units start in different states, and the likelihood takes the first state to be independent of "
                "the type. If they are first seen in the middle of their histories it is not, and the estimates are "
                "biased. Use units that are seen from their start."
            )
        if self.method in TWO_STEP and (distance := _distance_to_maximum(theta, decisions)) > FAR:
            yield (
                f"The estimate is about {distance:.1f} standard errors from the maximum of the model's likelihood, "
                "because the first estimate of the choice probabilities differs from the model's own. Use the method "
                "npl, which needs none."
            )

    @cached_property
    def given(self) -> Transitions | Callable[[Theta], Transitions]:
        """The transitions where no panel gives them."""
        if isinstance(self.transitions, Steps):
            return self.transitions.assumed(self.agent)
        if isinstance(self.transitions, str):
            raise MomentmapError("The transitions are counted in a panel, so this needs one. Give the panel too.")
        return self._transitions_at if callable(self.transitions) else self._checked(self.transitions)

    def sample(self, theta: Theta, seed: int, *, units: int, periods: int) -> Panel:
        if not (units >= 1 and periods >= 1 and units * periods <= MOST_DRAWN):
            raise MomentmapError(
                f"Cannot draw {units:,} units for {periods:,} periods. Ask for 1 to {MOST_DRAWN:,} rows."
            )
        behaviour = Behaviour(self.agent, self.given)
        return Panel.balanced(
            self.coding.written(self._drawn(behaviour, theta, np.zeros(units, np.intp), periods, seed))
        )

    def redrawn(self, theta: Theta, panel: Panel, seed: int) -> Panel:
        """New histories in the panel's own rows, from the first state in which each unit is seen."""
        behaviour, histories = self.behaviour_in(panel), self.coding.read(panel)
        known = np.isin(histories.state, np.arange(self.agent.states))
        _, firsts, units = np.unique(panel.codes("unit")[known], return_index=True, return_inverse=True)
        elapsed = panel.time[known] - panel.time[known][firsts][units]
        paths = self._drawn(behaviour, theta, histories.state[known][firsts].astype(np.intp), elapsed.max() + 1, seed)
        columns = {}
        for name, values in self.coding.written(paths).items():
            columns[name] = np.full(len(panel), np.nan)
            columns[name][known] = values[units, elapsed]
        replaced = set(map(canonical, columns))
        numbers, labels = (
            {name: values for name, values in old.items() if canonical(name) not in replaced}
            for old in (panel.columns, panel.labels)
        )
        return replace(panel, columns=numbers | columns, labels=labels)

    def _drawn(self, behaviour: Behaviour, theta: Theta, first_states: Indices, periods: int, seed: int) -> Histories:
        responses = behaviour.at(theta)
        states, choices, entries = simulated(responses, self.agent.shares(theta), first_states, periods, seed)
        steps = (
            self.transitions.taken(responses[0].transitions, entries) if isinstance(self.transitions, Steps) else None
        )
        return Histories(states.astype(np.float64), choices.astype(np.float64), steps)

    def _states(self, histories: Histories, rows: Mask, panel: Panel) -> Indices:
        remedy = "Number the states from 0, or give the model more of them."
        return numbered(histories.state, "state", self.agent.states, rows, panel, remedy)

    def _frequencies(self, histories: Histories, rows: Mask, cells: Indices, panel: Panel) -> Frequencies | None:
        if isinstance(self.transitions, Steps):
            assert histories.step is not None
            steps = numbered(histories.step, "step", self.agent.states + 1, rows, panel, "A state cannot fall.")
            return self.transitions.counted(self.agent, steps, weight_of(panel, rows))
        if not isinstance(self.transitions, str):
            return None
        earlier = panel.lag(np.arange(len(panel), dtype=np.float64))
        follows = (panel.lag(rows.astype(np.float64)) == 1) & ~np.isnan(histories.state)
        next_states = np.full(len(panel), -1)
        next_states[earlier[follows].astype(np.intp)] = self._states(histories, follows, panel)
        return counted(self.agent, cells, next_states[rows], weight_of(panel, rows))

    def _with_beliefs(self, decisions: Decisions) -> Decisions:
        """With types the first estimate weighs each unit by its posterior, inside EM (Arcidiacono and Miller 2011)."""
        agent, renewal = self.agent, self._renewal(decisions.behaviour) if self.method == "renewal" else None

        def from_the_data(behaviour: Behaviour, theta: Theta, counts: Array) -> Behaviour:
            return behaviour.believing([first_estimate(agent, table, self.regressors) for table in counts], renewal)

        behaviour = from_the_data(decisions.behaviour, self.probe, decisions.counts[None])
        if agent.types == 1:
            return replace(decisions, behaviour=behaviour)
        search = Search(decisions, agent.space.lower, agent.space.upper)
        theta, behaviour = search.started(self.probe)
        theta, behaviour, has_settled = search.iterated(behaviour, theta, from_the_data)
        if not has_settled:
            raise MomentmapError(f"EM did not settle in {MOST_ROUNDS:,} rounds. Use the method nfxp, or fewer types.")
        return replace(decisions, behaviour=behaviour, start=theta)

    def _renewal(self, behaviour: Behaviour) -> int:
        always = np.flatnonzero(self.agent.available.all(axis=1))
        if not (choices := [choice for choice in behaviour.transitions_at(self.probe).renewing if choice in always]):
            raise MomentmapError(
                "The renewal form needs a choice that is always available and resets the state, so that all rows of "
                "its transitions are equal. None does. Use the method hotz_miller, npl or nfxp."
            )
        return choices[0]

    def _transitions_at(self, theta: Theta) -> Transitions:
        return self._checked(self.transitions(dict(theta)))

    def _checked(self, matrices: Mapping[str, Any]) -> Transitions:
        return Transitions.of(matrices, self.agent.choice_labels, self.agent.state_labels)


def _distance_to_maximum(theta: Theta, decisions: Decisions) -> float:
    """The length of one Newton step on the true likelihood, in standard errors."""
    optimal = decisions.optimal
    gradient, information = derivatives(optimal.at(theta), decisions.expected_counts(theta, optimal))
    scale = np.sqrt(np.abs(information.diagonal())) + np.finfo(float).tiny
    step = np.linalg.lstsq(information / scale / scale[:, None], gradient / scale)[0]
    return float(np.sqrt(abs(gradient / scale @ step)))
