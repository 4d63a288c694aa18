"""From a panel to named statistics and their covariance, by the same code for real and simulated data."""

from momentmap.moments.corporate import corporate_recipe
from momentmap.moments.panel import Panel
from momentmap.moments.policies import policy_functions
from momentmap.moments.recipe import Recipe
from momentmap.moments.statistics import (
    Autocorrelation,
    Correlation,
    Covariance,
    Frequency,
    Mean,
    Quantile,
    ResidualStdDev,
    Slope,
    StdDev,
    Variance,
)
from momentmap.moments.winsorising import ByIQR, ByQuantile

__all__ = [
    "Autocorrelation",
    "ByIQR",
    "ByQuantile",
    "Correlation",
    "Covariance",
    "Frequency",
    "Mean",
    "Panel",
    "Quantile",
    "Recipe",
    "ResidualStdDev",
    "Slope",
    "StdDev",
    "Variance",
    "corporate_recipe",
    "policy_functions",
]
