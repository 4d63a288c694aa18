"""What a panel of forecasts must hold."""

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.direct import Column
from momentmap.moments import Panel

COLUMNS = {"forecast": Column(blank=True), "earnings": Column()}


def with_both_choices(panel: Panel) -> Panel:
    """The panel, if it has both forecasts and silence."""
    forecast = panel["forecast"][panel.has_weight]
    silent = np.isnan(forecast)
    if silent.all():
        raise MomentmapError("forecast is blank in every row. Give the forecasts of the firms that made one.")
    if not silent.any():
        raise MomentmapError(
            "forecast is never blank, so no firm is silent. Keep the rows without a forecast and leave it blank there. "
            "If a code such as 0 stands for silence, declare it as missing."
        )
    return panel
