"""What each level of savings leads to, with bonds alone and with the best share in stocks.

Symbols: pi is the share, and m = (exp(g) c')^-gamma is next year's marginal utility. w is the constant consumption that
is worth as much as life from next year on. Between its few nodes, everything is a polynomial in the share.
"""

from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import inner, kernel
from momentmap.models.shared.elementary import exp

NEWTON_STEPS = 3
TINY = 1e-12


class Outlook(NamedTuple):
    """As [savings, state]. With bonds alone, the last two are empty."""

    consumption: Array  # the c that satisfies the Euler equation
    log_future: Array  # log w
    share: Array
    leaning: Array  # keenness by a quadratic approximation, which is negative if the household would sell short


@kernel
def outlooks(
    marginal: Array, future: Array, to_polynomial: Array, savings: Array, gamma: float, discount: float
) -> tuple[Outlook, Outlook]:
    """With bonds alone, and with the best share. The tables are those of `expected`, for bonds and stocks and for w.

    The Euler equation is c^-gamma = discount E[R m]. R is the return on bonds unless the share is one, since inside
    [0, 1] both assets have the same E[R m].
    """
    degrees, levels, states = future.shape
    bonds = Outlook(np.empty((levels, states)), np.empty((levels, states)), np.empty((0, 0)), np.empty((0, 0)))
    stocks = Outlook(
        np.empty((levels, states)), np.empty((levels, states)), np.empty((levels, states)), np.empty((levels, states))
    )
    by_bonds, premium, by_value = np.empty((degrees, states)), np.empty((degrees, states)), np.empty((degrees, states))
    height, slope, patience = np.empty(states), np.empty(states), np.log(discount) / gamma
    for level in range(levels):
        _fit(to_polynomial, marginal[0], level, by_bonds)
        _fit(to_polynomial, marginal[1], level, premium)
        _fit(to_polynomial, future, level, by_value)
        for degree in range(degrees):
            for state in range(states):
                premium[degree, state] = gamma * (by_bonds[degree, state] - premium[degree, state])
        shares, saved = stocks.share[level], savings[level]
        _best_shares(premium, shares, height, slope)
        _evaluate(by_value, shares, stocks.log_future[level], slope)
        _evaluate(by_bonds, shares, height, slope)
        for state in range(states):
            all_stocks = marginal[1, degrees - 1, level, state]
            stocks.consumption[level, state] = exp((height[state] if shares[state] < 1 else all_stocks) - patience)
        for state in range(states):
            bonds.consumption[level, state] = exp(by_bonds[0, state] - patience)
            bonds.log_future[level, state] = by_value[0, state]
        for state in range(states):
            # A premium of p - k pi is worth a p^2 / 2k at the best pi.
            stocks.leaning[level, state] = premium[0, state] * np.sqrt(saved / max(-2 * premium[1, state], TINY))
    return bonds, stocks


@inner
def _fit(to_polynomial: Array, table: Array, level: int, coefficients: Array) -> None:
    for degree in range(len(coefficients)):
        for state in range(coefficients.shape[1]):
            coefficients[degree, state] = 0.0
        for node in range(len(table)):
            weight = to_polynomial[degree, node]
            for state in range(coefficients.shape[1]):
                coefficients[degree, state] += weight * table[node, level, state]


@inner
def _best_shares(premium: Array, shares: Array, height: Array, slope: Array) -> None:
    """The pi in [0, 1] at which E[exp(s) m] = E[exp(r) m]. `premium` has the log of their ratio as a polynomial."""
    for state in range(len(shares)):  # Newton's first step, from zero, gives the mean-variance share
        shares[state] = min(max(premium[0, state] / max(-premium[1, state], TINY), 0.0), 1.0)
    for _ in range(NEWTON_STEPS):
        _evaluate(premium, shares, height, slope)
        for state in range(len(shares)):
            shares[state] = min(max(shares[state] + height[state] / max(-slope[state], TINY), 0.0), 1.0)


@inner
def _evaluate(coefficients: Array, shares: Array, height: Array, slope: Array) -> None:
    """Horner's rule for each state's polynomial and its slope."""
    for state in range(len(shares)):
        height[state], slope[state] = coefficients[len(coefficients) - 1, state], 0.0
    for degree in range(len(coefficients) - 2, -1, -1):
        for state in range(len(shares)):
            slope[state] = slope[state] * shares[state] + height[state]
            height[state] = height[state] * shares[state] + coefficients[degree, state]
