"""The variant with profit z K^alpha. Capital is then a state, and the firm model's solver does the work.

That solver brings its own constants: a tax on profit, and its interest rates.
"""

from collections.abc import Mapping

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.model import Model
from momentmap.core.parameters import ParameterSpace
from momentmap.models.shared.investment.economy import Economy
from momentmap.models.shared.investment.grid import PRECISIONS
from momentmap.models.shared.investment.history import BURN_IN, firm_histories
from momentmap.models.shared.samples import require_sample_size
from momentmap.models.shared.shocks import lattice_shocks
from momentmap.models.tradeoff.recipe import States, tradeoff_recipe
from momentmap.moments import Panel

BOUNDS = {
    "persistence": (0.2, 0.8),
    "volatility": (0.2, 0.6),
    "returns_to_scale": (0.45, 0.7),
    "depreciation": (0.05, 0.2),
    "adjustment_cost": (0.5, 4.0),
    "collateral": (0.1, 0.7),
    "issuance_cost": (0.005, 0.35),
}
_PRECISION = PRECISIONS["default"]._replace(tolerance=1e-8, lattice=PRECISIONS["high"].lattice)
_HISTORIES = 16


def decreasing_returns_model(*, order: int | None = 2, states: States = None, covariances: bool = False) -> Model:
    """The trade-off model with decreasing returns. The arguments are those of `tradeoff_recipe`."""
    return Model(_population, BOUNDS, recipe=tradeoff_recipe(order=order, states=states, covariances=covariances))


def decreasing_returns_sample(
    theta: Mapping[str, float], seed: int = 0, *, firms: int = 9_375, years: int = 8
) -> Panel:
    """Independent firms from the stationary distribution."""
    require_sample_size(firms, years, BURN_IN)
    shocks = np.random.default_rng(seed).standard_normal((firms, BURN_IN + years + 1))
    shocks.flags.writeable = False  # as the lattice's are, so that one compiled kernel serves both
    return _panel(theta, shocks)


def _population(theta: dict[str, float], seed: int) -> Panel:
    return _panel(theta, lattice_shocks(_PRECISION.lattice, _HISTORIES, BURN_IN, seed))


def _panel(theta: Mapping[str, float], shocks: Array) -> Panel:
    space = ParameterSpace.from_bounds(BOUNDS)
    values = space.named(space.vector(theta))
    values["volatility"] /= 1 - values["returns_to_scale"]  # the firm model's shock enters as z^(1 - alpha)
    history = firm_histories(Economy(**values), _PRECISION, shocks)
    return Panel.balanced(
        {
            "leverage": history["leverage"][:, 1:],  # at the end of the year
            "investment": history["investment"][:, :-1],
            "distribution": (history["dividend"] - history["issuance"])[:, :-1],
            "profit": history["profit"][:, :-1],
        }
    )
