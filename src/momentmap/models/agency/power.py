"""The cheapest contract for a manager with utility w^(1 - rho) / (1 - rho) - c, whatever the density (equation 5.3).

    w(x) = max(lambda + mu (1 - g(x)), 0)^(1 / rho),   g = f(x | shirk) / f(x | work)

Both constraints bind, so pay is worth `outside_pay` for certain to a manager who shirks, and `flat_pay` to one who
works. Certainty equivalents scale with pay. Their ratio therefore gives lambda / mu alone, and the scale follows.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import boxcox, inv_boxcox

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure

# Given the g above which nothing is paid, g at the nodes of a quadrature and their probabilities under work.
Quadrature = Callable[[float], tuple[Array, Array]]
FLAT = 1e9  # a cutoff at which pay no longer varies


class PowerContract(NamedTuple):
    """Pay is scale * max(1 - g / cutoff, 0)^(1 / rho), so the cutoff is 1 + lambda / mu."""

    risk_aversion: float
    cutoff: float
    scale: float = 1.0

    def pay(self, ratio: Array) -> Array:
        return self.scale * np.maximum(1 - ratio / self.cutoff, 0) ** (1 / self.risk_aversion)


def flat_pay(theta: Mapping[str, float], risk_aversion: float) -> float:
    """The wage that would buy observable effort. Box-Cox is the utility less a constant, and the log at rho = 1."""
    wage = inv_boxcox(boxcox(theta["outside_pay"], 1 - risk_aversion) + theta["effort_cost"], 1 - risk_aversion)
    if not np.isfinite(wage):
        raise ModelFailure("no pay makes up for the cost of effort, since utility is bounded above")
    return float(wage)


def optimal_contract(
    theta: Mapping[str, float], risk_aversion: float, quadrature: Quadrature, top_ratio: float
) -> PowerContract:
    """`top_ratio` is the highest g."""
    wanted = theta["outside_pay"] / flat_pay(theta, risk_aversion)

    def equivalents(cutoff: float) -> Array:
        """Of shirking and of working, at a scale of one."""
        ratio, weights = quadrature(cutoff)
        utility = boxcox(PowerContract(risk_aversion, cutoff).pay(ratio), 1 - risk_aversion)
        return inv_boxcox(np.array([weights * ratio, weights]) @ utility, 1 - risk_aversion)

    def temptation(inverse_cutoff: float) -> float:
        shirking, working = equivalents(1 / inverse_cutoff)
        return shirking / working - wanted

    # Lambda cannot be negative; and from rho = 1 on, zero pay is infinitely painful, so it is never reached.
    lowest = 1.0 if risk_aversion < 1 else top_ratio * (1 + 1e-9)
    if not temptation(1 / lowest) < 0:
        raise ModelFailure("no contract makes both constraints bind: effort costs too much for what performance shows")
    cutoff = 1 / brentq(temptation, 1 / FLAT, 1 / lowest, xtol=1e-15)
    return PowerContract(risk_aversion, cutoff, theta["outside_pay"] / equivalents(cutoff)[0])
