"""Tables 1 and 2 of Catherine, Ebrahimian, Sraer and Thesmar (2022)."""

from momentmap.core.published import Published
from momentmap.core.targets import Targets

# Compustat, 1970-2019: the value and its standard error.
_MOMENTS = {
    "mean_investment": (0.0760, 0.0007),
    "mean_profit": (0.1343, 0.0012),
    "mean_issuance": (0.0158, 0.0007),
    "mean_leverage": (0.1049, 0.0030),
    "autocorr_investment": (0.3754, 0.0067),
    "sd_sales_growth": (0.2270, 0.0017),
    "sd_sales_growth_5y": (0.5851, 0.0052),
    "var_investment": (0.0033, 0.0001),
    "var_issuance": (0.0071, 0.0002),
    "freq_issuance": (0.1178, 0.0015),
    "slope_investment_q": (0.0122, 0.0005),
    "slope_leverage_q": (-0.0348, 0.0018),
    "autocorr_profit": (0.5210, 0.0057),
    "resid_sd_profit": (0.0728, 0.0006),
    "var_leverage": (0.0266, 0.0004),
    "mean_dividend": (-0.0031, 0.0008),
    "var_dividend": (0.0073, 0.0002),
}

# True SMM on the first seven moments.
_ESTIMATES = {
    "persistence": (0.7176, 0.0069),
    "volatility": (1.1601, 0.0525),
    "adjustment_cost": (0.0412, 0.0023),
    "collateral": (0.1090, 0.0032),
    "issuance_cost": (0.0381, 0.0020),
    "returns_to_scale": (0.8161, 0.0076),
    "depreciation": (0.0671, 0.0008),
    "value_loss": (0.0253, 0.0020),
}

PUBLISHED = Published(
    source="Catherine, Ebrahimian, Sraer and Thesmar (2022)",
    targets=Targets.of(
        {name: value for name, (value, _) in _MOMENTS.items()},
        std_errors={name: error for name, (_, error) in _MOMENTS.items()},
        observations=117_976,
        notes=["Only the moments' standard errors are published, so their covariance is taken to be diagonal."],
    ).targeting(list(_MOMENTS)[:7]),
    estimates={name: value for name, (value, _) in _ESTIMATES.items()},
    std_errors={name: error for name, (_, error) in _ESTIMATES.items()},
)
