"""The household's preferences, earnings and pension. Amounts are divided by the national wage index.

Symbols: s = s1 + s2 is the log return on stocks and g the log growth of the wage index. Earnings are exp(f + z + eta),
with f a function of age, z persistent and eta transitory. S is the average of taxable earnings so far.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from momentmap.core.arrays import Array

FIRST_AGE = 23
LAST_AGE = 100  # whoever reaches it consumes everything
AGES = range(FIRST_AGE, LAST_AGE)

PAYROLL_TAX = 0.124
MOST_TAXABLE = 2.5

# The chance of dying within a year, at each of AGES. Social Security Administration, 2017, mean of both sexes.
MORTALITY = (
    0.0010225, 0.001069, 0.001111, 0.0011555, 0.0012005, 0.001248, 0.001298, 0.001349, 0.001399, 0.0014495,
    0.001501, 0.0015525, 0.0016115, 0.001677, 0.001742, 0.0018065, 0.001875, 0.0019555, 0.0020535, 0.00217,
    0.002309, 0.0024725, 0.002657, 0.0028665, 0.00311, 0.0033915, 0.00371, 0.0040575, 0.0044325, 0.0048425,
    0.005289, 0.00577, 0.0062895, 0.006839, 0.0074015, 0.00797, 0.008556, 0.0092025, 0.009905, 0.010619,
    0.011336, 0.012087, 0.0129435, 0.0139275, 0.015011, 0.016202, 0.017534, 0.019087, 0.0208735, 0.022851,
    0.0250265, 0.027458, 0.0302985, 0.0335625, 0.037154, 0.0410735, 0.04543, 0.0504885, 0.0562865, 0.0626675,
    0.0696375, 0.0773625, 0.086056, 0.0959, 0.107021, 0.1194825, 0.133289, 0.148422, 0.164844, 0.182505,
    0.2013505, 0.2213165, 0.24129, 0.2609145, 0.27981, 0.297581, 0.31383,
)  # fmt: skip


class Preferences(NamedTuple):
    risk_aversion: float  # gamma
    discount_factor: float  # beta
    participation_cost: float  # Phi


class Calibration(NamedTuple):
    """The constants. A shock is a year in which both z and eta draw from their wide distributions."""

    # Table A.2
    interest: float = 0.02  # r
    persistence: float = 0.967  # rho_z
    shock_probability: float = 0.136  # p_z
    shock_mean: float = -0.086  # mu_z-
    shock_cyclicality: float = 4.291  # lambda_zl
    shock_persistent_sd: float = 0.562  # sigma_z-
    shock_transitory_sd: float = 0.895  # sigma_eta-
    calm_persistent_sd: float = 0.037  # sigma_z+
    calm_transitory_sd: float = 0.089  # sigma_eta+
    age_constant: float = -3.165  # theta_0
    age_slope: float = 0.1237  # theta_1
    age_curvature: float = -0.0125  # theta_2
    retirement_age: int = 65  # R, taken as the first year with a pension

    # Assumed, since the paper does not give them
    crash_probability: float = 0.146  # p_s
    crash_return: float = -0.245  # mu_s-
    normal_return: float = 0.115  # mu_s+
    cyclical_return_sd: float = 0.077  # sigma_s1
    other_return_sd: float = 0.114  # sigma_s2
    wage_growth: float = 0.008  # mu_l
    wage_loading: float = 0.161  # lambda_ls
    wage_sd: float = 0.017  # sigma_l
    initial_z_sd: float = 0.0  # in the year before the first
    benefit_indexation: float = 0.0  # the share of wage growth that a pension gains
    mortality: tuple[float, ...] = MORTALITY


def wage_growth(calibration: Calibration, cyclical_return: Array, noise: Array | float) -> Array:
    """g = mu_l + lambda_ls s1 + sigma_l noise."""
    return calibration.wage_growth + calibration.wage_loading * cyclical_return + calibration.wage_sd * noise


def next_z(calibration: Calibration, z: Array, growth: Array, is_shock: ArrayLike, noise: Array) -> Array:
    """z' = rho z + zeta. Shocks are worse when wages fall, and calm years make up for it, so that E[zeta | g] = 0."""
    shock_mean = calibration.shock_mean + calibration.shock_cyclicality * growth
    calm_mean = -shock_mean * calibration.shock_probability / (1 - calibration.shock_probability)
    in_shock = shock_mean + calibration.shock_persistent_sd * noise
    in_calm = calm_mean + calibration.calm_persistent_sd * noise
    return calibration.persistence * z + np.where(is_shock, in_shock, in_calm)


def earnings(calibration: Calibration, age: int, z: Array, is_shock: ArrayLike, noise: Array) -> Array:
    """exp(f + z + eta), where f = theta_0 + theta_1 age + theta_2 age^2 / 10."""
    profile = calibration.age_constant + calibration.age_slope * age + calibration.age_curvature * age**2 / 10
    sd = np.where(is_shock, calibration.shock_transitory_sd, calibration.calm_transitory_sd)
    return np.exp(profile + z + sd * noise)


def after_tax(earned: Array) -> Array:
    return earned - PAYROLL_TAX * np.minimum(earned, MOST_TAXABLE)


def next_average(average: Array, earned: Array, age: int) -> Array:
    """S, once the earnings of `age` are counted."""
    return average + (np.minimum(earned, MOST_TAXABLE) - average) / (age - FIRST_AGE + 1)


def benefit(average: Array) -> Array:
    """The first year's pension."""
    return np.minimum(0.9 * average, np.minimum(0.116 + 0.32 * average, 0.286 + 0.15 * average))


def benefit_growth(calibration: Calibration, growth: Array) -> Array:
    """A pension that is fixed in real terms falls behind the wage index by g a year."""
    return np.exp((calibration.benefit_indexation - 1) * growth)
