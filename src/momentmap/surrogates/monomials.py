"""All products of up to `order` variables."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError

MOST_TERMS = 2_000


class Monomials:
    """Terms are ordered by degree, so each is an earlier term, its parent, times one variable."""

    def __init__(self, variables: int, order: int) -> None:
        terms = [
            term for degree in range(order + 1) for term in combinations_with_replacement(range(variables), degree)
        ]
        position = {term: place for place, term in enumerate(terms)}
        self.count = len(terms)
        self._degrees = [
            (
                slice(comb(variables + degree - 1, variables), comb(variables + degree, variables)),
                np.array([position[term[:-1]] for term in terms if len(term) == degree]),
                np.array([term[-1] for term in terms if len(term) == degree]),
            )
            for degree in range(1, order + 1)
        ]
        # d/dx_j of the term (t times x_j) is its power of x_j, times t.
        lower = [term for term in terms if len(term) < order]
        self._raised = np.array([[position[tuple(sorted((*term, j)))] for j in range(variables)] for term in lower])
        self._powers = np.array([[term.count(j) + 1.0 for j in range(variables)] for term in lower])

    def at(self, inputs: Array) -> Array:
        """[term, point] from [variable, point]."""
        basis = np.empty((self.count, inputs.shape[1]))
        basis[0] = 1.0
        for block, parents, variables in self._degrees:
            np.multiply(basis[parents], inputs[variables], out=basis[block])
        return basis

    def differentiate(self, coefficients: Array) -> Array:
        """The derivatives' coefficients as [term of lower degree, output, variable], from [term, output]."""
        return np.ascontiguousarray((coefficients[self._raised] * self._powers[:, :, None]).transpose(0, 2, 1))


@cache
def monomials(variables: int, order: int) -> Monomials:
    require_terms(variables, order)
    return Monomials(variables, order)


def require_terms(variables: int, order: int) -> None:
    if comb(variables + order, order) > MOST_TERMS:
        raise MomentmapError(
            f"A polynomial of order {order} in {variables} parameters has {comb(variables + order, order):,} terms, "
            f"and the limit is {MOST_TERMS:,}. Choose a lower order."
        )
