"""Table 2 of Bazdresch, Kahn and Whited (2018)."""

from momentmap.core.published import Published
from momentmap.core.targets import Targets

# Compustat, 1971-2015, within firms.
_MOMENTS = {
    "mean_leverage": 0.1886,
    "var_leverage": 0.0285,
    "mean_investment": 0.0768,
    "var_investment": 0.0033,
    "mean_distribution": 0.0012,
    "var_distribution": 0.0058,
    "mean_profit": 0.1421,
    "var_profit": 0.0081,
}

# The estimate on those moments, and its standard error.
_ESTIMATES = {
    "mean_log_profit": (-2.2067, 0.0236),
    "persistence": (0.8349, 0.0003),
    "volatility": (0.3594, 0.0211),
    "depreciation": (0.0449, 0.0011),
    "adjustment_cost": (29.9661, 2.6340),
    "collateral": (0.3816, 0.0038),
    "issuance_cost": (0.1829, 1.2196),
}

PUBLISHED = Published(
    source="Bazdresch, Kahn and Whited (2018)",
    targets=Targets.of(
        _MOMENTS,
        observations=111_902,
        notes=[
            "The moments' covariance is not published, so no weighting here is that of the published estimate. "
            "The commands give them identity weights, unless told otherwise."
        ],
    ),
    estimates={name: value for name, (value, _) in _ESTIMATES.items()},
    std_errors={name: error for name, (_, error) in _ESTIMATES.items()},
    weights="identity",
)
