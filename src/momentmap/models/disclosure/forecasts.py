"""What a panel of forecasts must hold."""

from collections.abc import Iterator, Mapping

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.direct import Column
from momentmap.moments import Panel

UNLIKELY = 4.0  # standard errors


def _require_both_choices(forecast: Array) -> None:
    silent = np.isnan(forecast)
    if silent.all():
        raise MomentmapError("forecast is blank in every row. Give the forecasts of the firms that made one.")
    if not silent.any():
        raise MomentmapError(
            "forecast is never blank, so no firm is silent. Keep the rows without a forecast and leave it blank there. "
            "If a code such as 0 stands for silence, declare it as missing."
        )


FORECAST = {"forecast": Column(blank=True, check=_require_both_choices)}
COLUMNS = FORECAST | {"earnings": Column()}


def off_centre(theta: Mapping[str, float], panel: Panel, expected: float = 0.0) -> Iterator[str]:
    """A warning if earnings have another mean than the model's, which it would take for selection or for lies."""
    weights, mean = np.ones(len(panel)) if panel.weight is None else panel.weight, panel.average("earnings")
    if abs(mean - expected) > UNLIKELY * np.linalg.norm(weights * (panel["earnings"] - mean)) / weights.sum():
        yield (
            f"earnings average {mean:.3g}, where the model has {expected:.3g}, and that biases the estimates. Give "
            "them net of what was expected, such as the prior consensus."
        )
