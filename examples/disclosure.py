"""The cost of disclosure: section 1.1 of the primer of Bertomeu, Liang and Marinovic.

A firm discloses its news if the price then, less the cost, beats the price of silence. Run this file to compare the
primer's three estimators, or name its model in a command:
`momentmap fit model=python model.source=examples/disclosure.py:model`.
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr, ndtri

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe, Variance

FIRMS = 50_000
TRUTH = {"cost": 1.0, "sigma": 1.0}  # at the primer's printed cost of 0.25, only 2 firms in 10,000 stay silent


def log_pdf(z: np.ndarray) -> np.ndarray:
    return -(z**2 + np.log(2 * np.pi)) / 2


def cost_at(threshold: float) -> float:
    """The marginal firm's indifference (equation 1.2), in standard deviations."""
    return threshold + np.exp(log_pdf(threshold) - log_ndtr(threshold))


def threshold_at(theta: dict[str, float]) -> float:
    return brentq(lambda threshold: cost_at(threshold) - theta["cost"] / theta["sigma"], -20, 20)


def disclosures(theta: dict[str, float], seed: int, firms: int = FIRMS) -> Panel:
    news = np.random.default_rng(seed).standard_normal((firms, 1))
    discloses = news > threshold_at(theta)
    return Panel.balanced({"discloses": discloses, "news": np.where(discloses, theta["sigma"] * news, np.nan)})


def log_density(theta: dict[str, float], panel: Panel) -> np.ndarray:
    """Equation 1.8. One disclosure below the threshold rules the parameters out."""
    threshold, news = threshold_at(theta), panel["news"] / theta["sigma"]
    disclosed = np.where(news < threshold, -np.inf, log_pdf(news) - np.log(theta["sigma"]))
    return np.where(panel["discloses"], disclosed, log_ndtr(threshold))


def moments_cost(panel: Panel) -> float:
    """Bertomeu, Beyer and Taylor (2016): the frequency gives the threshold, and then the variance gives sigma."""
    share = panel["discloses"].mean()
    threshold = -ndtri(share)
    hazard = np.exp(log_pdf(threshold)) / share
    return cost_at(threshold) * np.sqrt(np.nanvar(panel["news"]) / (1 + threshold * hazard - hazard**2))


def most_likely(panel: Panel) -> dict[str, float]:
    """Bertomeu, Ma and Marinovic (2020). The likelihood rises with the threshold up to the smallest disclosure."""
    news = panel["news"][panel["discloses"] == 1]

    def loss(sigma: float) -> float:
        return -np.sum(log_pdf(news / sigma) - np.log(sigma)) - (len(panel) - len(news)) * log_ndtr(news.min() / sigma)

    sigma = minimize_scalar(loss, bounds=(0.1, 10)).x
    return {"cost": sigma * cost_at(news.min() / sigma - 1e-9), "sigma": sigma}  # just inside the support


def likelihood_cost(panel: Panel) -> float:
    return most_likely(panel)["cost"]


def closed_form_cost(panel: Panel) -> float:
    """Cheynel and Liu-Watts (2020), who need no distribution: min + mean * p / (1 - p)."""
    share = panel["discloses"].mean()
    return np.nanmin(panel["news"]) + np.nanmean(panel["news"]) * share / (1 - share)


bounds = {"cost": (0.4, 1.5), "sigma": (0.7, 1.5)}
recipe = Recipe({"frequency": Mean("discloses"), "variance": Variance("news")})
model = mm.Model(disclosures, bounds, recipe=recipe, observations=FIRMS)
likelihood = mm.Likelihood(log_density, bounds, start=most_likely)  # saves a slow search along the support's edge

if __name__ == "__main__":
    data = disclosures(TRUTH, seed=1, firms=5_000)
    print(f"The truth: {TRUTH}, at which the threshold is {threshold_at(TRUTH):.5f}.\n")
    print(mm.refine(mm.estimate(mm.simulate(model, 500), recipe.targets(data)), model), end="\n\n")
    print(mm.estimate(likelihood, data), end="\n\n")
    print("The cost in 1,000 samples, with its standard deviation (the primer's figure 2):")
    print(f"{'firms':>6}{'moments':>16}{'likelihood':>16}{'no distribution':>18}")
    for size in (50, 200, 1_000):
        samples = [disclosures(TRUTH, seed, size) for seed in range(1_000)]
        costs = [list(map(cost, samples)) for cost in (moments_cost, likelihood_cost, closed_form_cost)]
        print(f"{size:6,}", *(f"  {np.mean(each):.3f} ({np.std(each):.3f})" for each in costs))
