"""What real estate, death and intangible capital change in the firm model's budget and first-order conditions.

Symbols are those of `shared.investment.economy`, but debt d and its service D = R d are levels, since real estate does
not grow with the firm. q = 1 / (1 - intangible share) is the price of a unit of tangible capital.
"""

from collections.abc import Mapping
from typing import NamedTuple

from momentmap.models.kernel import inner
from momentmap.models.shared.elementary import exp
from momentmap.models.shared.investment import economy as firm
from momentmap.models.shared.investment.economy import CASH_INTEREST, DISCOUNT, INTEREST, TAX, chosen_leverage

CAPITAL_SHARE = 1 / 3  # alpha
DEMAND_ELASTICITY = 6.7  # phi
DEPRECIATION = 0.06  # delta
DEATH = 0.08
PRICE_PERSISTENCE = 0.62
PRICE_VOLATILITY = 0.06

LABOUR_SHARE = (1 - CAPITAL_SHARE) * (DEMAND_ELASTICITY - 1) / DEMAND_ELASTICITY  # of revenue
RETURNS_TO_SCALE = 1 - 1 / (1 + CAPITAL_SHARE * (DEMAND_ELASTICITY - 1))  # theta, once labour is chosen
PRICE_SD = PRICE_VOLATILITY / (1 - PRICE_PERSISTENCE**2) ** 0.5
HIGH_PRICE = 4 * PRICE_SD


class Economy(NamedTuple):
    firm: firm.Economy  # its z is (phi - 1) log TFP, and its collateral is s (1 - delta) / (1 + r)
    z_limit: float  # z is held within plus and minus this
    unit: float  # the capital of a firm with z = 0 and no shocks, debt or adjustment cost
    real_estate: float  # h
    pledged_real_estate: float  # s h / (1 + r)
    unsecured_debt: float  # what a firm may borrow without collateral
    capital_price: float  # q
    salvage: float  # what owners get for a unit of capital at death: 1, or q if intangible capital is recovered
    tax: float


def economy_at(theta: Mapping[str, float], z_range: float, recovers_intangibles: bool) -> Economy:
    """From the paper's parameters. Unsecured debt depends on the economy's mean capital, so it is added later."""
    persistence, volatility = theta["persistence"], (DEMAND_ELASTICITY - 1) * theta["volatility"]
    tax, capital_price = TAX + theta.get("tax_gap", 0.0), 1 / (1 - theta.get("intangible_share", 0.0))
    salvage = capital_price if recovers_intangibles else 1.0
    user_cost = (capital_price / DISCOUNT - DEATH * salvage) / (1 - DEATH)
    user_cost -= capital_price * (1 - (1 - tax) * DEPRECIATION)
    unit = ((1 - tax) * RETURNS_TO_SCALE / user_cost) ** (1 / (1 - RETURNS_TO_SCALE))
    real_estate, pledged = theta["real_estate"] * unit, theta["collateral"] / (1 + INTEREST)
    costs = theta["adjustment_cost"], pledged * (1 - DEPRECIATION), theta["issuance_cost"]
    return Economy(
        firm=firm.Economy(persistence, volatility, *costs, RETURNS_TO_SCALE, DEPRECIATION),
        z_limit=z_range * volatility / (1 - persistence**2) ** 0.5,
        unit=unit,
        real_estate=real_estate,
        pledged_real_estate=pledged * real_estate,
        unsecured_debt=0.0,
        capital_price=capital_price,
        salvage=salvage,
        tax=tax,
    )


def with_free_equity(economy: Economy) -> Economy:
    return economy._replace(firm=economy.firm._replace(issuance_cost=0.0))


@inner
def fixed_capacity(economy: Economy, log_price: float) -> float:
    """The part of the limit d' <= (s (1 - delta) k' + s h E[p'] + unsecured) / (1 + r) that does not depend on k'."""
    expected_price = exp(PRICE_PERSISTENCE * log_price + PRICE_VOLATILITY**2 / 2)
    return economy.unsecured_debt + economy.pledged_real_estate * expected_price


@inner
def gross_return(economy: Economy, borrows: bool) -> float:
    """R, after tax."""
    return 1 + (1 - economy.tax) * (INTEREST if borrows else CASH_INTEREST)


@inner
def break_even_price(economy: Economy, price: float, borrows: bool) -> float:
    """The E[mu'] that solves mu = beta [(1 - death) R E[mu'] + death (1 + r)]. A firm that dies deducts no interest."""
    repaid = 1 + (INTEREST if borrows else CASH_INTEREST)
    return (price / DISCOUNT - DEATH * repaid) / ((1 - DEATH) * gross_return(economy, borrows))


@inner
def chosen_service(economy: Economy, as_borrower: float, as_saver: float, next_capital: float, fixed: float) -> float:
    """D', from the solution of that condition for each R, and the limit."""
    limit = gross_return(economy, True) * (economy.firm.collateral * next_capital + fixed)
    return chosen_leverage(as_borrower, as_saver, limit)


@inner
def principal(economy: Economy, service: float) -> float:
    """d = D / R."""
    return service * (1 / gross_return(economy, True) if service > 0 else 1 / gross_return(economy, False))


@inner
def cash_flow(economy: Economy, profit: float, growth: float) -> float:
    """(1 - tau) pi/k + q (tau delta - i) - gamma i^2 / 2, per unit of capital and before any financing."""
    investment = growth - 1 + DEPRECIATION
    outlay = economy.capital_price * (investment - economy.tax * DEPRECIATION)
    return (1 - economy.tax) * profit - outlay - economy.firm.adjustment_cost * investment**2 / 2


@inner
def marginal_return(economy: Economy, price: float, next_price: float, next_value: float) -> float:
    """(beta [(1 - death) E[V_k'] + death salvage] + eta dlimit/dk') / mu, which equals q + gamma i at the best k'."""
    shortfall = max(break_even_price(economy, price, True) - next_price, 0.0)
    multiplier = DISCOUNT * (1 - DEATH) * gross_return(economy, True) * shortfall
    ahead = (1 - DEATH) * next_value + DEATH * economy.salvage
    return (DISCOUNT * ahead + multiplier * economy.firm.collateral) / price


@inner
def capital_value(economy: Economy, profit: float, growth: float) -> float:
    """V_k / mu: the firm model's, corrected for the tax rate and the price of capital."""
    tax_change = (economy.tax - TAX) * (DEPRECIATION - RETURNS_TO_SCALE * profit)
    intangible = (economy.capital_price - 1) * (1 - (1 - economy.tax) * DEPRECIATION)
    return firm.capital_value(economy.firm, profit, growth) + tax_change + intangible
