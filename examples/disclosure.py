"""The cost of disclosure: section 1.1 of the primer of Bertomeu, Liang and Marinovic.

A firm discloses its news if the price then, less the cost, beats the price of silence. Run this file, or name its
model in a command: `momentmap fit model=python model.source=examples/disclosure.py:model`.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe, Variance

FIRMS = 50_000


def disclosures(theta: dict[str, float], seed: int, firms: int = FIRMS) -> Panel:
    """The threshold t, in standard deviations, solves t + pdf(t) / cdf(t) = cost / sigma."""
    cost = theta["cost"] / theta["sigma"]
    threshold = brentq(lambda t: t + np.exp(-(t**2) / 2 - log_ndtr(t)) / np.sqrt(2 * np.pi) - cost, -20, 20)
    news = np.random.default_rng(seed).standard_normal((firms, 1))
    return Panel.balanced(
        {"discloses": news > threshold, "news": np.where(news > threshold, theta["sigma"] * news, np.nan)}
    )


def closed_form_cost(panel: Panel) -> float:
    """The estimator of Cheynel and Liu-Watts (2020), which needs no model: min + mean * p / (1 - p)."""
    share = panel["discloses"].mean()
    return np.nanmin(panel["news"]) + np.nanmean(panel["news"]) * share / (1 - share)


recipe = Recipe({"frequency": Mean("discloses"), "variance": Variance("news")})
model = mm.Model(disclosures, {"cost": (0.4, 1.5), "sigma": (0.7, 1.5)}, recipe=recipe, observations=FIRMS)

if __name__ == "__main__":
    data = disclosures({"cost": 0.7, "sigma": 1.0}, seed=1, firms=5_000)
    print(mm.refine(mm.estimate(mm.simulate(model, 500), recipe.targets(data)), model))
    print(f"The closed form gives a cost of {closed_form_cost(data):.4f}; the truth is 0.7.")
