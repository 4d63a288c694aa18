"""One year's choices of consumption, and of whether to hold stocks at all.

Symbols: x is cash on hand and a is savings. v is the constant consumption that is worth as much as the rest of life,
and w is the same from next year on.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.lifecycle.economy import Preferences
from momentmap.models.lifecycle.grid import Axis, cubic_weights, positions_within
from momentmap.models.lifecycle.portfolio import TINY, Outlook
from momentmap.models.shared.elementary import exp, log
from momentmap.models.shared.interpolation import at

# The entries of a policy. A rate is the log of consumption over the cash that is left after any cost.
RATE_WITHOUT, RATE_WITH, SHARE, KEENNESS = range(4)


class Plan(NamedTuple):
    """As [state x cash]."""

    log_consumption: Array
    rate: Array
    log_value: Array
    share: Array
    leaning: Array


@kernel
def plan(outlook: Outlook, wealth: Axis, cash: Array, risk_aversion: float, patience: float) -> Plan:
    """Follow the Euler equation from each level of `cash`. `patience` is the weight of w in v."""
    states, levels = outlook.consumption.shape[1], len(cash)
    savings = _endogenous_savings(outlook.consumption, wealth.nodes, cash)
    log_consumption, rate = np.empty_like(savings), np.empty_like(savings)
    log_value, share, leaning = np.empty_like(savings), np.empty_like(savings), np.empty_like(savings)
    found = Plan(log_consumption, rate, log_value, share, leaning)
    _look_up(outlook, positions_within(wealth, savings), found)
    log_cash = np.log(cash)
    for state in range(states):
        for level in range(levels):
            point = np.uintp(state * levels + level)
            rate[point] = log(1 - savings[point] / cash[level])
            log_consumption[point] = rate[point] + log_cash[level]
    for entry in range(len(savings)):
        log_value[entry] = _log_value(log_consumption[entry], log_value[entry], 1 - risk_aversion, patience)
    return found


@inner
def _look_up(outlook: Outlook, positions: Array, found: Plan) -> None:
    """The outlook at the savings chosen, with log w in the place of log v. An outlook with bonds alone has no share."""
    nodes, states = outlook.consumption.shape
    levels, has_stocks = len(positions) // states, len(outlook.share) > 0
    for state in range(states):
        for level in range(levels):
            point = np.uintp(state * levels + level)
            first = min(max(int(positions[point]) - 1, 0), nodes - 4)
            weights = cubic_weights(positions[point] - first)
            found.log_value[point] = _weighted(outlook.log_future, state, first, weights)
            if has_stocks:
                found.share[point] = min(max(_weighted(outlook.share, state, first, weights), 0.0), 1.0)
                found.leaning[point] = _weighted(outlook.leaning, state, first, weights)


@kernel
def upper_envelope(
    without: Plan, holding: Plan, cash: Array, preferences: Preferences, patience: float
) -> tuple[Array, Array, Array]:
    """The better of the two plans. Gives log c and log v as [state, cash], and the policy as [state, cash, entry].

    Keenness is the root of what the household would pay to hold stocks, which is close to linear in its state. It
    goes on below zero, so that interpolation finds the point of entry even when the cost is nil.
    """
    levels, cost = len(cash), preferences.participation_cost
    states = len(without.rate) // levels
    gains = np.empty(len(without.rate))
    for entry in range(len(gains)):  # the gain in log v, over d log v / dx = (1 - patience) (c / v)^-gamma / v
        value = without.log_value[entry]
        in_cash = exp(value + preferences.risk_aversion * (without.log_consumption[entry] - value)) / (1 - patience)
        gains[entry] = (holding.log_value[entry] - value) * in_cash

    log_consumption, log_value = np.empty((states, levels)), np.empty((states, levels))
    policy = np.empty((states, levels, 4))
    for state in range(states):
        for level in range(levels):
            point = np.uintp(state * levels + level)
            invests = holding.rate[point] < 0 and holding.leaning[point] > 0
            keenness = np.sqrt(max(cost + gains[point], 0.0)) if invests else min(holding.leaning[point], 0.0)
            policy[state, level, RATE_WITHOUT] = without.rate[point]
            policy[state, level, RATE_WITH] = holding.rate[point]
            policy[state, level, SHARE] = holding.share[point]
            policy[state, level, KEENNESS] = keenness
        for level in range(levels):
            # Consumption jumps where the household enters. A node takes the average over its cell, or the solution
            # would jump whenever a change of parameters carried that point across a node.
            point = np.uintp(state * levels + level)
            rise = policy[state, min(level + 1, levels - 1), KEENNESS] - policy[state, max(level - 1, 0), KEENNESS]
            inside = participation(policy[state, level, KEENNESS], cost, abs(rise) / 2) if cash[level] > cost else 0.0
            outside = without.log_consumption[point]
            log_consumption[state, level] = outside + inside * (holding.log_consumption[point] - outside)
            log_value[state, level] = holding.log_value[point] if gains[point] > 0 else without.log_value[point]
    return log_consumption, log_value, policy


@inner
def participation(keenness: float, cost: float, width: float) -> float:
    """Rises from 0 to 1 over `width` of keenness, around the point of indifference. It is 0 with no keenness at all."""
    threshold = np.sqrt(cost)
    width = min(width, 2 * threshold)
    return min(max((keenness - threshold + width / 2) / max(width, TINY), 0.0), 1.0)


@inner
def _log_value(log_consumption: float, log_future: float, power: float, patience: float) -> float:
    """v^(1 - gamma) = (1 - patience) c^(1 - gamma) + patience w^(1 - gamma)."""
    return log_future + log(patience + (1 - patience) * exp(power * (log_consumption - log_future))) / power


@kernel
def _endogenous_savings(consumption: Array, savings: Array, cash: Array) -> Array:
    """Invert x = a + c(a) by cubic Hermite interpolation, as [state x cash]. Below c(0) nothing is saved."""
    nodes, states = consumption.shape
    result = np.empty((states, len(cash)))
    needed, per_width, secants, slopes = np.empty(nodes), np.empty(nodes - 1), np.empty(nodes - 1), np.empty(nodes)
    for state in range(states):
        highest = 0.0
        for node in range(nodes):
            # Where next year's entry bends c(a) back, savings jump: c stays level and x keeps rising.
            highest = max(highest, consumption[node, state])
            needed[node] = highest + savings[node]
        for node in range(nodes - 1):
            per_width[node] = 1 / (needed[node + 1] - needed[node])
            secants[node] = (savings[node + 1] - savings[node]) * per_width[node]
        slopes[0], slopes[-1] = secants[0], secants[-1]
        for node in range(nodes - 2):
            weight = per_width[node + 1] / (per_width[node] + per_width[node + 1])
            slopes[node + 1] = secants[node] + weight * (secants[node + 1] - secants[node])
        node = 0
        for level in range(len(cash)):
            while node < nodes - 2 and at(needed, node + 1) < cash[level]:
                node += 1
            gap, secant = max(cash[level] - at(needed, node), 0.0), at(secants, node)
            t = min(gap * at(per_width, node), 1.0)
            bend = (1 - t) * ((1 - t) * (at(slopes, node) - secant) - t * (at(slopes, node + 1) - secant))
            result[state, level] = max(min(at(savings, node) + gap * (secant + bend), cash[level] - needed[0]), 0.0)
    return result.reshape(-1)


@inner
def _weighted(table: Array, state: int, first: int, weights: tuple[float, float, float, float]) -> float:
    total = 0.0
    for tap in range(4):
        total += weights[tap] * table[np.uintp(first + tap), state]
    return total
