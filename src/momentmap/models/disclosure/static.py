"""One period, a cost of disclosure, and a manager who is informed with probability q (section 6.1).

She forecasts if her news is above a threshold. In standard deviations of the news, it solves

    k + q phi(k) / (1 - q + q Phi(k)) = cost / news_sd.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.parameters import Bounds
from momentmap.direct import Conditions
from momentmap.direct.columns import require_columns
from momentmap.models.disclosure.forecasts import FORECAST, UNLIKELY
from momentmap.models.shared.constants import bounds_and_truth
from momentmap.models.shared.integrals import normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

if TYPE_CHECKING:
    import pandas as pd

PARAMETERS = {
    "cost": (0.3, (-0.3, 1.0)),
    "informed": (0.7, (0.3, 0.95)),
    "news_sd": (1.0, (0.5, 1.5)),
}
FARTHEST = 30.0  # a threshold, in standard deviations; the normal's tail underflows at 38


def disclosure_static(*, bounds: Bounds | None = None, rows: int = 5_000) -> Conditions:
    """Estimated by GMM on the frequency, mean and variance of forecasts.

    Args:
        bounds: Other bounds for some parameters.
        rows: The size of a simulated sample.
    """
    require_sample_size(rows, 1)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Conditions(
        _residuals,
        box,
        truth=truth,
        columns=FORECAST,
        solution=_solution,
        outcomes=["withholding"],
        sample=partial(_sample, rows=rows),
        warnings=_warnings,
        tables=_tables,
    )


def disclosure_bounds(panel: Panel) -> dict[str, float]:
    """The cost, and the limits of the chance of being informed, for news of any distribution with mean zero.

    These are equations 6.4 to 6.7 (Cheynel and Liu-Watts 2020). The threshold is the lowest forecast, so one outlier
    decides them.
    """
    require_columns(panel, FORECAST)
    forecast = panel["forecast"]
    made = ~np.isnan(forecast)
    silence = np.average(~made, weights=panel.weight)
    threshold = forecast[made & panel.has_weight].min()
    cost = threshold + np.average(np.where(made, forecast, 0), weights=panel.weight) / silence
    highest = 1 - cost * silence / threshold if max(cost, threshold) < 0 else 1.0
    return {"threshold": threshold, "cost": cost, "informed_at_least": 1 - silence, "informed_at_most": highest}


def standardised_threshold(theta: Mapping[str, float]) -> float:
    informed, cost = theta["informed"], theta["cost"] / theta["news_sd"]

    def gain(threshold: float) -> float:
        """From disclosing news at the threshold, over the price of silence."""
        return threshold - cost + informed * normal_density(threshold) / (1 - informed + informed * ndtr(threshold))

    if not (0 < informed <= 1 and gain(-FARTHEST) < 0 < gain(FARTHEST)):
        raise ModelFailure("no threshold leaves some managers silent and some not")
    return brentq(gain, -FARTHEST, FARTHEST, xtol=1e-14)


def _solution(theta: Mapping[str, float]) -> dict[str, float]:
    threshold = standardised_threshold(theta)
    hazard = normal_density(threshold) / ndtr(-threshold)
    return {
        "frequency": theta["informed"] * ndtr(-threshold),
        "mean_forecast": theta["news_sd"] * hazard,
        "sd_forecast": theta["news_sd"] * np.sqrt(1 + threshold * hazard - hazard**2),
        "withholding": ndtr(threshold),
    }


def _residuals(theta: Mapping[str, float], panel: Panel) -> dict[str, Array]:
    moments, made = _solution(theta), ~np.isnan(panel["forecast"])
    deviation = np.where(made, panel["forecast"] - moments["mean_forecast"], 0)
    return {
        "frequency": made - moments["frequency"],
        "mean_forecast": deviation,
        "sd_forecast": deviation**2 - made * moments["sd_forecast"] ** 2,
    }


def _sample(theta: Mapping[str, float], seed: int, *, rows: int) -> Panel:
    random = np.random.default_rng(seed)
    news, is_informed = random.standard_normal((rows, 1)), random.random((rows, 1)) < theta["informed"]
    made = is_informed & (news > standardised_threshold(theta))
    return Panel.balanced({"forecast": np.where(made, theta["news_sd"] * news, np.nan)})


def _warnings(theta: Mapping[str, float], panel: Panel) -> Iterator[str]:
    """Three moments fit any data, so the forecasts that the estimate rules out are the one sign of a wrong model."""
    threshold, forecasts = theta["news_sd"] * standardised_threshold(theta), panel["forecast"]
    forecasts = forecasts[~np.isnan(forecasts) & panel.has_weight]
    if (below := np.mean(forecasts < threshold)) > UNLIKELY * 0.5 / np.sqrt(len(forecasts)):
        yield (
            f"{below:.0%} of the forecasts lie below the estimated threshold, {threshold:.3g}, where the model has "
            "none. The news may not be normal, or the cost may vary, as it does in disclosure_costs."
        )


def _tables(theta: Mapping[str, float], panel: Panel) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    return {"bounds": pd.DataFrame([disclosure_bounds(panel)])}
