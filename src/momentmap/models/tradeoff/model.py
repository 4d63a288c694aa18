"""The trade-off model as a momentmap model."""

from collections.abc import Mapping
from functools import lru_cache, partial
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import locate
from momentmap.core.parameters import ParameterSpace
from momentmap.models.shared.samples import require_sample_size
from momentmap.models.tradeoff.economy import Economy
from momentmap.models.tradeoff.population import Population, population_of, random_panel, stationary_panel
from momentmap.models.tradeoff.recipe import States, tradeoff_recipe
from momentmap.models.tradeoff.slack import solve_at_slack
from momentmap.models.tradeoff.solver import solve
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

BOUNDS = {
    "mean_log_profit": (-2.6, -1.9),
    "persistence": (0.6, 0.9),
    "volatility": (0.2, 0.5),
    "depreciation": (0.03, 0.12),
    "adjustment_cost": (10.0, 40.0),
    "collateral": (0.1, 0.8),
    "issuance_cost": (0.01, 0.6),
}
WITH_FIXED_COST = BOUNDS | {"fixed_cost": (0.005, 0.05)}
SLACK = (0.001, 0.02)
COLLATERAL_WITH_SLACK = (0.2, 0.8)  # below it firms often stay at their limit, and policy functions are undefined
COORDINATES = ("depreciation", "slack")


def tradeoff_model(
    *,
    fixed_cost: bool = False,
    debt_issuance_cost: float = 0.0,
    order: int | None = 2,
    states: States = None,
    covariances: bool = False,
    coordinate: str = "depreciation",
) -> Model:
    """Investment and debt under constant returns, with a collateral constraint and costly equity.

    Args:
        fixed_cost: Whether any investment has a fixed cost, which is then the eighth parameter, `fixed_cost`.
        debt_issuance_cost: The share of a rise in leverage that is lost in fees.
        order, states, covariances: The arguments of `tradeoff_recipe`.
        coordinate: With "slack", that parameter takes the place of `depreciation`, which becomes an outcome. The value
            is then finite throughout the box, which is the form to estimate.
    """
    fee, bounds = _checked_fee(debt_issuance_cost), WITH_FIXED_COST if fixed_cost else BOUNDS
    recipe = tradeoff_recipe(order=order, states=states, covariances=covariances)
    if locate([coordinate], COORDINATES, "coordinate", "the trade-off model") == [0]:
        return Model(partial(_stationary, debt_issuance_cost=fee), bounds, recipe=recipe)
    bounds = dict(("slack", SLACK) if name == "depreciation" else (name, pair) for name, pair in bounds.items())
    bounds["collateral"] = COLLATERAL_WITH_SLACK
    return Model(
        partial(_stationary_at_slack, debt_issuance_cost=fee), bounds, outcomes=["depreciation"], recipe=recipe
    )


def tradeoff_sample(
    theta: Mapping[str, float], seed: int = 0, *, firms: int = 9_375, years: int = 8, debt_issuance_cost: float = 0.0
) -> Panel:
    """Independent firms from the stationary distribution, with the sampling noise of real data."""
    require_sample_size(firms, years)
    return random_panel(_kept_population(_economy_at(theta, debt_issuance_cost)), firms, years, seed)


def tradeoff_policies(theta: Mapping[str, float], *, debt_issuance_cost: float = 0.0) -> "pd.DataFrame":
    """The average choices against profit, at the 10th, 50th and 90th percentiles of leverage."""
    import pandas as pd

    solution, moves, mass = _kept_population(_economy_at(theta, debt_issuance_cost))
    grid, curves = solution.grid, []
    choices = {
        "next year's leverage": grid.debts[moves.landing],
        "investment / capital": moves.investment,
        "distribution / capital": moves.distribution,
    }
    for label, share in (("low", 0.1), ("median", 0.5), ("high", 0.9)):
        level = np.searchsorted(np.cumsum(mass.sum(axis=0)), share)
        for name, values in choices.items():
            average = np.sum(moves.probability * values, axis=0)[:, level]
            curve = {"policy": name, "curve": f"{label} leverage ({grid.debts[level]:.2f})"}
            curves.append(pd.DataFrame(curve | {"profit / capital": grid.profits, "value": average}))
    return pd.concat(curves, ignore_index=True)


def _stationary(theta: dict[str, float], seed: int, *, debt_issuance_cost: float) -> Panel:
    """The moments are exact, so the seed has no use."""
    return stationary_panel(population_of(solve(_economy_at(theta, debt_issuance_cost))))


def _stationary_at_slack(theta: dict[str, float], seed: int, *, debt_issuance_cost: float) -> Panel:
    others = {name: value for name, value in theta.items() if name != "slack"}
    economy = Economy(**others, depreciation=nan, debt_issuance_cost=debt_issuance_cost)
    economy, solution = solve_at_slack(economy, theta["slack"])
    return stationary_panel(population_of(solution), depreciation=economy.depreciation)


@lru_cache(maxsize=4)
def _kept_population(economy: Economy) -> Population:
    """A Monte Carlo draws all its samples at one point."""
    return population_of(solve(economy))


def _economy_at(theta: Mapping[str, float], debt_issuance_cost: float) -> Economy:
    space = ParameterSpace.from_bounds(WITH_FIXED_COST if len(theta) > len(BOUNDS) else BOUNDS)
    return Economy(**space.named(space.vector(theta)), debt_issuance_cost=_checked_fee(debt_issuance_cost))


def _checked_fee(fee: float) -> float:
    if not 0 <= fee <= 0.5:
        raise MomentmapError(f"debt_issuance_cost is {fee}. Give a share from 0 to 0.5.")
    return float(fee)
