"""An example to replace: log income is a persistent AR(1) plus noise."""

import numpy as np

from momentmap import Model
from momentmap.moments import Autocorrelation, Panel, Recipe, Variance

PEOPLE, YEARS = 2_000, 12


def incomes(theta: dict[str, float], seed: int) -> Panel:
    shocks, noise = np.random.default_rng(seed).standard_normal((2, PEOPLE, YEARS))
    persistent = theta["shock_sd"] * shocks
    persistent[:, 0] /= np.sqrt(1 - theta["persistence"] ** 2)
    for year in range(1, YEARS):
        persistent[:, year] += theta["persistence"] * persistent[:, year - 1]
    return Panel.balanced({"income": persistent + theta["noise_sd"] * noise})


model = Model(
    incomes,
    parameters={"persistence": (0.3, 0.95), "shock_sd": (0.05, 0.5), "noise_sd": (0.02, 0.3)},
    recipe=Recipe(
        {
            "variance": Variance("income"),
            "autocorr_1": Autocorrelation("income"),
            "autocorr_2": Autocorrelation("income", lag=2),
            "autocorr_4": Autocorrelation("income", lag=4),
            "variance_of_growth": Variance("diff(income)"),
        }
    ),
    observations=PEOPLE * YEARS,
)
