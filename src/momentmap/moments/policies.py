"""Empirical policy functions: the coefficients of a polynomial regression of each policy on the states."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb
from numbers import Integral

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import require_distinct
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.rows import Rows
from momentmap.moments.series import Powers, terms
from momentmap.moments.statistics import Statistic

MOST_TERMS = 200
Variables = str | Sequence[str] | Mapping[str, str]


def policy_functions(policies: Variables, states: Variables, order: int = 2) -> dict[str, Statistic]:
    """A statistic for each coefficient, named as in `investment_on_constant` and `investment_on_q_x_profit_2`.

    A recipe winsorises and demeans the states before they are multiplied together.

    Args:
        policies, states: Columns or formulas; or a formula for each name.
        order: The highest degree of a product of states.
    """
    outcomes, regressors = _named(policies, "policies"), _named(states, "states")
    if not isinstance(order, Integral) or isinstance(order, bool) or order < 1:
        raise MomentmapError(f"The order of the policy functions is {order!r}. Give a whole number, 1 or more.")
    if (count := comb(len(regressors) + order, order)) > MOST_TERMS:
        raise MomentmapError(
            f"A policy function of order {order} in {len(regressors)} states has {count:,} terms, and the limit is "
            f"{MOST_TERMS}. Choose a lower order."
        )
    if len({*map(parse, [*outcomes.values(), *regressors.values()])}) < len(outcomes) + len(regressors):
        raise MomentmapError(
            "A variable appears twice among the policies and states. List it once; if a policy is next period's "
            "state, write that state as lag(x)."
        )
    statistics = [
        (
            f"{name}_on_{_term_name(list(regressors), powers)}",
            Coefficient(policy, (*regressors.values(),), order, powers),
        )
        for name, policy in outcomes.items()
        for powers in terms(len(regressors), order)
    ]
    require_distinct((name for name, _ in statistics), "moment", "the policy functions")
    return dict(statistics)


@dataclass(frozen=True)
class Coefficient(Statistic):
    """In the regression of `of` on a full polynomial in the states, that of the term with these powers."""

    of: str
    states: tuple[str, ...]
    order: int
    powers: Powers

    def formulas(self) -> tuple[Formula, ...]:
        return tuple(map(parse, (self.of, *self.states)))

    def slope_count(self) -> int:
        return len(terms(len(self.states), self.order)) - 1

    def describe(self) -> str:
        policy, *states = (formula.text for formula in self.formulas())
        term = ", ".join(
            f"{state} to the power {power}" for state, power in sorted(zip(states, self.powers, strict=True))
        )
        return f"coefficient of {term} in a polynomial of order {self.order} for {policy}"

    def evaluate(self, rows: Rows) -> float:
        return rows.series(self.order).coefficients[self.powers]

    def influence(self, rows: Rows) -> Array:
        return rows.series(self.order).influence(self.powers)

    def exposure(self, rows: Rows) -> Array:
        return rows.series(self.order).exposure(self.powers)

    def shift_slopes(self, rows: Rows) -> list[float]:
        """Adding d to the policy adds it to the constant. Adding it to a state turns the fit f(x) into f(x - d)."""
        coefficients, slopes = rows.series(self.order).coefficients, [float(not any(self.powers))]
        for state, power in enumerate(self.powers):
            raised = (*self.powers[:state], power + 1, *self.powers[state + 1 :])
            slopes.append(-(power + 1) * coefficients.get(raised, 0.0))
        return slopes


def _named(variables: Variables, what: str) -> dict[str, str]:
    given = [variables] if isinstance(variables, str) else variables
    texts = (
        list(given.values() if isinstance(given, Mapping) else given) if isinstance(given, Mapping | Sequence) else []
    )
    if not texts or not all(isinstance(text, str) for text in texts):
        raise MomentmapError(f"The {what} are given as {variables!r}. Give a list of columns or formulas, as text.")
    names = [re.sub(r"\W+", "_", str(name)).strip("_") for name in given]
    require_distinct(names, "name", f"the {what}")
    return dict(zip(names, texts, strict=True))


def _term_name(states: list[str], powers: Powers) -> str:
    factors = [name + f"_{power}" * (power > 1) for name, power in zip(states, powers, strict=True) if power]
    return "_x_".join(factors) or "constant"
