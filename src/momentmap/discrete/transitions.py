"""Where each choice takes each state, and the linear systems that follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.discrete.labels import Labels

if TYPE_CHECKING:
    from momentmap.discrete.systems import Solve, System

ROW_SUM = 1e-6  # lets through probabilities in single precision


@dataclass(frozen=True, eq=False)
class Transitions:
    """F_j[s, t], the probability that choice j takes state s to state t, as a list of the entries that are not zero.

    Attributes:
        rows: j * states + s for each entry.
        columns: Its t. Entries in one place add up.
    """

    choices: int
    states: int
    rows: Indices
    columns: Indices
    probabilities: Array

    @classmethod
    def of(cls, matrices: Any, choices: Labels, labels: Labels) -> Self:
        """From `{choice: matrix}`, each dense or SciPy sparse, whose rows must be probabilities."""
        if not isinstance(matrices, Mapping):
            raise MomentmapError(
                f"The transitions are a {type(matrices).__name__}. Give a matrix for each choice, as in "
                f"{{'{choices.names[0]}': matrix, ...}}, with a row for today's state and a column for tomorrow's."
            )
        given, states = choices.by_label(matrices, "the transitions"), len(labels.names)
        entries = [_entries(matrix, str(name), labels) for matrix, name in zip(given, choices.names, strict=True)]
        rows = [j * states + origins for j, (origins, _, _) in enumerate(entries)]
        columns, probabilities = ([entry[part] for entry in entries] for part in (1, 2))
        return cls(len(entries), states, np.concatenate(rows), np.concatenate(columns), np.concatenate(probabilities))

    def expected(self, values: Array) -> Array:
        """F_j V. Takes [..., state] and gives [..., choice, state]."""
        return (self._stacked @ values.T).T.reshape(*values.shape[:-1], self.choices, self.states)

    def arrivals(self, mass: Array) -> Array:
        """sum_j F_j' m_j: where mass [choice, state] is a period later."""
        return self._stacked.T @ mass.ravel()

    def solver(self, policy: Array, discount: float) -> "Solve":
        """Factorise A = I - discount sum_j diag(P_j) F_j, with one added to its first column.

        A has the eigenvalue 1 - discount for a constant, which no choice depends on. The added column moves that one
        eigenvalue away from zero, so the solution is V less a constant, and a discount of .9999 loses no digits.
        """
        entries = np.concatenate([(-discount * policy).take(self.rows) * self.probabilities, self._ones])
        return self._system.factorised(entries)

    def drawn(self, choices: Indices, states: Indices, uniforms: Array) -> Indices:
        """The entry that each of several agents follows, given a uniform number for each."""
        order, ends, cumulative = self._cumulative
        rows = choices * self.states + states
        found = np.searchsorted(cumulative, rows + uniforms, side="right")
        return order[np.clip(found, ends[rows], ends[rows + 1] - 1)]

    @cached_property
    def renewing(self) -> list[int]:
        """The choices after which tomorrow's state does not depend on today's."""
        probe = np.random.default_rng(0).random(self.states)  # rows that differ do so on almost every vector
        return np.flatnonzero(np.ptp(self.expected(probe), axis=1) < 1e-12).tolist()

    @cached_property
    def _system(self) -> "System":
        from momentmap.discrete.systems import System  # SciPy's linear algebra is slow to import

        every = np.arange(self.states)
        return System(self.states, np.append(self.rows % self.states, every), np.append(self.columns, 0 * every))

    @cached_property
    def _stacked(self) -> Any:
        shape = (self.choices * self.states, self.states)
        if self._system.is_dense:
            places = self.rows * self.states + self.columns
            return np.bincount(places, self.probabilities, shape[0] * shape[1]).reshape(shape)

        from scipy.sparse import csr_array

        return csr_array((self.probabilities, (self.rows, self.columns)), shape=shape)

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self.states)

    @cached_property
    def _cumulative(self) -> tuple[Indices, Indices, Array]:
        """The entries in order of their rows, where each row starts, and their running sum, which gains one a row."""
        order = np.argsort(self.rows, kind="stable")
        starts = np.searchsorted(self.rows[order], np.arange(self.choices * self.states + 1))
        return order, starts, np.cumsum(self.probabilities[order])


def _entries(matrix: Any, choice: str, labels: Labels) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of a checked matrix, with rounding error taken out of each row's sum."""
    names, states = labels.names, len(labels.names)
    if hasattr(matrix, "columns"):
        matrix = labels.arranged(matrix, f"the transitions of '{choice}'", columns_too=True)
    is_sparse = hasattr(matrix, "tocoo")
    try:
        matrix = matrix.tocoo() if is_sparse else np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError):
        raise MomentmapError(f"The transitions of '{choice}' are not a matrix of numbers. Give one.") from None
    if matrix.shape != (states, states):
        raise MomentmapError(
            f"The transitions of '{choice}' have the shape {matrix.shape}, and the payoffs have {states} states. Give "
            f"a matrix of {states} by {states}."
        )
    rows, columns = (matrix.row, matrix.col) if is_sparse else np.nonzero(matrix)
    values = np.asarray(matrix.data, dtype=np.float64) if is_sparse else matrix[rows, columns]
    if (wrong := np.flatnonzero(~(values >= 0))).size:
        raise MomentmapError(
            f"The transitions of '{choice}' give the move from state {names[rows[wrong[0]]]} to "
            f"{names[columns[wrong[0]]]} the probability {values[wrong[0]]:g}. Give numbers from 0 to 1."
        )
    totals = np.bincount(rows, values, states)
    if (wrong := np.flatnonzero(np.abs(totals - 1) > ROW_SUM)).size:
        is_transposed = np.allclose(np.bincount(columns, values, states), 1)
        sums = listed((f"{totals[state]:.7g} from state {names[state]}" for state in wrong), 3)
        raise MomentmapError(
            f"The transitions of '{choice}' do not sum to one: they sum to {sums}. "
            + (
                "Their columns do, so transpose the matrix: a row is today's state."
                if is_transposed
                else "Fix those rows. A move beyond the grid usually ends in its last state."
            )
        )
    return rows.astype(np.intp), columns.astype(np.intp), values / totals[rows]
