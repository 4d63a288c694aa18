"""What each convention that the paper leaves open does to the life-cycle estimate, one at a time.

Each row matches the first three moments of Table 4 exactly, by a root finder on the true model.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentmap.models.lifecycle import PUBLISHED
from momentmap.models.lifecycle.economy import AGES, MORTALITY, Preferences
from momentmap.models.lifecycle.grid import build_grid
from momentmap.models.lifecycle.model import PRECISIONS, calibration_with
from momentmap.models.lifecycle.moments import measure
from momentmap.models.lifecycle.population import Year, population
from momentmap.models.lifecycle.simulation import Decisions, lives
from momentmap.models.lifecycle.solver import solve

PRECISION = PRECISIONS["default"]
GRID = build_grid(PRECISION)
NAMES, TARGETS = PUBLISHED.targets.names, np.array(PUBLISHED.targets.values[:3])
STEP, ACCURACY, MOST_STEPS = 0.01, 5e-4, 15


class Convention(NamedTuple):
    calibration: dict | None = None
    wealth: Callable[[np.ndarray, Year, Decisions], np.ndarray] = lambda wealth, year, chosen: wealth
    pooled_by: tuple[float, ...] | None = None  # the mortality that weights the ages, if not the households' own


CONVENTIONS = {
    "the defaults": Convention(),
    "wealth after the year's income": Convention(wealth=lambda wealth, year, chosen: wealth + year.income),
    "wealth after consumption": Convention(wealth=lambda wealth, year, chosen: chosen.bonds + chosen.stocks),
    "all ages weigh alike": Convention(pooled_by=(0.0,) * len(AGES)),
    "ages 23 to 82 only": Convention(pooled_by=(*MORTALITY[:59], *(1.0,) * (len(AGES) - 59))),
    "work through 65": Convention({"retirement_age": 66}),
    "pensions follow wages": Convention({"benefit_indexation": 1.0}),
    "z starts with a spread of .5": Convention({"initial_z_sd": 0.5}),
    "mortality a quarter higher": Convention({"mortality": [1.25 * chance for chance in MORTALITY]}),
    "no death before 100": Convention({"mortality": [0.0] * len(AGES)}),
    "returns of 1900 to 2019": Convention({"crash_probability": 0.115, "crash_return": -0.254, "normal_return": 0.106}),
    "returns lower by .01": Convention({"crash_return": -0.255, "normal_return": 0.105}),
    "other returns' sd .14": Convention({"other_return_sd": 0.14}),
    "wage growth .005": Convention({"wage_growth": 0.005}),
    "wage loading .075": Convention({"wage_loading": 0.075}),
    "wage loading .25": Convention({"wage_loading": 0.25}),
}


def moments(convention: Convention, logs: np.ndarray) -> np.ndarray:
    preferences, calibration = Preferences(*np.exp(logs)), calibration_with(convention.calibration)
    years = population(calibration, PRECISION, 0)

    def observed() -> Iterator[tuple[np.ndarray, Decisions]]:
        simulated = lives(solve(preferences, calibration, PRECISION), years, GRID.cash, preferences.participation_cost)
        for age, (wealth, chosen) in zip(AGES, simulated, strict=True):
            yield convention.wealth(wealth, years[age], chosen), chosen

    found = measure(observed(), convention.pooled_by or calibration.mortality, GRID.wealth)
    return np.array([found[name] for name in NAMES])


def matched(convention: Convention, logs: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Broyden's method, in the logs of parameters and moments."""
    gaps = np.log(moments(convention, logs)[:3] / TARGETS)
    for _ in range(MOST_STEPS):
        step = -np.linalg.solve(jacobian, gaps)
        logs, before = logs + step, gaps
        gaps = np.log((found := moments(convention, logs))[:3] / TARGETS)
        if np.abs(gaps).max() < ACCURACY:
            return logs, found
        jacobian = jacobian + np.outer(gaps - before - jacobian @ step, step) / (step @ step)
    raise RuntimeError("the moments were not matched")


def main() -> None:
    published, usual = np.log(list(PUBLISHED.estimates.values())), Convention()
    at_published = np.log(moments(usual, published)[:3])
    jacobian = np.column_stack(
        [np.log(moments(usual, published + step)[:3]) - at_published for step in STEP * np.eye(3)]
    )
    start, rows = matched(usual, published, jacobian / STEP)[0], {}
    for label, convention in CONVENTIONS.items():
        logs, found = matched(convention, start, jacobian / STEP)
        rows[label] = [*np.exp(logs), *found[3:]]
    print(pd.DataFrame(rows, index=[*PUBLISHED.estimates, *NAMES[3:]]).T.round(4).to_string())


if __name__ == "__main__":
    main()
