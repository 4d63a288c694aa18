"""A manager whose misstatements reverse, and may be detected (section 7.3; Zakolyukina 2018).

She gains (mu + shock) (b - last b). In a year with a misstatement or just after one, she is detected with probability
g, pays k1 + k2 b² / 2, and starts clean; the whole unbroken spell is then restated. Her value is linear in b, so no
grid is needed. With a = mu (1 - beta (1 - g)), the best misstatement is b = (shock + a) / (g k2), which is worth
S = (shock + a)² / (2 g k2). She makes it if S exceeds h0 when clean, or h1 within a spell, where

    h1 = beta (1 - g) D,    h0 = h1 + g k1,    D = g k1 + E max(S - h0, 0) - E max(S - h1, 0).

D is what it costs her to be in a spell.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.model import Model
from momentmap.core.parameters import Bounds
from momentmap.direct import Column
from momentmap.models.shared.constants import bounds_and_truth, require_between
from momentmap.models.shared.integrals import normal_density
from momentmap.models.shared.samples import require_sample_size
from momentmap.moments import Frequency, Mean, Panel, Recipe, StdDev

PARAMETERS = {
    "detection": (0.1, (0.02, 0.5)),
    "fixed_penalty": (3.0, (0.1, 10.0)),
    "variable_penalty": (3.0, (0.5, 10.0)),
}
RAREST = 1e-6  # a frequency of restatements that no panel could measure
RECIPE = Recipe(
    {
        "freq_restated": Frequency("restatement != 0"),
        "repeat_restated": Mean("when(restatement != 0, lag(restatement) != 0)"),
        "mean_restatement": Mean("when(restatement, restatement != 0)"),
        "sd_restatement": StdDev("when(restatement, restatement != 0)"),
    }
)


def earnings_detection(
    *,
    mean_incentive: float = 1.0,
    discount: float = 0.9,
    censored: bool = False,
    bounds: Bounds | None = None,
    firms: int = 5_000,
    years: int = 10,
) -> Model:
    """Estimated by matching moments, which are exact.

    Args:
        mean_incentive: mu, the mean gain from a unit of misstatement.
        discount: beta, the manager's discount factor.
        censored: Whether the panel misses detections after its last year. It then has `years` years for every firm.
        bounds: Other bounds for some parameters.
        firms: In a simulated sample.
        years: Of each simulated firm.
    """
    require_between("mean_incentive", mean_incentive)
    require_between("discount", discount, 0, 1, from_low=True)
    require_sample_size(firms, years)
    box, truth = bounds_and_truth(PARAMETERS, bounds)
    if censored:
        require_between("years", years, 2, from_low=True)
    manager, horizon = Manager(mean_incentive, discount), years if censored else None
    return Model(
        partial(_moments, manager=manager, horizon=horizon),
        box,
        outcomes=["freq_manipulation", "share_undetected"],
        recipe=RECIPE,
        truth=truth,
        columns={"restatement": Column(check=_require_amounts)},
        sample=partial(_sample, manager=manager, censored=censored, firms=firms, years=years),
        warnings=partial(_warnings, horizon=horizon),
    )


class Manager(NamedTuple):
    mean_incentive: float
    discount: float


class Policy(NamedTuple):
    """She misstates (shock + drift) / steepness if |shock + drift| exceeds a cutoff: one if clean, one in a spell."""

    drift: float
    steepness: float
    cutoffs: Array

    def tails(self) -> Array:
        """[3, clean or in a spell]: the expectations of 1, b and b² times her choice to misstate."""
        drift, above, below = self.drift, self.cutoffs - self.drift, self.cutoffs + self.drift
        chance, upper, lower = ndtr(-above) + ndtr(-below), normal_density(above), normal_density(below)
        first, second = drift * chance + upper - lower, (1 + drift**2) * chance + below * upper + above * lower
        return np.array([chance, first / self.steepness, second / self.steepness**2])

    def share_in_spell(self, detection: float) -> float:
        """At the start of a year, in the stationary distribution."""
        starts, continues = (1 - detection) * self.tails()[0]
        return starts / (1 - continues + starts)


def optimal_policy(theta: Mapping[str, float], manager: Manager) -> Policy:
    detection = theta["detection"]
    if not (0 < detection <= 1 and theta["fixed_penalty"] >= 0 and theta["variable_penalty"] > 0):
        raise ModelFailure("detection must be a probability above zero, and the penalties positive")
    survival, exposure = manager.discount * (1 - detection), detection * theta["fixed_penalty"]
    drift, steepness = manager.mean_incentive * (1 - survival), detection * theta["variable_penalty"]

    def policy(spell_cost: float) -> Policy:
        return Policy(drift, steepness, np.sqrt(2 * steepness * (survival * spell_cost + np.array([exposure, 0]))))

    def bellman(spell_cost: float) -> float:
        trial = policy(spell_cost)
        chance, _, second = trial.tails()
        clean, in_spell = steepness * second / 2 - chance * trial.cutoffs**2 / (2 * steepness)
        return exposure + clean - in_spell - spell_cost

    return policy(brentq(bellman, 0, exposure, xtol=1e-14))


def _moments(theta: Mapping[str, float], seed: int, *, manager: Manager, horizon: int | None) -> dict[str, float]:
    policy, detection = optimal_policy(theta, manager), theta["detection"]
    tails, in_spell = policy.tails(), policy.share_in_spell(detection)
    (starts, continues), (frequency, first, second) = tails[0], tails @ [1 - in_spell, in_spell]
    # A misstatement comes to light in its own year, or in a later one while the spell has lasted.
    lasting = (1 - detection) * continues
    years_left = np.full(2, np.inf) if horizon is None else np.arange(horizon)
    revealed = detection + (1 - detection) * detection * (1 - lasting**years_left) / (1 - lasting)
    if not frequency * revealed.mean() > RAREST:
        raise ModelFailure("the penalties are so high that nothing is restated")
    return {
        "freq_restated": frequency * revealed.mean(),
        "repeat_restated": (detection * starts + lasting) * revealed[:-1].sum() / revealed[1:].sum(),
        "mean_restatement": first / frequency,
        "sd_restatement": np.sqrt(second / frequency - (first / frequency) ** 2),
        "freq_manipulation": frequency,
        "share_undetected": (1 - detection) * (1 - detection / (1 - lasting)),
    }


def _sample(
    theta: Mapping[str, float], seed: int, *, manager: Manager, censored: bool, firms: int, years: int
) -> Panel:
    policy, detection, random = optimal_policy(theta, manager), theta["detection"], np.random.default_rng(seed)
    in_spell = random.random(firms) < policy.share_in_spell(detection)
    incentives, caught = random.normal(policy.drift, 1, (years, firms)), random.random((years, firms)) < detection
    amounts = np.zeros((years, firms))
    for year in range(years):
        misstates = np.abs(incentives[year]) > policy.cutoffs[in_spell.astype(np.intp)]
        amounts[year], in_spell = misstates * incentives[year] / policy.steepness, misstates & ~caught[year]
    # Backwards, since a detection reveals the years before it. A spell that outlasts the panel may be caught later.
    exposed = random.random(firms) < (0 if censored else detection / (1 - (1 - detection) * policy.tails()[0, 1]))
    for year in reversed(range(years)):
        exposed = caught[year] | (exposed & (amounts[year] != 0))
        amounts[year] *= exposed
    return Panel.balanced({"restatement": amounts.T})


def _require_amounts(restatement: Array) -> None:
    if len(np.unique(restatement[restatement != 0])) < 2 or restatement.all():
        raise MomentmapError(
            "restatement must hold the amounts that were restated, and 0 in other years. An indicator identifies only "
            "the product of the two penalties."
        )


def _warnings(theta: Mapping[str, float], panel: Panel, *, horizon: int | None) -> Iterator[str]:
    first, last = (panel["restatement"][panel.time == year] != 0 for year in (panel.time.min(), panel.time.max()))
    if horizon is None:
        error = np.sqrt(first.var() / len(first) + last.var() / len(last))
        if first.mean() - last.mean() > 3 * error:
            yield (
                f"{last.mean():.1%} of firms restate the last year, and {first.mean():.1%} the first. If the panel "
                "misses later detections, the estimate is biased: set censored and years, or drop the last years."
            )
    elif (panel_years := np.ptp(panel.time) + 1) != horizon or len(panel) != len(last) * horizon:
        yield (
            f"The model is censored for {horizon} years of every firm, but the panel spans {panel_years} years, with "
            f"{len(panel) / (panel.codes('unit').max() + 1):.3g} for the average firm. Set years, and balance it."
        )
