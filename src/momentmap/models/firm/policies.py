"""The firm's choices as curves to plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from momentmap.models.firm.model import Variant, named_precision
from momentmap.models.shared.investment.economy import chosen_leverage, debt_service, pledged_profit
from momentmap.models.shared.investment.grid import build_transition, z_sd
from momentmap.models.shared.investment.history import solutions
from momentmap.models.shared.investment.solver import best_response

if TYPE_CHECKING:
    import pandas as pd


def firm_policies(
    theta: Mapping[str, float], *, reading: str = "text", precision: str = "default", cash_flow_pledge: float = 0.0
) -> "pd.DataFrame":
    """Investment, next leverage and payout against capital, for a firm whose debt is at its collateral limit."""
    import pandas as pd

    economy = Variant.of(reading, cash_flow_pledge).economy(theta)
    solution = solutions(economy, named_precision(precision))[1]
    grid, policy = solution.grid, best_response(economy, solution, build_transition(economy, solution.grid))
    service = debt_service(economy.collateral)
    rows = []
    for label, sds in (("low productivity", -1), ("median productivity", 0), ("high productivity", 1)):
        row = int(np.abs(grid.z - sds * z_sd(economy)).argmin())
        for node in np.flatnonzero(np.abs(grid.gaps) < 2.5 * grid.gap_sd):
            services, size = policy.service[row, node], grid.slope * grid.z[row] + grid.gaps[node]
            growth, as_borrower, as_saver = (np.interp(service, services, table[row, node]) for table in policy[:3])
            limit = economy.collateral + pledged_profit(economy, grid.z[row], grid.centre + size + np.log(growth))
            choices = {
                "investment / capital": growth - 1 + economy.depreciation,
                "next year's leverage": chosen_leverage(as_borrower, as_saver, limit),
                "(dividend - issuance) / capital": np.clip(service, services[0], services[-1]) - service,
            }
            rows += [(choice, label, size, value) for choice, value in choices.items()]
    return pd.DataFrame(rows, columns=["policy", "curve", "log capital, from its usual level", "value"])
