"""The luck of the simulated households: incomes and returns, which no estimated parameter changes.

Each household has its own history of the market, so that moments average over such histories. Each year the households
are ranked by z, or by their benefit, and take the points of a scrambled Sobol sequence in that order. Neighbours then
get shocks that balance one another.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array
from momentmap.models.lifecycle import economy
from momentmap.models.lifecycle.economy import AGES, Calibration
from momentmap.models.lifecycle.grid import Grid, Precision, build_grid


class Cells(NamedTuple):
    """Where households lie among the states of the grid."""

    corner: NDArray[np.uint32]  # the state below, in z (or the benefit) and in S
    z_weight: Array
    average_weight: Array
    z_stride: int
    average_stride: int


class Year(NamedTuple):
    """Each entry is by household. The returns are gross, over wage growth, and earned on last year's savings."""

    bond_return: Array
    stock_return: Array
    income: Array
    cells: Cells


@lru_cache(maxsize=2)
def population(calibration: Calibration, precision: Precision, seed: int) -> dict[int, Year]:
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    grid, generator = build_grid(precision), np.random.default_rng(seed)
    z = calibration.initial_z_sd * ndtri((np.arange(precision.households) + 0.5) / precision.households)
    average, benefit = np.zeros((2, precision.households))
    years, retirement = {}, calibration.retirement_age
    for age in AGES:
        points = Sobol(7, rng=generator).random(precision.households) + 2.0**-31  # off zero, by half the resolution
        uniform = np.empty_like(points.T)
        uniform[:, np.argsort(z if age < retirement else benefit, kind="stable")] = points.T
        is_shock, is_crash = uniform[0] < calibration.shock_probability, uniform[1] < calibration.crash_probability
        persistent, transitory, other, cyclical, wage = ndtri(uniform[2:])

        cyclical_return = np.where(is_crash, calibration.crash_return, calibration.normal_return)
        cyclical_return += calibration.cyclical_return_sd * cyclical
        growth = economy.wage_growth(calibration, cyclical_return, wage)
        if age < retirement:
            z = economy.next_z(calibration, z, growth, is_shock, persistent)
            earned = economy.earnings(calibration, age, z, is_shock, transitory)
            average = economy.next_average(average, earned, age)
            income, benefit, cells = economy.after_tax(earned), economy.benefit(average), worker_cells(grid, z, average)
        else:
            income = benefit = benefit if age == retirement else benefit * economy.benefit_growth(calibration, growth)
            cells = retiree_cells(grid, benefit)
        stock_return = np.exp(cyclical_return + calibration.other_return_sd * other - growth)
        years[age] = Year(np.exp(calibration.interest - growth), stock_return, income, cells)
    return years


def worker_cells(grid: Grid, z: Array, average: Array) -> Cells:
    averages = len(grid.averages.nodes)
    row, z_weight = _split(grid.z_positions(z), len(grid.z))
    column, average_weight = _split(grid.averages.positions(average), averages)
    return Cells(row * averages + column, z_weight, average_weight, averages, 1)


def retiree_cells(grid: Grid, benefit: Array) -> Cells:
    row, weight = _split(grid.benefits.positions(benefit), len(grid.benefits.nodes))
    return Cells(row, weight, weight, 1, 0)


def _split(positions: Array, count: int) -> tuple[NDArray[np.uint32], Array]:
    below = np.clip(positions, 0, count - 2).astype(np.uint32)
    return below, np.clip(positions - below, 0, 1)
