"""A manager who weighs today's price against a random cost (section 6.2; Bertomeu, Ma and Marinovic 2020).

She forecasts if a (x - y) + b + shock > 0, where y is the price of silence. With s = sqrt(1 + a² sx²) and
z = (a y - b) / s, equation 6.11 is

    y (p + (1 - p) Phi(z)) + (1 - p) a sx² phi(z) / s = 0.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtr

from momentmap.core.arrays import Array
from momentmap.core.parameters import Bounds
from momentmap.direct import Likelihood
from momentmap.models.disclosure import beliefs
from momentmap.models.disclosure.beliefs import Information, Strategy
from momentmap.models.disclosure.careers import rows_by_age, units_with_gaps
from momentmap.models.disclosure.forecasts import COLUMNS, off_centre
from momentmap.models.shared.constants import bounds_and_truth
from momentmap.models.shared.integrals import log_normal_density, normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Panel

PARAMETERS = beliefs.PARAMETERS | {
    "price_weight": (2.54, (0.0, 6.0)),
    "benefit": (0.67, (-2.0, 2.0)),
}


def disclosure_costs(*, bounds: Bounds | None = None, firms: int = 2_000, years: int = 10) -> Likelihood:
    """Estimated by maximum likelihood.

    Args:
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Likelihood(
        _log_density,
        box,
        truth=truth,
        columns=COLUMNS,
        solution=_solution,
        outcomes=["withholding"],
        sample=partial(_sample, firms=firms, years=years),
        warnings=_warnings,
    )


def equilibrium(theta: Mapping[str, float]) -> Strategy:
    information, weight, benefit = Information.at(theta), theta["price_weight"], theta["benefit"]
    variance = information.news_sd**2
    spread = np.sqrt(1 + weight**2 * variance)

    def mispricing(price: Array, belief: Array) -> Array:
        height = (weight * price - benefit) / spread
        hidden = weight * variance * normal_density(height) / spread
        return price * (belief + (1 - belief) * ndtr(height)) + (1 - belief) * hidden

    limit = information.news_sd / information.beliefs  # silence is at least this likely, and hides less than news_sd
    prices = find_root(mispricing, (-limit, limit), args=(information.beliefs,), tolerances={"xatol": 1e-15}).x
    return Strategy(information, weight * prices - benefit, slope=weight, noise=1.0)


def _solution(theta: Mapping[str, float]) -> dict[str, float]:
    return equilibrium(theta).moments()


def _log_density(theta: Mapping[str, float], panel: Panel) -> Array:
    """Equations 6.12 and 6.13, with the belief carried along each firm's years."""
    strategy, forecast, earnings = equilibrium(theta), panel["forecast"], panel["earnings"]
    information, silent = strategy.information, np.isnan(forecast)
    following, values = np.empty((2, len(panel)))
    for age, rows in enumerate(rows_by_age(panel)):
        belief = following[rows - 1] if age else np.full(len(rows), information.prior)
        cutoff, quiet = strategy.cutoff(belief), silent[rows]
        made, unmade = rows[~quiet], rows[quiet]
        following[made] = information.lose_information
        values[made] = np.log1p(-belief[~quiet]) + log_ndtr(strategy.slope * forecast[made] - cutoff[~quiet])
        belief, withholding = belief[quiet], strategy.withholding_given(cutoff[quiet], earnings[unmade])
        following[unmade] = information.after_silence(belief, withholding)
        values[unmade] = np.log(belief + (1 - belief) * withholding)
    both = log_normal_density(forecast, information.news_sd)
    both += log_normal_density(earnings - forecast, information.error_sd)
    return values + np.where(silent, log_normal_density(earnings, information.surprise_sd), both)


def _sample(theta: Mapping[str, float], seed: int, *, firms: int, years: int) -> Panel:
    return equilibrium(theta).sample(seed, firms, years)


def _warnings(theta: Mapping[str, float], panel: Panel) -> Iterator[str]:
    yield from off_centre(theta, panel)
    if count := len(units_with_gaps(panel)):
        yield f"{count:,} firms skip a year. After a gap, investors' belief starts afresh, as for a new firm."
