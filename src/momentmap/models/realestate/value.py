"""The value of a firm's equity, by evaluating its policy on the grid.

The iteration is on V + D - k, which bends far less than V does, so that little is lost in interpolating it.
"""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.models.kernel import kernel
from momentmap.models.realestate.economy import DEATH, Economy, gross_return
from momentmap.models.realestate.grid import build_transition, debt_axes
from momentmap.models.realestate.simulation import History, simulate
from momentmap.models.realestate.solver import Solution
from momentmap.models.shared.investment.economy import CASH_INTEREST, DISCOUNT, INTEREST
from momentmap.models.shared.investment.grid import Transition
from momentmap.models.shared.investment.steps import expect

ROUNDS = 100  # (.92 / 1.03) ** 100 = .00001


def equity_value(solution: Solution, states: History) -> Array:
    """V at the z, house price, capital and debt of each firm-year in `states`."""
    from scipy.interpolate import RegularGridInterpolator

    economy, grid, houses = solution.economy, solution.grid, solution.houses.nodes
    table, service = _surplus(solution), states.debt * _returns(economy, states.debt)
    gap, position = _coordinates(solution, states.z, states.capital, service)
    axes, points = [houses, grid.z, grid.gaps, grid.debts], [states.log_price, states.z, gap, position]
    if len(houses) == 1:
        table, axes, points = table[0], axes[1:], points[1:]
    surplus = RegularGridInterpolator(axes, table, bounds_error=False, fill_value=None)(tuple(points))
    return surplus + states.capital - service


def _surplus(solution: Solution) -> Array:
    """V + D - k at [house price, z, gap, debt]."""
    from scipy.ndimage import map_coordinates

    economy, grid, houses = solution.economy, solution.grid, solution.houses
    log_price, z, gap, position = np.meshgrid(houses.nodes, grid.z, grid.gaps, grid.debts, indexing="ij")
    capital = np.exp(grid.centre + grid.slope * z + gap)
    top, span = debt_axes(economy, capital)
    service = top + span * position
    start = capital.ravel(), (service / _returns(economy, service)).ravel()
    year = simulate(solution, z.reshape(-1, 1), log_price.reshape(-1, 1), start)
    kept, debt, payout = (column.reshape(z.shape) for column in (year.next_capital, year.next_debt, year.payout))
    next_service = debt * _returns(economy, debt)
    repaid = debt * (1 + np.where(debt > 0, INTEREST, CASH_INTEREST))
    known = payout + economy.firm.issuance_cost * np.minimum(payout, 0.0) + service - capital
    known += DISCOUNT * ((1 - DEATH) * (kept - next_service) + DEATH * (economy.salvage * kept - repaid))

    next_gap, next_position = _coordinates(solution, z, kept, next_service)
    first_rows = len(grid.gaps) * np.arange(len(houses.nodes) * len(grid.z)).reshape(-1, len(grid.z), 1, 1)
    rows = first_rows + np.interp(next_gap, grid.gaps, np.arange(len(grid.gaps)))
    places = np.array([rows, np.interp(next_position, grid.debts, np.arange(len(grid.debts)))])
    transition, surplus = build_transition(economy, grid), known
    for _ in range(ROUNDS):
        expected = _expectation(transition, np.tensordot(houses.transition, surplus, 1)).reshape(-1, len(grid.debts))
        surplus = known + DISCOUNT * (1 - DEATH) * map_coordinates(expected, places, order=1, mode="nearest")
    return surplus


@kernel
def _expectation(transition: Transition, table: Array) -> Array:
    """Tomorrow's `table`, of [house price, z, gap, debt], as expected at today's z and the chosen gap."""
    expected = np.empty_like(table)
    for house in range(table.shape[0]):
        for row in range(table.shape[1]):
            expect(transition, row, table[house], expected[house, row])
    return expected


def _coordinates(solution: Solution, z: Array, capital: Array, service: Array) -> tuple[Array, Array]:
    """The gap of capital and the position of debt."""
    economy, grid = solution.economy, solution.grid
    top, span = debt_axes(economy, capital)
    return np.log(capital) - grid.centre - grid.slope * z, (service - top) / span


def _returns(economy: Economy, debt: Array) -> Array:
    return np.where(debt > 0, gross_return(economy, True), gross_return(economy, False))
