"""Households' lives under the policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.lifecycle.choices import KEENNESS, RATE_WITH, RATE_WITHOUT, SHARE, participation
from momentmap.models.lifecycle.economy import AGES
from momentmap.models.lifecycle.grid import Axis, positions_within
from momentmap.models.lifecycle.population import Cells, Year
from momentmap.models.shared.elementary import exp

# A household that would pay within about 5% of the cost holds stocks in part, so that no moment jumps.
INDIFFERENCE = 0.05
BATCH = 256  # households whose rules stay in the processor's nearest cache

Entries = tuple[float, float, float, float]


class Decisions(NamedTuple):
    """By household."""

    participation: Array
    share: Array  # if it takes part
    bonds: Array
    stocks: Array


def lives(
    policies: dict[int, Array], years: dict[int, Year], axis: Axis, cost: float
) -> Iterator[tuple[Array, Decisions]]:
    """At each age: wealth before the year's income, and what is done with both."""
    bonds = stocks = np.zeros_like(years[AGES[0]].income)
    for age in AGES:
        year = years[age]
        wealth, cash = _wealth_and_cash(year, bonds, stocks)
        decisions = decide(policies[age], axis, year.cells, cash, cost)
        bonds, stocks = decisions.bonds, decisions.stocks
        yield wealth, decisions


@kernel
def _wealth_and_cash(year: Year, bonds: Array, stocks: Array) -> tuple[Array, Array]:
    wealth, cash = np.empty(len(bonds)), np.empty(len(bonds))
    for household in range(len(bonds)):
        wealth[household] = (
            bonds[household] * year.bond_return[household] + stocks[household] * year.stock_return[household]
        )
        cash[household] = wealth[household] + year.income[household]
    return wealth, cash


@kernel
def decide(policy: Array, axis: Axis, cells: Cells, cash: Array, cost: float) -> Decisions:
    chosen, rules, positions = np.empty((4, len(cash))), np.empty((4, BATCH)), positions_within(axis, cash)
    for first in range(0, len(cash), BATCH):
        count = min(BATCH, len(cash) - first)
        _interpolate(policy.reshape(-1), policy.shape[1], cells, positions, first, count, rules)
        for place in range(count):
            household = np.uintp(first + place)
            takes_part = participation(rules[KEENNESS, place], cost, INDIFFERENCE * np.sqrt(cost))
            outside = cash[household] * (1 - exp(rules[RATE_WITHOUT, place]))
            saved = takes_part * max(cash[household] - cost, 0.0) * (1 - exp(rules[RATE_WITH, place]))
            share = rules[SHARE, place]
            chosen[0, household], chosen[1, household] = takes_part, share
            chosen[2, household], chosen[3, household] = (1 - takes_part) * outside + saved * (1 - share), saved * share
    return Decisions(chosen[0], chosen[1], chosen[2], chosen[3])


@inner
def _interpolate(
    policy: Array, levels: int, cells: Cells, positions: Array, first: int, count: int, rules: Array
) -> None:
    """The flattened policy as [entry, household] for `count` households, linear in each of the three states."""
    across, down = np.uintp(4 * levels * cells.average_stride), np.uintp(4 * levels * cells.z_stride)
    for place in range(count):
        household = np.uintp(first + place)
        level = min(max(int(positions[household]), 0), levels - 2)
        corner, up = np.uintp(4 * (cells.corner[household] * levels + level)), positions[household] - level
        low, high = _along_cash(policy, corner, up), _along_cash(policy, corner + down, up)
        if across:  # a retiree has one state less
            low = _between(low, _along_cash(policy, corner + across, up), cells.average_weight[household])
            high = _between(high, _along_cash(policy, corner + down + across, up), cells.average_weight[household])
        rules[0, place], rules[1, place], rules[2, place], rules[3, place] = _between(
            low, high, cells.z_weight[household]
        )


@inner
def _along_cash(policy: Array, at: np.uintp, weight: float) -> Entries:
    return _between(_entries(policy, at), _entries(policy, at + np.uintp(4)), weight)


@inner
def _entries(policy: Array, at: np.uintp) -> Entries:
    return policy[at], policy[at + np.uintp(1)], policy[at + np.uintp(2)], policy[at + np.uintp(3)]


@inner
def _between(low: Entries, high: Entries, weight: float) -> Entries:
    return (
        low[0] + weight * (high[0] - low[0]),
        low[1] + weight * (high[1] - low[1]),
        low[2] + weight * (high[2] - low[2]),
        low[3] + weight * (high[3] - low[3]),
    )
