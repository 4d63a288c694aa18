"""What accrual accounting adds to output (Bertomeu, Liang and Marinovic, section 4.6; Choi 2021).

Log productivity is an AR(1). A firm chooses its inputs knowing a private signal of today's productivity, and past
earnings and cash flows, which are independent signals of productivity then. Its remaining uncertainty V (equation 4.29)
misallocates inputs, and lowers log output by theta V / (2 (1 - alpha)) (equation 4.28).
"""

from collections.abc import Mapping
from functools import partial
from math import inf

import numpy as np

from momentmap.core.errors import ModelFailure
from momentmap.core.model import Model
from momentmap.core.parameters import Bounds
from momentmap.direct import Column
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.kalman import steady_variance
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Covariance, Panel, Recipe, Variance

PARAMETERS = {
    "persistence": (0.9, (0.5, 0.95)),
    "volatility": (0.3, (0.1, 0.5)),
    "signal_noise": (0.4, (0.1, 1.0)),
    "earnings_noise": (0.2, (0.05, 0.6)),
    "cash_flow_noise": (0.3, (0.05, 0.6)),
}
RECIPE = Recipe(
    {
        "var_earnings": Variance("earnings"),
        "var_cash_flow": Variance("cash_flow"),
        "cov_earnings_cash_flow": Covariance("earnings", "cash_flow"),
        "cov_earnings_lag_cash_flow": Covariance("earnings", "lag(cash_flow)"),
        "var_inputs": Variance("inputs"),
    }
)


def accruals(
    *,
    substitution: float = 6.0,
    capital_share: float = 1 / 3,
    bounds: Bounds | None = None,
    firms: int = 5_000,
    years: int = 10,
) -> Model:
    """Estimated by matching five moments, which are exact.

    Args:
        substitution: theta, the elasticity of substitution between goods.
        capital_share: alpha.
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_between("substitution", substitution, 1)
    require_between("capital_share", capital_share, 0, 1, from_low=True)
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Model(
        partial(_moments, substitution=substitution, capital_share=capital_share),
        box,
        outcomes=["uncertainty", "uncertainty_without_accruals", "output_gain"],
        recipe=RECIPE,
        truth=truth,
        columns={"earnings": Column(), "cash_flow": Column(), "inputs": Column()},
        sample=partial(_sample, substitution=substitution, firms=firms, years=years),
    )


def _combined(*variances: float) -> float:
    """The variance that independent sources leave together."""
    return 1 / sum(1 / variance for variance in variances)


def _variances(theta: Mapping[str, float], earnings_noise: float) -> tuple[float, float, float]:
    """Of productivity: unconditionally, before a year's signals, and after its private one, which is V."""
    rho, shock, signal = theta["persistence"], theta["volatility"] ** 2, theta["signal_noise"] ** 2
    if not abs(rho) < 1:
        raise ModelFailure("productivity is not stationary")
    prior = steady_variance(rho, shock, _combined(signal, earnings_noise**2, theta["cash_flow_noise"] ** 2))
    return shock / (1 - rho**2), prior, _combined(prior, signal)


def _moments(theta: Mapping[str, float], seed: int, *, substitution: float, capital_share: float) -> dict[str, float]:
    (variance, _, uncertainty), without = _variances(theta, theta["earnings_noise"]), _variances(theta, inf)[2]
    return {
        "var_earnings": variance + theta["earnings_noise"] ** 2,
        "var_cash_flow": variance + theta["cash_flow_noise"] ** 2,
        "cov_earnings_cash_flow": variance,
        "cov_earnings_lag_cash_flow": theta["persistence"] * variance,
        "var_inputs": substitution**2 * (variance - uncertainty),
        "uncertainty": uncertainty,
        "uncertainty_without_accruals": without,
        "output_gain": substitution * (without - uncertainty) / (2 * (1 - capital_share)),
    }


def _sample(theta: Mapping[str, float], seed: int, *, substitution: float, firms: int, years: int) -> Panel:
    (variance, prior, uncertainty), random = _variances(theta, theta["earnings_noise"]), np.random.default_rng(seed)
    noises = np.array([[theta["earnings_noise"]], [theta["cash_flow_noise"]]])
    gains = _combined(uncertainty, *noises[:, 0] ** 2) / noises[:, 0] ** 2
    belief = random.normal(0, np.sqrt(variance - prior), firms)
    productivity = random.normal(belief, np.sqrt(prior))
    measures, inputs = np.empty((2, firms, years)), np.empty((firms, years))
    for year in range(years):
        belief += (1 - uncertainty / prior) * (random.normal(productivity, theta["signal_noise"]) - belief)
        inputs[:, year], measures[:, :, year] = substitution * belief, random.normal(productivity, noises)
        belief = theta["persistence"] * (belief + gains @ (measures[:, :, year] - belief))
        productivity = random.normal(theta["persistence"] * productivity, theta["volatility"])
    return Panel.balanced({"earnings": measures[0], "cash_flow": measures[1], "inputs": inputs})
