"""From parameters and shocks to firms' histories: solve, value, simulate."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.firm.economy import Economy
from momentmap.models.firm.grid import Grid, Precision, build_grid, build_transition
from momentmap.models.firm.simulation import COLUMNS, Tables, simulate
from momentmap.models.firm.solver import best_response, solve
from momentmap.models.firm.value import log_value

BURN_IN = 300  # .98 ** 300 = .002
MOST_AT_EDGE = 1e-3


def firm_histories(economy: Economy, precision: Precision, shocks: Array) -> dict[str, Array]:
    """Each variable as [firm, year], after the first BURN_IN years of `shocks`."""
    grid = build_grid(economy, precision)
    history, at_edge = simulate(economy, grid, _tables(economy, grid, precision), shocks, BURN_IN)
    if at_edge > MOST_AT_EDGE:
        raise ModelFailure("firms reach the edge of the grid")
    return dict(zip(COLUMNS, history, strict=True))


def _tables(economy: Economy, grid: Grid, precision: Precision) -> Tables:
    transition = build_transition(economy, grid)
    # With free equity nothing depends on debt or on the price of funds, so the ends of those grids are enough.
    free_grid = grid._replace(debts=grid.debts[[0, -1]], prices=np.ones(2))
    free = solve(economy, free_grid, transition, precision.tolerance, start=None)
    costly = solve(economy, grid, transition, precision.tolerance, start=free)

    # A coarse z integrates well but interpolates badly, so one more round gives the policy at finer z.
    fine = build_transition(economy, grid, precision.z_refinement)
    policy = best_response(economy, grid, fine, costly.marginals)
    free_policy = best_response(economy, free_grid, fine, free.marginals)
    choices = np.stack([np.log(policy.growth), policy.as_borrower, policy.as_saver], axis=-1)
    values = [log_value(economy, grid, fine, policy), log_value(economy, free_grid, fine, free_policy)]
    return Tables(fine.today, choices, np.stack(values, axis=-1)[:, :, None, :].copy())
