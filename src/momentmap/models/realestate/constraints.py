"""Which firms are constrained, as curves to plot: the paper's Figure 1."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from momentmap.models.realestate.history import population_shocks
from momentmap.models.realestate.model import Settings
from momentmap.models.realestate.value import equity_value

if TYPE_CHECKING:
    import pandas as pd

BINS = 20
CONSTRAINED = 0.95  # of the value that the firm would have with free equity


def constrained_shares(
    theta: Mapping[str, float],
    *,
    reading: str = "text",
    specification: int = 3,
    precision: str = "default",
    productivity_range: float = 2.5,
    departures: bool = False,
) -> "pd.DataFrame":
    """The shares of firms that are constrained and that issue equity, in equal bins of four characteristics."""
    import pandas as pd

    settings = Settings.of(specification, precision, productivity_range, reading)
    theta = settings.checked(theta, departures)
    costly, free, history, _free_history = settings.economies(theta, population_shocks(settings.precision.lattice, 0))
    growth, history = np.diff(np.log(history.profit)), history.after(1)
    value = equity_value(costly, history)
    states = {"constrained": value < CONSTRAINED * equity_value(free, history), "issuing equity": history.payout < 0}
    characteristics = {
        "productivity": history.z,
        "sales growth": growth,
        "sales / capital": history.profit / history.capital,
        "value / capital": value / history.capital,
    }
    rows = [
        (f"share by {name}", label, 100 * (place + 0.5) / BINS, holds.ravel()[members].mean())
        for name, values in characteristics.items()
        for place, members in enumerate(np.array_split(values.argsort(axis=None, kind="stable"), BINS))
        for label, holds in states.items()
    ]
    return pd.DataFrame(rows, columns=["policy", "curve", "percentile of the characteristic", "value"])
