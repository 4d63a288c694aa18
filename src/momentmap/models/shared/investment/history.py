"""From parameters and shocks to firms' histories: solve, value, simulate."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.models.shared.investment.economy import Economy
from momentmap.models.shared.investment.grid import Precision, build_grid, build_transition
from momentmap.models.shared.investment.simulation import Tables, choice_table, simulate
from momentmap.models.shared.investment.solver import Solution, best_response, solve
from momentmap.models.shared.investment.value import log_value

BURN_IN = 300  # .98 ** 300 = .002
MOST_AT_EDGE = 1e-3


def firm_histories(economy: Economy, precision: Precision, shocks: Array) -> dict[str, Array]:
    """Each variable as [firm, year], after the first BURN_IN years of `shocks`."""
    free, costly = solutions(economy, precision)
    history, at_edge = simulate(economy, costly.grid, _tables(economy, free, costly, precision), shocks, BURN_IN)
    if at_edge > MOST_AT_EDGE:
        raise ModelFailure("firms reach the edge of the grid")
    return history


def solutions(economy: Economy, precision: Precision) -> tuple[Solution, Solution]:
    """With free equity and with costly equity. A grid half as fine, between the two, does most of the rounds."""
    grid = build_grid(economy, precision)
    halved = {name: getattr(precision, name) // 2 for name in ("gaps", "debts", "prices")}
    rough_grid = build_grid(economy, precision._replace(**halved))
    # With free equity nothing depends on debt or on the price of funds, so the ends of those grids are enough.
    free_grid = grid._replace(debts=grid.debts[[0, -1]], prices=np.ones(2))
    transition = build_transition(economy, grid)
    free = solve(economy, free_grid, transition, precision.tolerance, start=None)
    rough = solve(economy, rough_grid, build_transition(economy, rough_grid), precision.tolerance, start=free)
    return free, solve(economy, grid, transition, precision.tolerance, start=rough)


def _tables(economy: Economy, free: Solution, costly: Solution, precision: Precision) -> Tables:
    # A coarse z integrates well but interpolates badly, so one more round gives the policy at finer z.
    fine = build_transition(economy, costly.grid, precision.z_refinement)
    policy = best_response(economy, costly, fine)
    free_policy = best_response(economy, free, fine)
    values = [log_value(economy, costly.grid, fine, policy), log_value(economy, free.grid, fine, free_policy)]
    choices = choice_table(policy, costly.grid.prices)
    return Tables(fine.today, choices, np.stack(values, axis=-1)[:, :, None, :].copy())
