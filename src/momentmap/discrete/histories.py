"""States and choices over time: read from a panel's columns, or simulated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.discrete.behaviour import Response
from momentmap.discrete.labels import Labels
from momentmap.moments import Panel
from momentmap.moments.cells import described_rows


class Histories(NamedTuple):
    """A value for each row of a panel, NaN where it is unknown.

    Attributes:
        step: For a state that moves by `Steps`, the one that led to this row.
    """

    state: Array
    choice: Array
    step: Array | None = None


class Coding(Protocol):
    """How a panel's columns hold histories."""

    def read(self, panel: Panel) -> Histories: ...

    def written(self, histories: Histories) -> dict[str, Array]: ...


@dataclass(frozen=True)
class Labelled:
    """A column of states and one of choices. Each holds their labels, or their numbers from zero."""

    state: str
    choice: str
    states: Labels
    choices: Labels

    def read(self, panel: Panel) -> Histories:
        states, choices = panel[self.state], panel[self.choice]
        return Histories(self.states.read(states, self.state), self.choices.read(choices, self.choice))

    def written(self, histories: Histories) -> dict[str, Array]:
        return {self.state: self.states.written(histories.state), self.choice: self.choices.written(histories.choice)}


def numbered(values: Array, what: str, count: int, rows: Mask, panel: Panel, remedy: str) -> Indices:
    """The states or choices of `rows`, each of which must be a whole number below `count`."""
    if (blank := rows & np.isnan(values)).any():
        raise MomentmapError(
            f"The {what} is blank in {described_rows(panel, blank)}. Screen those rows out, or name the rows that "
            "count with `rows`."
        )
    if (wrong := rows & ((values < 0) | (values >= count) | (values != np.floor(values)))).any():
        raise MomentmapError(
            f"The {what} is outside the grid 0, ..., {count - 1} in {described_rows(panel, wrong)}. The first is "
            f"{values[wrong][0]:g}. {remedy}"
        )
    return values[rows].astype(np.intp)


def simulated(responses: Sequence[Response], shares: Array, first_states: Indices, periods: int, seed: int) -> Indices:
    """The states, the choices and the entries of the transitions that led to them (-1 at first): [3, unit, period]."""
    generator = np.random.default_rng(seed)
    transitions, units = responses[0].transitions, len(first_states)
    kinds = np.searchsorted(np.cumsum(shares)[:-1], generator.random(units), side="right")
    thresholds = np.cumsum([response.probabilities for response in responses], axis=1)[:, :-1]
    paths = np.empty((3, units, periods), dtype=np.intp)
    states, entries = first_states, np.full(units, -1)
    for period in range(periods):
        choices = (generator.random((units, 1)) >= thresholds[kinds, :, states]).sum(axis=1)
        paths[:, :, period] = states, choices, entries
        entries = transitions.drawn(choices, states, generator.random(units))
        states = transitions.columns[entries]
    return paths
