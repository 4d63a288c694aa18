"""From parameters and shocks to the same firms' histories with costly and with free equity."""

from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.realestate.economy import PRICE_PERSISTENCE, PRICE_SD, PRICE_VOLATILITY, Economy
from momentmap.models.realestate.grid import Precision, debt_axes
from momentmap.models.realestate.simulation import History, autoregression, simulate
from momentmap.models.realestate.solver import Solution, solve_costly, solve_free
from momentmap.models.shared.investment.economy import INTEREST
from momentmap.models.shared.shocks import lattice_shocks

BURN_IN = 150  # .95 ** 150 = .0005
PATHS = 16
MOST_AT_EDGE = 1e-3
PILOTS = 2  # each cuts the error in mean capital about twentyfold


class Shocks(NamedTuple):
    """As [firm, year], with the burn-in."""

    productivity: Array  # standard normal innovations. The firms take its rows in turn, as often as need be
    log_price: Array
    price_error: Array  # follows the same process as the log price, to be scaled by the error's volatility


class Economies(NamedTuple):
    costly: Solution
    free: Solution
    history: History
    free_history: History  # of one firm for each path of productivity


def solve_and_simulate(economy: Economy, unsecured_share: float, precision: Precision, shocks: Shocks) -> Economies:
    """`unsecured_share` is over mean capital, which it raises. Pilot runs at a constant house price find that."""
    z = autoregression(shocks.productivity, economy.firm.persistence, economy.firm.volatility, economy.z_limit)
    start = free = solve_free(economy, precision)
    pilot = free_history = simulate(free, z, shocks.log_price[: len(z)]).after(BURN_IN)

    def with_unsecured_debt(sample: History) -> Economy:
        return economy._replace(unsecured_debt=unsecured_share * float(sample.capital.mean()) / (1 + INTEREST))

    for _ in range(PILOTS if unsecured_share else 0):
        start = solve_costly(with_unsecured_debt(pilot), start, precision._replace(house_prices=1))
        pilot = simulate(start, z, np.zeros_like(z)).after(BURN_IN)
    costly = solve_costly(with_unsecured_debt(pilot), start, precision)
    history = simulate(costly, np.tile(z, (len(shocks.log_price) // len(z), 1)), shocks.log_price).after(BURN_IN)
    if not _share_within_grid(costly, history) > 1 - MOST_AT_EDGE:
        raise ModelFailure("firms reach the edge of the grid")
    return Economies(costly, free, history, free_history)


@lru_cache(maxsize=2)
def population_shocks(lattice: int, seed: int) -> Shocks:
    """Each firm has a twin with the same productivity, whose house price lies as far on the other side of its mean.

    House prices move investment little beside productivity. Between twins productivity cancels, so that the slope on
    real estate is measured with little noise. It cancels fully only if they mirror the price's level, not its log.
    """
    shocks = lattice_shocks(lattice, PATHS, BURN_IN, seed)
    price, error = (_price_paths(np.roll(shocks, shift, axis=0)) for shift in (1, 3))
    mirrored = np.log(2 * np.exp(PRICE_SD**2 / 2) - np.exp(price))
    return Shocks(shocks.copy(), np.vstack([price, mirrored]), np.vstack([error, -error]))


def random_shocks(firms: int, years: int, seed: int) -> Shocks:
    productivity, price, error = np.random.default_rng(seed).standard_normal((3, firms, BURN_IN + years))
    return Shocks(productivity, _price_paths(price), _price_paths(error))


def _share_within_grid(solution: Solution, history: History) -> float:
    economy, grid = solution.economy, solution.grid
    gaps = np.log(history.capital) - grid.centre - grid.slope * history.z
    top, span = debt_axes(economy, history.capital)
    return float(np.mean((np.abs(gaps) < grid.gaps[-1]) & (history.debt > top + span * grid.debts[0])))


def _price_paths(shocks: Array) -> Array:
    return autoregression(shocks, PRICE_PERSISTENCE, PRICE_VOLATILITY, inf)
