"""Transitions that are estimated from the panel, as the frequencies of its moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.discrete.agent import Agent
from momentmap.discrete.transitions import ROW_SUM, Transitions


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Moves fall into kinds, and the kinds of one group compete: their probabilities sum to one.

    Attributes:
        entry_kinds: The kind of move behind each entry of the transitions.
        groups: The group of each kind.
        seen: The kind of move that each decision shows, or -1.
        totals: How often each kind is seen, with the panel's weights.
    """

    agent: Agent
    rows: Indices
    columns: Indices
    entry_kinds: Indices
    groups: Indices
    seen: Indices
    totals: Array

    @cached_property
    def transitions(self) -> Transitions:
        probabilities = self._probabilities[self.entry_kinds]
        return Transitions(len(self.agent.choices), self.agent.states, self.rows, self.columns, probabilities)

    @cached_property
    def log_densities(self) -> Array:
        """Of each decision's move."""
        return np.log(np.append(self._probabilities, 1.0)[self.seen])

    def influence(self, slopes: Array) -> Array:
        """[k, decision]: what each move adds to k quantities, whose slopes in the entries are [k, entry].

        One more move of kind m shifts its group's probabilities by (1_m - p) / n.
        """
        by_kind = np.array([np.bincount(self.entry_kinds, row, len(self.groups)) for row in slopes])
        means = np.array([np.bincount(self.groups, row * self._probabilities)[self.groups] for row in by_kind])
        return np.column_stack([(by_kind - means) / self._sizes, np.zeros(len(slopes))])[:, self.seen]

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.groups, self.totals)[self.groups].astype(np.float64)

    @cached_property
    def _probabilities(self) -> Array:
        return self.totals / self._sizes


def counted(agent: Agent, cells: Indices, next_states: Indices, weight: Array) -> Frequencies:
    """A probability for each choice, state and next state. `next_states` is -1 where the next period is not seen."""
    has_move: Mask = next_states >= 0
    is_seen = np.bincount(cells[has_move], minlength=agent.available.size) > 0
    if (unseen := np.flatnonzero(agent.available.ravel() & ~is_seen)).size:
        raise MomentmapError(
            f"The transitions cannot be counted: the panel never shows what follows {described_cells(agent, unseen)}. "
            "Use fewer states, or give the transitions as matrices."
        )
    idle = np.flatnonzero(~is_seen)  # choices that cannot be made, which may lead anywhere
    moves = np.append(cells[has_move] * agent.states + next_states[has_move], idle * agent.states)
    places, kinds = np.unique(moves, return_inverse=True)
    totals = np.bincount(kinds, np.append(weight[has_move], np.ones(len(idle)))).astype(np.float64)
    seen = np.full(len(cells), -1)
    seen[has_move] = kinds[: has_move.sum()]
    rows, columns = np.divmod(places, agent.states)
    return Frequencies(agent, rows, columns, np.arange(len(places)), rows, seen, totals)


@dataclass(frozen=True)
class Steps:
    """A state that rises by a random number of steps from where the choice leaves it. The top state absorbs the rest.

    Attributes:
        origins: For each choice, the state that it leaves behind: one number, or one for each state.
        probabilities: Of 0, 1, 2, ... steps, where there is no panel to count them in.
    """

    origins: Mapping[str, ArrayLike]
    probabilities: Sequence[float]

    def __post_init__(self) -> None:
        if not (all(share >= 0 for share in self.probabilities) and abs(sum(self.probabilities) - 1) <= ROW_SUM):
            raise MomentmapError(
                f"The probabilities of the steps are {list(self.probabilities)}. They must sum to one, and none may be "
                "negative. Fix them."
            )

    def assumed(self, agent: Agent) -> Transitions:
        return self._of(
            agent, np.arange(len(self.probabilities)), np.array(self.probabilities), np.empty(0)
        ).transitions

    def counted(self, agent: Agent, steps: Indices, weight: Array) -> Frequencies:
        return self._of(agent, np.arange(steps.max() + 1), np.bincount(steps, weight).astype(np.float64), steps)

    def taken(self, transitions: Transitions, entries: Indices) -> Array:
        """The steps behind some entries; NaN for -1."""
        lengths = len(transitions.rows) // (transitions.choices * transitions.states)
        return np.where(entries < 0, np.nan, entries % lengths)

    def _of(self, agent: Agent, lengths: Indices, totals: Array, seen: ArrayLike) -> Frequencies:
        origins = np.concatenate([np.broadcast_to(self.origins[name], agent.states) for name in agent.choices])
        columns = np.minimum(origins[:, None] + lengths, agent.states - 1).ravel()
        rows, kinds = np.divmod(np.arange(len(columns)), len(lengths))
        return Frequencies(agent, rows, columns, kinds, np.zeros_like(lengths), np.asarray(seen, np.intp), totals)


def described_cells(agent: Agent, cells: Indices) -> str:
    """Such as "'replace' in state 0, 1, 2 and 60 more"."""
    choices, states = np.divmod(cells, agent.states)
    names = np.array(list(map(str, agent.state_labels.names)))[states]
    return "; ".join(
        f"'{agent.choices[choice]}' in state {listed(names[choices == choice], 5)}" for choice in np.unique(choices)
    )
