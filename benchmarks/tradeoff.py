"""The trade-off model's figures in docs/models/tradeoff.md: python benchmarks/tradeoff.py"""

from collections import Counter
from time import process_time

import pandas as pd

from momentmap.core.errors import ModelFailure
from momentmap.models.tradeoff import PUBLISHED, tradeoff_model
from momentmap.models.tradeoff.economy import Economy
from momentmap.models.tradeoff.population import population_of, stationary_panel
from momentmap.models.tradeoff.solver import LEVELS, solve
from momentmap.training.design import halton_design

DRAWS = 300
ON_MOMENTS = dict(PUBLISHED.estimates)
ON_POLICIES = dict(zip(ON_MOMENTS, [-2.0455, 0.82, 0.4497, 0.0665, 21.5488, 0.6181, 0.235], strict=True))
MODEL = tradeoff_model()


def moments(theta, levels):
    return pd.Series(MODEL.recipe.measure(stationary_panel(population_of(solve(Economy(**theta), levels)))))[:8]


def least_depreciation(theta):
    """Below it the firm has no finite value."""
    low, high = 0.0, theta["depreciation"]
    while high - low > 1e-7:
        middle = (low + high) / 2
        try:
            solve(Economy(**theta | {"depreciation": middle}))
            high = middle
        except ModelFailure:
            low = middle
    return high


def time_draws():
    seconds, reasons = [], Counter()
    for theta in halton_design(MODEL.parameters, DRAWS).to_numpy():
        started = process_time()
        values, failure = MODEL.attempt(theta)
        seconds.append(process_time() - started)
        reasons[failure or ("leverage is constant" if pd.isna(list(values.values())).any() else "usable")] += 1
    print(f"CPU time of a draw: {1e3 * sum(seconds) / DRAWS:.0f} ms on average, {1e3 * max(seconds):.0f} ms at most")
    print(f"Of {DRAWS} draws: {dict(reasons)}")


if __name__ == "__main__":
    for name, theta in (("moments", ON_MOMENTS), ("policy functions", ON_POLICIES)):
        print(f"At the estimate on {name}, by the number of debt levels")
        print(pd.DataFrame({levels: moments(theta, levels) for levels in (LEVELS, 2 * LEVELS - 1)}).round(4))
        print(f"The value is finite down to a depreciation of {least_depreciation(theta):.6f}\n")
    time_draws()
