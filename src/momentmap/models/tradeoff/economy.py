"""The firm's budget and first-order conditions. Amounts are per unit of start-of-period capital.

Symbols: z is profit, p is net debt, i is investment, g = 1 - delta + i is the growth of capital, e is the flow to
owners, W = beta E[pi(p', z')] is the value of a unit of next year's capital, and m in [1, 1 + lambda] is the price of
internal funds: 1 when paying out, 1 + lambda when issuing equity, in between when doing neither.
"""

from typing import NamedTuple

import numpy as np

from momentmap.models.kernel import inner

INTEREST = 0.02
DISCOUNT = 1 / 1.022  # owners are less patient than lenders, which stands for the tax benefit of debt


class Economy(NamedTuple):
    mean_log_profit: float  # mu
    persistence: float  # rho
    volatility: float  # sigma
    depreciation: float  # delta
    adjustment_cost: float  # gamma
    collateral: float  # xi
    issuance_cost: float  # lambda
    fixed_cost: float = 0.0  # chi
    debt_issuance_cost: float = 0.0  # c


@inner
def growth(economy: Economy, investment: float) -> float:
    return 1 - economy.depreciation + investment


@inner
def new_debt(leverage: float, next_leverage: float) -> float:
    """min(p' - p, p') if both are positive: what the cost of issuing debt is paid on."""
    return max(next_leverage - max(leverage, 0.0), 0.0)


@inner
def idle_flow(economy: Economy, profit: float, leverage: float, next_leverage: float) -> float:
    """e at i = 0: z - (1 + r) p + (1 - delta) p', less the cost of issuing debt."""
    fee = economy.debt_issuance_cost * new_debt(leverage, next_leverage)
    return profit - (1 + INTEREST) * leverage + (1 - economy.depreciation) * next_leverage - fee


@inner
def outlay(economy: Economy, investment: float, next_leverage: float) -> float:
    """(1 - p') i + gamma i^2 / 2: what investing costs, net of the debt that the new capital carries."""
    return (1 - next_leverage + economy.adjustment_cost * investment / 2) * investment


@inner
def best_investment(economy: Economy, funds: float, next_leverage: float, worth: float) -> tuple[float, float, float]:
    """(i, e, m) that satisfy m (1 + gamma i - p') = W and e = funds - outlay, in whichever regime holds."""
    gamma, down_payment, dear = economy.adjustment_cost, 1 - next_leverage, 1 + economy.issuance_cost
    paying_out = (worth - down_payment) / gamma
    flow = funds - outlay(economy, paying_out, next_leverage)
    if flow >= 0:
        return paying_out, flow, 1.0
    issuing = (worth / dear - down_payment) / gamma
    flow = funds - outlay(economy, issuing, next_leverage)
    if flow <= 0:
        return issuing, flow, dear
    marginal_cost = np.copysign(np.sqrt(down_payment**2 + 2 * gamma * funds), worth)  # at which e = 0
    return (marginal_cost - down_payment) / gamma, 0.0, worth / marginal_cost


@inner
def gain_from_debt(
    economy: Economy, leverage: float, next_leverage: float, investment: float, price: float, worth_slope: float
) -> float:
    """g (m + W_p) - m c: the slope of the firm's value in p'. It is zero unless a limit on debt binds."""
    fee = economy.debt_issuance_cost if new_debt(leverage, next_leverage) > 0 else 0.0
    return growth(economy, investment) * (price + worth_slope) - price * fee
