"""What the econometrician sees of the firms, and the moments of Table 2."""

from collections.abc import Mapping

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.realestate.economy import DEPRECIATION, LABOUR_SHARE, PRICE_VOLATILITY
from momentmap.models.realestate.simulation import History
from momentmap.moments import Autocorrelation, Mean, Recipe, Slope, StdDev

SPELL = 10  # the years for which the paper follows a simulated firm, and so the span of a fixed effect


def realestate_recipe(in_levels: bool) -> Recipe:
    """The text regresses ratios to capital. The tables fit regressions in levels, where small firms count little."""

    def on_real_estate(variable: str) -> Slope:
        if in_levels:
            return Slope(f"{variable} * capital", on="real_estate_value * capital", fixed_effects=["spell"])
        # Without 1/k the slope is some twenty times larger, even with free equity: both sides have k as their divisor.
        return Slope(variable, on="real_estate_value", controls=["house_price", "1 / capital"], fixed_effects=["spell"])

    return Recipe(
        {
            "sd_sales_growth": StdDev("growth(sales)"),
            "sd_sales_growth_5y": StdDev("growth(sales, 5)"),
            "real_estate_share": Mean("real_estate_value / (1 + real_estate_value)"),
            "slope_investment_real_estate": on_real_estate("investment"),
            "autocorr_investment": Autocorrelation("investment"),
            "issuance_share": Mean("issuance"),
            "slope_debt_real_estate": on_real_estate("borrowing"),
            "mean_leverage": Mean("leverage"),
        }
    )


def observed(history: History, real_estate: float, theta: Mapping[str, float], price_error: Array) -> dict[str, Array]:
    """The columns that the recipe reads, with the errors of measurement that `theta` names."""
    capital = (1 - theta.get("unobserved_capital", 0.0)) * history.capital
    price = np.exp(history.log_price) + theta.get("price_error", 0.0) / PRICE_VOLATILITY * price_error
    sales = history.profit / (1 - LABOUR_SHARE)
    firms, years = capital.shape
    return {
        "sales": sales,
        "capital": capital,
        "house_price": price,
        "real_estate_value": price * real_estate / capital,
        "investment": (history.next_capital - (1 - DEPRECIATION) * history.capital) / capital,
        "borrowing": (history.next_debt - history.debt) / capital,
        "issuance": np.maximum(-history.payout, 0.0) / sales,
        "leverage": history.debt / (capital + price * real_estate) - theta.get("hidden_debt", 0.0),
        "spell": np.add.outer(np.arange(firms) * -(-years // SPELL), np.arange(years) // SPELL),
    }
