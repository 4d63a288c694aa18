"""Investors who filter a persistent fundamental from biased, noisy reports (section 7.2; Beyer, Guttman and Marinovic).

The price is beta times their belief, which moves by the Kalman gain gamma with each report. The manager pays
c b² / 2 for a bias b, so she adds beta gamma / c. Investors undo that, and it shows only in the two means.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.parameters import Bounds
from momentmap.direct import Column, Conditions
from momentmap.models.shared.constants import bounds_and_truth
from momentmap.models.shared.kalman import steady_variance
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

PARAMETERS = {
    "persistence": (0.8, (0.3, 0.95)),
    "fundamental_sd": (1.0, (0.3, 2.0)),
    "reporting_noise": (0.7, (0.1, 2.0)),
    "price_multiple": (5.0, (2.0, 10.0)),
    "manipulation_cost": (10.0, (2.0, 30.0)),
    "price_noise": (2.0, (0.5, 4.0)),
    "mean_earnings": (1.0, (0.0, 3.0)),
}


def earnings_dynamic(*, bounds: Bounds | None = None, firms: int = 2_000, years: int = 10) -> Conditions:
    """Estimated by GMM on two means and six covariances.

    Args:
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Conditions(
        _residuals,
        box,
        truth=truth,
        columns={name: Column(check=partial(_require_level, name)) for name in ("report", "price")},
        prepare=_checked,
        solution=_solution,
        outcomes=["bias", "uncertainty"],
        sample=partial(_sample, firms=firms, years=years),
    )


def _filter(theta: Mapping[str, float]) -> tuple[float, float, float]:
    """The fundamental's variance, its variance after a report, and the gain (equations 7.14 and 7.16)."""
    if not abs(theta["persistence"]) < 1:
        raise ModelFailure("the fundamental is not stationary")
    rho, shock, noise = theta["persistence"], theta["fundamental_sd"] ** 2, theta["reporting_noise"] ** 2
    prior = steady_variance(rho, shock, noise)
    gain = prior / (prior + noise)
    return shock / (1 - rho**2), gain * noise, gain


def _solution(theta: Mapping[str, float]) -> dict[str, float]:
    (variance, uncertainty, gain), rho, multiple = _filter(theta), theta["persistence"], theta["price_multiple"]
    bias, priced = multiple * gain / theta["manipulation_cost"], multiple**2 * (variance - uncertainty)
    return {
        "mean_report": theta["mean_earnings"] + bias,
        "mean_price": multiple * theta["mean_earnings"],
        "var_report": variance + theta["reporting_noise"] ** 2,
        "autocov_report_1": rho * variance,
        "autocov_report_2": rho**2 * variance,
        "var_price": priced + theta["price_noise"] ** 2,
        "autocov_price": rho * priced,
        "cov_price_report": multiple * variance,
        "bias": bias,
        "uncertainty": uncertainty,
    }


def _residuals(theta: Mapping[str, float], panel: Panel) -> dict[str, Array]:
    moments = _solution(theta)
    report, price = panel["report"] - moments["mean_report"], panel["price"] - moments["mean_price"]
    products = {
        "var_report": report**2,
        "autocov_report_1": report * panel.lag(report),
        "autocov_report_2": report * panel.lag(report, 2),
        "var_price": price**2,
        "autocov_price": price * panel.lag(price),
        "cov_price_report": price * report,
    }
    # A row without the lag adds nothing to that condition, and still counts in the others.
    gaps = {name: np.where(np.isnan(values), 0, values - moments[name]) for name, values in products.items()}
    return {"mean_report": report, "mean_price": price, **gaps}


def _sample(theta: Mapping[str, float], seed: int, *, firms: int, years: int) -> Panel:
    (variance, uncertainty, gain), rho, random = _filter(theta), theta["persistence"], np.random.default_rng(seed)
    belief = random.normal(0, np.sqrt(variance - uncertainty), firms)
    fundamental = random.normal(belief, np.sqrt(uncertainty))
    reports, beliefs = np.empty((2, firms, years))
    for year in range(years):
        fundamental = random.normal(rho * fundamental, theta["fundamental_sd"])
        reports[:, year] = random.normal(fundamental, theta["reporting_noise"])
        beliefs[:, year] = belief = rho * belief + gain * (reports[:, year] - rho * belief)
    prices = random.normal(theta["price_multiple"] * (theta["mean_earnings"] + beliefs), theta["price_noise"])
    return Panel.balanced({"report": _solution(theta)["mean_report"] + reports, "price": prices})


def _require_level(name: str, values: Array) -> None:
    if abs(values.mean()) < 1e-6 * values.std():
        raise MomentmapError(f"{name} is demeaned, but only the two means identify manipulation_cost. Give its level.")


def _checked(panel: Panel) -> Panel:
    if np.isnan(panel.lag(panel["report"], 2)).all():
        raise MomentmapError("No firm has reports two years apart, which persistence needs. Give a longer panel.")
    return panel
