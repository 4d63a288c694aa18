"""Tables 2 and 3 of Catherine, Chaney, Huang, Sraer and Thesmar (2020), for each of their three specifications."""

from math import isnan, nan

from momentmap.core.published import Published
from momentmap.core.targets import Targets

_SLOPE_ERROR = 0.06 / 6.1  # from the slope's t-statistic

# Compustat, 1993-2006. The other standard errors are assumed: `python benchmarks/realestate.py errors` gives them.
_MOMENTS = {
    "sd_sales_growth": (0.327, 0.0021),
    "sd_sales_growth_5y": (0.912, 0.011),
    "real_estate_share": (0.140, 0.0018),
    "slope_investment_real_estate": (0.060, _SLOPE_ERROR),
    "autocorr_investment": (0.165, 0.0077),
    "issuance_share": (0.026, 0.0010),
    "slope_debt_real_estate": (0.060, _SLOPE_ERROR),
    "mean_leverage": (0.098, 0.0011),
}
_NOTE = (
    "Only the slope of investment has a published standard error. The slope of debt is given the same, and the other "
    "moments those of 2,000 simulated firms over 10 years, so every standard error here rests on an assumption."
)

# A column for each specification. The amount of real estate is not published.
_ESTIMATES = {
    "persistence": (0.922, 0.893, 0.851),
    "volatility": (0.124, 0.134, 0.131),
    "collateral": (0.196, 0.216, 0.250),
    "adjustment_cost": (nan, 0.008, 0.004),
    "issuance_cost": (nan, nan, 0.091),
    "output_loss": (0.151, 0.120, 0.071),
    "tfp_loss": (0.031, 0.027, 0.014),
    "wage_loss": (0.101, 0.080, 0.048),
    "labour_loss": (0.051, 0.040, 0.024),
    "capital_loss": (0.282, 0.215, 0.137),
    "partial_output_loss": (0.400, 0.320, 0.189),
    "partial_tfp_loss": (-0.040, -0.029, -0.020),
    "partial_labour_loss": (0.400, 0.320, 0.189),
    "partial_capital_loss": (0.531, 0.417, 0.254),
}
_STD_ERRORS = {
    "persistence": (0.013, 0.020, 0.017),
    "volatility": (0.007, 0.004, 0.003),
    "collateral": (0.078, 0.080, 0.048),
    "adjustment_cost": (nan, 0.003, 0.002),
    "issuance_cost": (nan, nan, 0.012),
}


def _published(specification: int) -> Published:
    """Each specification frees one more parameter, and targets one more moment."""
    estimates, std_errors = (
        {name: value for name, row in table.items() if not isnan(value := row[specification - 1])}
        for table in (_ESTIMATES, _STD_ERRORS)
    )
    values, errors = ({name: pair[side] for name, pair in _MOMENTS.items()} for side in (0, 1))
    targets = Targets.of(values, std_errors=errors, notes=[_NOTE]).targeting(list(_MOMENTS)[: 3 + specification])
    return Published("Catherine, Chaney, Huang, Sraer and Thesmar (2020)", targets, estimates, std_errors)


PUBLISHED_1, PUBLISHED_2, PUBLISHED = map(_published, (1, 2, 3))
