"""The firm's technology, budget and first-order conditions. Amounts are per unit of start-of-period capital.

Symbols: z is log productivity, g = k'/k, i = g - 1 + delta, b = d/k, D = R b is debt service, and mu in [1, 1 + zeta]
is the price of internal funds: 1 when paying dividends, 1 + zeta when issuing equity, in between when doing neither.
"""

from typing import NamedTuple

from momentmap.models.kernel import inner
from momentmap.models.shared.elementary import exp

INTEREST = 0.03
CASH_INTEREST = 0.02
TAX = 1 / 3

DISCOUNT = 1 / (1 + INTEREST)
DEBT_RETURN = 1 + (1 - TAX) * INTEREST
CASH_RETURN = 1 + (1 - TAX) * CASH_INTEREST


class Economy(NamedTuple):
    persistence: float  # rho
    volatility: float  # sigma
    adjustment_cost: float  # gamma
    collateral: float  # lambda
    issuance_cost: float  # zeta
    returns_to_scale: float  # alpha
    depreciation: float  # delta
    cash_flow_pledge: float = 0.0  # lambda_2


@inner
def profit_rate(economy: Economy, z: float, log_capital: float) -> float:
    """pi / k, where pi = exp(z (1 - alpha)) k^alpha."""
    return exp((1 - economy.returns_to_scale) * (z - log_capital))


@inner
def pledged_profit(economy: Economy, z: float, log_next_capital: float) -> float:
    """lambda_2 E[pi'] / k', the part of the debt limit b' <= lambda + lambda_2 E[pi'] / k' that profit backs."""
    if economy.cash_flow_pledge == 0:
        return 0.0
    certainty_equivalent = economy.persistence * z + (1 - economy.returns_to_scale) * economy.volatility**2 / 2
    return economy.cash_flow_pledge * profit_rate(economy, certainty_equivalent, log_next_capital)


@inner
def debt_service(leverage: float) -> float:
    """D = R b, where the after-tax return R is lower on cash than on debt."""
    return leverage * (DEBT_RETURN if leverage > 0 else CASH_RETURN)


@inner
def chosen_leverage(as_borrower: float, as_saver: float, limit: float) -> float:
    """b', from the two solutions of mu = beta R E[mu'], one for each R. Where neither has its own sign, b' = 0."""
    return min(max(as_borrower, 0.0), limit) + min(as_saver, 0.0)


@inner
def free_cash_flow(economy: Economy, profit: float, growth: float, next_leverage: float) -> float:
    """(1 - tau) pi/k + tau delta - i - gamma i^2 / 2 + b' g: what is left to service debt and pay dividends."""
    investment = growth - 1 + economy.depreciation
    outlay = investment + economy.adjustment_cost * investment**2 / 2
    return (1 - TAX) * profit + TAX * economy.depreciation - outlay + next_leverage * growth


@inner
def marginal_cost(economy: Economy, growth: float) -> float:
    """1 + gamma i, the left side of the condition for capital."""
    return 1 + economy.adjustment_cost * (growth - 1 + economy.depreciation)


@inner
def marginal_return(economy: Economy, price: float, next_price: float, next_value: float, pledged: float) -> float:
    """(beta E[V_k'] + eta dlimit/dk') / mu, its right side, where eta = mu - beta R E[mu'] if the limit binds."""
    multiplier = max(price - DISCOUNT * DEBT_RETURN * next_price, 0.0)
    return (DISCOUNT * next_value + multiplier * (economy.collateral + economy.returns_to_scale * pledged)) / price


@inner
def capital_value(economy: Economy, profit: float, growth: float) -> float:
    """V_k / mu = (1 - tau) alpha pi/k + tau delta + (1 - delta)(1 + gamma i) + gamma i^2 / 2."""
    investment = growth - 1 + economy.depreciation
    return (
        (1 - TAX) * economy.returns_to_scale * profit
        + TAX * economy.depreciation
        + (1 - economy.depreciation) * marginal_cost(economy, growth)
        + economy.adjustment_cost * investment**2 / 2
    )
