"""The household's choices as curves to plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from momentmap.core.parameters import ParameterSpace
from momentmap.models.lifecycle.economy import Preferences, benefit
from momentmap.models.lifecycle.grid import build_grid
from momentmap.models.lifecycle.model import BOUNDS, calibration_with, named_precision
from momentmap.models.lifecycle.population import retiree_cells, worker_cells
from momentmap.models.lifecycle.simulation import decide
from momentmap.models.lifecycle.solver import solve

if TYPE_CHECKING:
    import pandas as pd

AVERAGE_EARNINGS = 0.75


def lifecycle_policies(
    theta: Mapping[str, float], *, precision: str = "default", calibration: Mapping[str, Any] | None = None
) -> "pd.DataFrame":
    """Consumption and the share in stocks against cash on hand, at three ages, with z = 0 and S = .75."""
    import pandas as pd

    space, sizes = ParameterSpace.from_bounds(BOUNDS), named_precision(precision)
    preferences = Preferences(**space.named(space.vector(theta)))
    constants = calibration_with(calibration)
    policies, grid = solve(preferences, constants, sizes), build_grid(sizes)
    cash, cost = np.linspace(0.05, 15, 300), preferences.participation_cost
    average = np.full_like(cash, AVERAGE_EARNINGS)
    rows = []
    for age in (30, 50, 70):
        works = age < constants.retirement_age
        cells = worker_cells(grid, 0 * cash, average) if works else retiree_cells(grid, benefit(average))
        chosen = decide(policies[age], grid.cash, cells, cash, cost)
        choices = {
            "consumption / wage index": cash - chosen.bonds - chosen.stocks - cost * chosen.participation,
            "share in stocks": chosen.participation * chosen.share,
        }
        rows += [(name, f"age {age}", *point) for name in choices for point in zip(cash, choices[name], strict=True)]
    return pd.DataFrame(rows, columns=["policy", "curve", "cash on hand / wage index", "value"])
