"""One year's choices: the share in stocks, consumption, and whether to hold stocks at all.

Symbols: x is cash on hand, a is savings, pi is the share, and m = (exp(g) c')^-gamma is next year's marginal utility.
v is the constant consumption that is worth as much as the rest of life, and w is the same from next year on.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.lifecycle.economy import Preferences
from momentmap.models.lifecycle.grid import Axis, cubic_weights, positions_within
from momentmap.models.shared.elementary import exp, log

# The entries of a policy. A rate is the log of consumption over the cash that is left after any cost.
RATE_WITHOUT, RATE_WITH, SHARE, KEENNESS = range(4)
NEWTON_STEPS = 3
TINY = 1e-12


class Outlook(NamedTuple):
    """What each level of savings leads to, as [state, savings]."""

    consumption: Array  # the c that satisfies the Euler equation
    log_future: Array  # log w
    share: Array
    leaning: Array  # keenness by a quadratic approximation, which is negative if the household would sell short


class Plan(NamedTuple):
    """As [state x cash]."""

    log_consumption: Array
    rate: Array
    log_value: Array
    share: Array
    leaning: Array


@kernel
def best_shares(premium: Array) -> Array:
    """The pi in [0, 1] at which E[exp(s) m] = E[exp(r) m]. `premium` has the log of their ratio as a polynomial."""
    shares = np.zeros(premium.shape[1])
    level, slope = np.empty_like(shares), np.empty_like(shares)
    for _ in range(NEWTON_STEPS + 1):  # the first step, from zero, is the mean-variance share
        level[:], slope[:] = 0.0, 0.0
        for degree in range(len(premium) - 1, -1, -1):
            for point in range(len(shares)):
                slope[point] = slope[point] * shares[point] + level[point]
                level[point] = level[point] * shares[point] + premium[degree, point]
        for point in range(len(shares)):
            shares[point] = min(max(shares[point] + level[point] / max(-slope[point], TINY), 0.0), 1.0)
    return shares


@kernel
def plan(outlook: Outlook, wealth: Axis, cash: Array, risk_aversion: float, patience: float) -> Plan:
    """Follow the Euler equation from each level of `cash`. `patience` is the weight of w in v."""
    states, levels = len(outlook.share), len(cash)
    savings = _endogenous_savings(outlook.consumption, wealth.nodes, cash)
    positions = positions_within(wealth, savings)
    log_consumption, rate = np.empty_like(savings), np.empty_like(savings)
    log_value, share, leaning = np.empty_like(savings), np.empty_like(savings), np.empty_like(savings)
    futures, shares, leanings, last = outlook.log_future, outlook.share, outlook.leaning, len(wealth.nodes) - 4
    for state in range(states):
        for level in range(levels):
            point = np.uintp(state * levels + level)
            first = min(max(int(positions[point]) - 1, 0), last)
            weights = cubic_weights(positions[point] - first)
            log_value[point] = _weighted(futures, state, first, weights)
            share[point] = min(max(_weighted(shares, state, first, weights), 0.0), 1.0)
            leaning[point] = _weighted(leanings, state, first, weights)
            rate[point], log_consumption[point] = cash[level], cash[level] - savings[point]
    for entry in range(len(savings)):
        log_consumption[entry] = log(log_consumption[entry])
        rate[entry] = log_consumption[entry] - log(rate[entry])
    for entry in range(len(savings)):
        log_value[entry] = _log_value(log_consumption[entry], log_value[entry], 1 - risk_aversion, patience)
    return Plan(log_consumption, rate, log_value, share, leaning)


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


@kernel
def participation(keenness: float, cost: float, width: float) -> float:
    """Rises from 0 to 1 over `width` of keenness, around the point of indifference. It is 0 with no keenness at all."""
    threshold = np.sqrt(cost)
    width = min(width, 2 * threshold)
    return min(max((keenness - threshold + width / 2) / max(width, TINY), 0.0), 1.0)


@kernel
def _log_value(log_consumption: float, log_future: float, power: float, patience: float) -> float:
    """v^(1 - gamma) = (1 - patience) c^(1 - gamma) + patience w^(1 - gamma)."""
    return log_future + log(patience + (1 - patience) * exp(power * (log_consumption - log_future))) / power


@kernel
def _endogenous_savings(consumption: Array, savings: Array, cash: Array) -> Array:
    """Invert x = a + c(a) by cubic Hermite interpolation, as [state x cash]. Below c(0) nothing is saved."""
    states, nodes = consumption.shape
    result = np.zeros(states * len(cash))
    needed, secants, slopes = np.empty(nodes), np.empty(nodes - 1), np.empty(nodes)
    for state in range(states):
        needed[0] = consumption[state, 0]
        for node in range(1, nodes):
            # Where next year's entry bends c(a) back, savings jump: c stays level and x keeps rising.
            needed[node] = max(needed[node - 1] - savings[node - 1], consumption[state, node]) + savings[node]
            secants[node - 1] = (savings[node] - savings[node - 1]) / (needed[node] - needed[node - 1])
        slopes[0], slopes[-1] = secants[0], secants[-1]
        for node in range(1, nodes - 1):
            weight = (needed[node] - needed[node - 1]) / (needed[node + 1] - needed[node - 1])
            slopes[node] = secants[node - 1] + weight * (secants[node] - secants[node - 1])
        node = 0
        for level in range(len(cash)):
            if cash[level] <= needed[0]:
                continue
            while node < nodes - 2 and needed[node + 1] < cash[level]:
                node += 1
            gap, secant = cash[level] - needed[node], secants[node]
            t = min(gap / (needed[node + 1] - needed[node]), 1.0)
            bend = (1 - t) * ((1 - t) * (slopes[node] - secant) - t * (slopes[node + 1] - secant))
            saved = savings[node] + gap * (secant + bend)
            result[state * len(cash) + level] = min(max(saved, 0.0), cash[level] - needed[0])
    return result


@kernel
def _weighted(table: Array, state: int, first: int, weights: tuple[float, float, float, float]) -> float:
    total = 0.0
    for tap in range(4):
        total += weights[tap] * table[state, np.uintp(first + tap)]
    return total
