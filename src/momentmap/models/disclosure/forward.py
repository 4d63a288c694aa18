"""A manager who cares about future prices too (section 6.3; Bertomeu, Marinovic, Terry and Varas 2022).

A forecast shows that she is informed, which makes investors more sceptical of later silence. With W1(p) and W0(p) the
values of being informed and uninformed, and C = l0 W0 + (1 - l0) W1, she is indifferent at the threshold t(p):

    t + discount C(l0) = y(p) + discount E[C(p') | x = t].
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.model import Model
from momentmap.core.parameters import Bounds
from momentmap.models.disclosure.beliefs import PARAMETERS, Information, Strategy
from momentmap.models.disclosure.forecasts import COLUMNS, off_centre
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Mean, Panel, Recipe, StdDev

DAMPING, TOLERANCE, MOST_ROUNDS = 0.6, 1e-10, 500
NEWS = np.linspace(-4, 4, 81)  # in standard deviations: where a second crossing is looked for
RECIPE = Recipe(
    {
        "frequency": Mean("present(forecast)"),
        **{f"repeat_{lag}": Mean(f"when(present(forecast), lag(present(forecast), {lag}))") for lag in (1, 2, 3)},
        "mean_earnings_disclosed": Mean("when(earnings, present(forecast))"),
        "sd_forecast": StdDev("forecast"),
        "sd_earnings": StdDev("earnings"),
        "sd_forecast_error": StdDev("earnings - forecast"),
    }
)


def disclosure_forward(
    *, discount: float = 0.7, bounds: Bounds | None = None, firms: int = 5_000, years: int = 5
) -> Model:
    """Estimated by matching moments, which are exact.

    Args:
        discount: The manager's weight on next year's price: a constant, since the data hardly identify it.
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_between("discount", discount, 0, 1, from_low=True)
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    return Model(
        partial(_moments, discount=discount),
        box,
        outcomes=["withholding"],
        recipe=RECIPE,
        truth=truth,
        columns=COLUMNS,
        sample=partial(_sample, discount=discount, firms=firms, years=years),
        warnings=off_centre,
    )


def equilibrium(theta: Mapping[str, float], discount: float) -> Strategy:
    information = Information.at(theta)
    thresholds = np.zeros_like(information.beliefs)
    for _ in range(MOST_ROUNDS):
        strategy = Strategy(information, thresholds)
        silence = _value_of_silence(strategy, discount)
        indifferent = np.sum(information.chances(thresholds, information.error_sd) * silence, axis=1)
        if np.abs(indifferent - thresholds).max() < TOLERANCE * information.news_sd:
            _require_one_crossing(strategy, silence)
            return strategy
        thresholds = thresholds + DAMPING * (indifferent - thresholds)
    raise ModelFailure("the thresholds do not converge")


def values(strategy: Strategy, discount: float) -> Array:
    """[2, node]: W0 and W1, which are linear in each other once the strategy is given (equations 6.22 and 6.23)."""
    lose, gain = strategy.information.lose_information, strategy.information.gain_information
    (uninformed, informed), (share, first, _), price = strategy.moves(), strategy.disclosed, strategy.price_of_silence()
    move = np.block([[(1 - gain) * uninformed, gain * uninformed], [lose * informed, (1 - lose) * informed]])
    prices = np.append(price, first + (1 - share) * price)
    return np.linalg.solve(np.eye(len(move)) - discount * move, prices).reshape(2, -1)


def _value_of_silence(strategy: Strategy, discount: float) -> Array:
    """[node, earnings]: to an informed manager, less the future that a forecast would bring her."""
    lose = strategy.information.lose_information
    future = np.array([lose, 1 - lose]) @ values(strategy, discount)
    return strategy.price_of_silence()[:, None] + discount * (strategy.silence[1] @ future - future[0])


def _require_one_crossing(strategy: Strategy, silence: Array) -> None:
    information = strategy.information
    news = NEWS * information.news_sd
    gain = news - silence @ information.chances(news, information.error_sd).T
    if (gain * (news - strategy.cutoffs[:, None]) < -TOLERANCE).any():
        raise ModelFailure("there is no threshold equilibrium: the gain from a forecast changes sign more than once")


def _moments(theta: Mapping[str, float], seed: int, *, discount: float) -> dict[str, float]:
    return equilibrium(theta, discount).moments()


def _sample(theta: Mapping[str, float], seed: int, *, discount: float, firms: int, years: int) -> Panel:
    strategy = equilibrium(theta, discount)
    return strategy.sample(seed, firms, years, burn_in=strategy.information.memory)
