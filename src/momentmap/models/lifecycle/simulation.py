"""Households' lives under the policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.lifecycle.choices import KEENNESS, RATE_WITH, RATE_WITHOUT, SHARE, participation
from momentmap.models.lifecycle.economy import AGES
from momentmap.models.lifecycle.grid import Axis, positions_within
from momentmap.models.lifecycle.population import Cells, Year
from momentmap.models.shared.elementary import exp

# A household that would pay within about 5% of the cost holds stocks in part, so that no moment jumps.
INDIFFERENCE = 0.05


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
        wealth = bonds * year.bond_return + stocks * year.stock_return
        decisions = decide(policies[age], axis, year.cells, wealth + year.income, cost)
        bonds, stocks = decisions.bonds, decisions.stocks
        yield wealth, decisions


@kernel
def decide(policy: Array, axis: Axis, cells: Cells, cash: Array, cost: float) -> Decisions:
    rules = _interpolated(policy, cells, positions_within(axis, cash))
    taking_part, share = np.empty_like(cash), rules[SHARE]
    bonds, stocks = np.empty_like(cash), np.empty_like(cash)
    for household in range(len(cash)):
        taking_part[household] = participation(rules[KEENNESS, household], cost, INDIFFERENCE * np.sqrt(cost))
        bonds[household] = cash[household] * (1 - exp(rules[RATE_WITHOUT, household]))
    for household in range(len(cash)):
        saved = taking_part[household] * max(cash[household] - cost, 0.0) * (1 - exp(rules[RATE_WITH, household]))
        stocks[household] = saved * share[household]
        bonds[household] = (1 - taking_part[household]) * bonds[household] + saved - stocks[household]
    return Decisions(taking_part, share, bonds, stocks)


@kernel
def _interpolated(policy: Array, cells: Cells, positions: Array) -> Array:
    """The policy as [entry, household], linear in each of the three states."""
    rules = np.empty((4, len(positions)))
    corners, z_weights, average_weights, z_stride, average_stride = cells
    flat, levels = policy.reshape(-1), policy.shape[1]
    across, down = np.uintp(4 * levels * average_stride), np.uintp(4 * levels * z_stride)
    for household in range(len(positions)):
        level = min(max(int(positions[household]), 0), levels - 2)
        corner = 4 * (corners[household] * levels + level)
        up, z_weight, average_weight = positions[household] - level, z_weights[household], average_weights[household]
        for entry in range(4):
            at = np.uintp(corner + entry)
            low = _between(_along_cash(flat, at, up), _along_cash(flat, at + across, up), average_weight)
            high = _between(_along_cash(flat, at + down, up), _along_cash(flat, at + down + across, up), average_weight)
            rules[entry, household] = _between(low, high, z_weight)
    return rules


@kernel
def _along_cash(flat: Array, at: np.uintp, weight: float) -> float:
    return _between(flat[at], flat[at + np.uintp(4)], weight)


@kernel
def _between(low: float, high: float, weight: float) -> float:
    return low + weight * (high - low)
