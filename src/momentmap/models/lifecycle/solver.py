"""Backward induction from the last year of life."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.lifecycle.choices import plan, upper_envelope
from momentmap.models.lifecycle.economy import AGES, FIRST_AGE, Calibration, Preferences
from momentmap.models.lifecycle.expectations import expected
from momentmap.models.lifecycle.grid import Precision
from momentmap.models.lifecycle.portfolio import TINY, outlooks
from momentmap.models.lifecycle.transitions import build_transitions


def solve(preferences: Preferences, calibration: Calibration, precision: Precision) -> dict[int, Array]:
    """The policy at each age, as [state, cash, entry]."""
    transitions = build_transitions(calibration, precision)
    grid, market, gamma = transitions.grid, transitions.market, preferences.risk_aversion
    cash = grid.cash.nodes
    cash_after_cost = np.maximum(cash - preferences.participation_cost, TINY)
    returns = np.stack([np.full_like(market.stock_return, np.exp(calibration.interest)), market.stock_return])
    to_polynomial = np.linalg.inv(np.vander(grid.shares, increasing=True)).astype(float)

    log_consumption = log_value = np.tile(np.log(cash), (len(grid.benefits.nodes), 1))
    horizon = 1.0  # the discounted number of years left
    policies = {}
    for age in reversed(AGES):
        discount = preferences.discount_factor * (1 - calibration.mortality[age - FIRST_AGE])
        horizon = 1 + discount * horizon
        patience = 1 - 1 / horizon
        marginal = expected(log_consumption, -gamma, returns, transitions, age)
        (future,) = expected(log_value, 1 - gamma, np.ones_like(returns[:1]), transitions, age)
        bonds, stocks = outlooks(marginal, future, to_polynomial, grid.wealth.nodes, gamma, discount)
        without = plan(bonds, grid.wealth, cash, gamma, patience)
        holding = plan(stocks, grid.wealth, cash_after_cost, gamma, patience)
        log_consumption, log_value, policies[age] = upper_envelope(without, holding, cash, preferences, patience)
        if not np.isfinite(log_consumption.sum() + log_value.sum()):
            raise ModelFailure("utility is not finite")
    return policies
