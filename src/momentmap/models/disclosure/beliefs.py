"""Investors' belief p that the manager is uninformed: the one state of sections 6.2 and 6.3.

An informed manager becomes uninformed with probability l0, and the other way with l1. She sees news x, and earnings e
are x plus noise. A forecast resets p to l0. After silence,

    p' = l0 + (1 - l0 - l1) p / (p + (1 - p) Pr(withhold | e)).

So p stays between l0 and 1 - l1. A function of p is held by its values at Chebyshev nodes of the log odds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebval, chebvander
from scipy.special import expit, logit, ndtr

from momentmap.core.arrays import Array, frozen
from momentmap.core.errors import ModelFailure
from momentmap.models.shared.integrals import normal_density
from momentmap.moments import Panel

PARAMETERS = {
    "lose_information": (0.2, (0.02, 0.45)),
    "gain_information": (0.2, (0.02, 0.45)),
    "news_sd": (0.32, (0.1, 0.6)),
    "surprise_sd": (0.74, (0.65, 1.0)),
}
NODES = chebpts2(21)
TO_COEFFICIENTS = np.linalg.inv(chebvander(NODES, len(NODES) - 1))
FORGOTTEN = 1e-4  # the weight that a stationary sample leaves on its start


@dataclass(frozen=True)
class Information:
    lose_information: float
    gain_information: float
    news_sd: float
    surprise_sd: float

    @classmethod
    def at(cls, theta: Mapping[str, float]) -> Self:
        found = cls(*(theta[name] for name in PARAMETERS))
        if not (min(found.lose_information, found.gain_information) > 0 and found.persistence > 0):
            raise ModelFailure("information does not persist: the chances to lose and gain it must sum to less than 1")
        if not 0 < found.news_sd < 0.995 * found.surprise_sd:
            raise ModelFailure("news_sd is not below surprise_sd, though news is only a part of the surprise")
        return found

    @property
    def persistence(self) -> float:
        return 1 - self.lose_information - self.gain_information

    @property
    def prior(self) -> float:
        """The belief about a firm without a history."""
        return self.lose_information / (self.lose_information + self.gain_information)

    @property
    def error_sd(self) -> float:
        """Of earnings about the news."""
        return np.sqrt(self.surprise_sd**2 - self.news_sd**2)

    @property
    def memory(self) -> int:
        """The years after which a firm's start no longer matters."""
        return ceil(log(FORGOTTEN) / log(self.persistence))

    @cached_property
    def beliefs(self) -> Array:
        """The nodes, the first of which is l0."""
        return expit(self._ends[0] + (NODES + 1) / 2 * (self._ends[1] - self._ends[0]))

    @cached_property
    def earnings(self) -> Array:
        """An even grid, on which the trapezoid rule is all but exact for a normal of sd `error_sd` or more."""
        return frozen(np.linspace(-7, 7, 1 + ceil(28 * self.surprise_sd / self.error_sd)) * self.surprise_sd)

    def chances(self, mean: Array | float, sd: float) -> Array:
        """[..., earnings]: the probabilities of normal earnings with these means."""
        heights = normal_density(self.earnings - np.asarray(mean)[..., None], sd)
        return heights / heights.sum(axis=-1, keepdims=True)

    def interpolate(self, values: Array, belief: Array) -> Array:
        return np.asarray(chebval(self._place(belief), TO_COEFFICIENTS @ values), dtype=float)

    def interpolation(self, belief: Array) -> Array:
        """[..., node]: the weights that `interpolate` puts on the values."""
        return chebvander(self._place(belief), len(NODES) - 1) @ TO_COEFFICIENTS

    def after_silence(self, belief: Array, withholding: Array) -> Array:
        """`withholding` is the chance that an informed manager was silent, given the earnings that followed."""
        return self.lose_information + self.persistence * belief / (belief + (1 - belief) * withholding)

    def _place(self, belief: Array) -> Array:
        return 2 * (logit(belief) - self._ends[0]) / (self._ends[1] - self._ends[0]) - 1

    @cached_property
    def _ends(self) -> Array:
        return logit([self.lose_information, 1 - self.gain_information])


@dataclass(frozen=True)
class Strategy:
    """An informed manager forecasts if `slope * x + noise * shock` exceeds a cutoff, given at each node of belief."""

    information: Information
    cutoffs: Array
    slope: float = 1.0
    noise: float = 0.0

    def cutoff(self, belief: Array) -> Array:
        return self.information.interpolate(self.cutoffs, belief)

    def withholding_given(self, cutoff: Array, earnings: Array) -> Array:
        """Pr(withhold | e), for an informed manager."""
        share = self.information.news_sd / self.information.surprise_sd
        spread = np.hypot(self.noise, self.slope * share * self.information.error_sd)
        return ndtr((cutoff - self.slope * share**2 * earnings) / spread)

    @cached_property
    def disclosed(self) -> Array:
        """[3, node]: the expectations of 1, x and x² times an informed manager's choice to forecast."""
        variance = self.information.news_sd**2
        spread = np.sqrt(self.noise**2 + self.slope**2 * variance)
        height, loading = self.cutoffs / spread, self.slope * variance / spread
        share, first = ndtr(-height), loading * normal_density(height)
        return np.array([share, first, variance * share + loading * height * first])

    def price_of_silence(self) -> Array:
        """At each node, by Bayes' rule. News averages zero, so silence hides minus what forecasts show."""
        share, first, _ = (1 - self.information.beliefs) * self.disclosed
        return -first / (1 - share)

    @cached_property
    def silence(self) -> tuple[Array, Array]:
        """Pr(withhold | e) as [node, earnings], and the weights of the next belief as [node, earnings, node]."""
        information = self.information
        withholding = self.withholding_given(self.cutoffs[:, None], information.earnings)
        following = information.after_silence(information.beliefs[:, None], withholding)
        return withholding, information.interpolation(following)

    def moves(self) -> tuple[Array, Array]:
        """[node, node]: the laws of motion of the belief about an uninformed manager, and about an informed one."""
        withholding, following = self.silence
        chances = self.information.chances(0.0, self.information.surprise_sd)
        informed = ((chances * withholding)[:, None] @ following)[:, 0]
        informed[:, 0] += 1 - informed.sum(axis=1)
        return chances @ following, informed

    def moments(self) -> dict[str, float]:
        """In the stationary distribution. Beliefs are right on average, so they weigh the two laws of motion."""
        beliefs, (uninformed, informed) = self.information.beliefs, self.moves()
        move = beliefs[:, None] * uninformed + (1 - beliefs[:, None]) * informed
        mass = np.linalg.solve((np.eye(len(move)) - move + 1).T, np.ones(len(move)))
        forecasts = (1 - beliefs) * self.disclosed
        frequency, first, second = forecasts @ mass
        if not frequency > 1e-9:
            raise ModelFailure("no manager ever forecasts")
        return {
            "frequency": frequency,
            **{f"repeat_{lag}": np.linalg.matrix_power(move, lag - 1)[0] @ forecasts[0] for lag in (1, 2, 3)},
            "mean_earnings_disclosed": first / frequency,
            "sd_forecast": np.sqrt(second / frequency - (first / frequency) ** 2),
            "sd_earnings": self.information.surprise_sd,
            "sd_forecast_error": self.information.error_sd,
            "withholding": 1 - frequency / (1 - self.information.prior),
        }

    def sample(self, seed: int, firms: int, years: int, burn_in: int = 0) -> Panel:
        """Firms that start without a history, `burn_in` years before they are first seen."""
        information, random = self.information, np.random.default_rng(seed)
        belief = np.full(firms, information.prior)
        is_informed = random.random(firms) > belief
        forecasts, surprises = np.empty((2, firms, years))
        for year in range(-burn_in, years):
            news, cutoff = random.normal(0, information.news_sd, firms), self.cutoff(belief)
            earnings = random.normal(news, information.error_sd)
            made = is_informed & (random.normal(self.slope * news, self.noise) > cutoff)
            if year >= 0:
                forecasts[:, year], surprises[:, year] = np.where(made, news, np.nan), earnings
            silent = information.after_silence(belief, self.withholding_given(cutoff, earnings))
            belief = np.where(made, information.lose_information, silent)
            switching = np.where(is_informed, information.lose_information, information.gain_information)
            is_informed ^= random.random(firms) < switching
        return Panel.balanced({"forecast": forecasts, "earnings": surprises})
