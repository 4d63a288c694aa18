"""Backward induction from the last year of life."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.lifecycle.choices import TINY, Outlook, best_shares, plan, upper_envelope
from momentmap.models.lifecycle.economy import AGES, FIRST_AGE, Calibration, Preferences
from momentmap.models.lifecycle.expectations import expected
from momentmap.models.lifecycle.grid import Grid, Precision
from momentmap.models.lifecycle.transitions import build_transitions


def solve(preferences: Preferences, calibration: Calibration, precision: Precision) -> dict[int, Array]:
    """The policy at each age, as [state, cash, entry]."""
    transitions = build_transitions(calibration, precision)
    grid, market, gamma = transitions.grid, transitions.market, preferences.risk_aversion
    cash = grid.cash.nodes
    cash_after_cost = np.maximum(cash - preferences.participation_cost, TINY)
    returns = np.stack([np.full_like(market.stock_return, np.exp(calibration.interest)), market.stock_return])

    log_consumption = log_value = np.tile(np.log(cash), (len(grid.benefits.nodes), 1))
    horizon = 1.0  # the discounted number of years left
    policies = {}
    for age in reversed(AGES):
        discount = preferences.discount_factor * (1 - calibration.mortality[age - FIRST_AGE])
        horizon = 1 + discount * horizon
        patience = 1 - 1 / horizon
        marginal = expected(log_consumption, -gamma, returns, transitions, age)
        (future,) = expected(log_value, 1 - gamma, np.ones_like(returns[:1]), transitions, age)
        bonds, stocks = _outlooks(marginal, future, grid, gamma, discount)
        without = plan(bonds, grid.wealth, cash, gamma, patience)
        holding = plan(stocks, grid.wealth, cash_after_cost, gamma, patience)
        log_consumption, log_value, policies[age] = upper_envelope(without, holding, cash, preferences, patience)
        if not np.isfinite(log_consumption.sum() + log_value.sum()):
            raise ModelFailure("utility is not finite")
    return policies


def _outlooks(marginal: Array, future: Array, grid: Grid, gamma: float, discount: float) -> tuple[Outlook, Outlook]:
    """With bonds alone, and with the best share. Between its nodes, everything is a polynomial in the share.

    The Euler equation is c^-gamma = discount E[R m]. R is the return on bonds unless the share is one, since inside
    [0, 1] both assets have the same E[R m].
    """
    shape = future.shape[1:]
    to_polynomial = np.linalg.inv(np.vander(grid.shares, increasing=True))
    by_bonds, by_stocks, by_value = (to_polynomial @ table.reshape(len(table), -1) for table in (*marginal, future))
    premium = gamma * (by_bonds - by_stocks)
    shares = best_shares(premium)
    # A premium of p - k pi is worth a p^2 / 2k at the best pi.
    leaning = premium[0] * np.sqrt(np.repeat(grid.wealth.nodes, shape[1]) / np.maximum(-2 * premium[1], TINY))

    def outlook(log_marginal: Array, *others: Array) -> Outlook:
        consumption = np.exp(log_marginal - np.log(discount) / gamma)
        return Outlook(*(table.reshape(shape).T.copy() for table in (consumption, *others)))

    def at_best(coefficients: Array) -> np.ndarray:
        return np.polynomial.polynomial.polyval(shares, coefficients, tensor=False)

    best_marginal, none = np.where(shares < 1, at_best(by_bonds), marginal[1, -1].ravel()), np.zeros_like(shares)
    return outlook(by_bonds[0], by_value[0], none, none), outlook(best_marginal, at_best(by_value), shares, leaning)
