"""The seventeen moments of corporate investment and financing."""

from collections.abc import Mapping

from momentmap.moments.config import winsorising_from
from momentmap.moments.recipe import Recipe
from momentmap.moments.statistics import Autocorrelation, Frequency, Mean, ResidualStdDev, Slope, StdDev, Variance
from momentmap.moments.winsorising import Winsorising


def corporate_recipe(
    *,
    winsorise: Winsorising | Mapping[str, float] | None = None,
    within: bool = False,
    year_effects: bool = False,
    issuance_threshold: float = 0.0,
) -> Recipe:
    """The moments of `sales` and the ratios `investment`, `profit`, `issuance`, `leverage`, `q` and `dividend`.

    With no arguments nothing is treated, which suits a simulated panel. The paper measures Compustat with
    `winsorise={"iqr": 5}, within=True, year_effects=True`.

    Args:
        winsorise: How each ratio and growth rate is winsorised.
        within: Whether to remove firm means and add back the overall mean.
        year_effects: Whether the autoregressions of investment and profit have year fixed effects.
        issuance_threshold: The ratio above which a firm counts as issuing equity.
    """
    years = ("time",) if year_effects else ()
    statistics = {
        "mean_investment": Mean("investment"),
        "mean_profit": Mean("profit"),
        "mean_issuance": Mean("issuance"),
        "mean_leverage": Mean("leverage"),
        "autocorr_investment": Autocorrelation("investment", fixed_effects=years),
        "sd_sales_growth": StdDev("growth(sales)"),
        "sd_sales_growth_5y": StdDev("growth(sales, 5)"),
        "var_investment": Variance("investment"),
        "var_issuance": Variance("issuance"),
        "freq_issuance": Frequency(f"issuance > {issuance_threshold}"),
        "slope_investment_q": Slope("investment", on="q"),
        "slope_leverage_q": Slope("leverage", on="q"),
        "autocorr_profit": Autocorrelation("profit", fixed_effects=years),
        "resid_sd_profit": ResidualStdDev("profit", on="lag(profit)", fixed_effects=years),
        "var_leverage": Variance("leverage"),
        "mean_dividend": Mean("dividend"),
        "var_dividend": Variance("dividend"),
    }
    return Recipe(statistics, winsorising_from(winsorise), within)
