"""Each study on each estimator, seeded, by public names alone and with no default that sets an effort.

At a release, `python -m tests.release.tables` prints its pin.
"""

import json
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

import momentmap as mm
from momentmap.moments import Autocorrelation, Panel, Recipe, Variance

MAP = Path(__file__).parents[1] / "formats" / "0.2.0" / "map"
BOUNDS = {"rho": (0.2, 0.8), "sigma": (0.5, 1.5)}
TRUTH = {"rho": 0.5, "sigma": 1.0}
RECIPE = Recipe({"variance": Variance("x"), **{f"lag_{lag}": Autocorrelation("x", lag) for lag in (1, 2, 3)}})
ONE = {"workers": 1}
NO_SOLVES = {"solves": 0, "refine": "none", **ONE}


def sample(theta, seed, firms=150):
    """An AR(1) process for six years."""
    x = theta["sigma"] * np.random.default_rng(seed).normal(size=(firms, 6))
    x[:, 0] /= np.sqrt(1 - theta["rho"] ** 2)
    for year in range(1, 6):
        x[:, year] += theta["rho"] * x[:, year - 1]
    return Panel.balanced({"x": x, "half": np.repeat(np.arange(firms) % 2, 6).reshape(firms, 6)})


def solution(theta, seed=0, noise=0.0):
    rho, variance = theta["rho"], theta["sigma"] ** 2 / (1 - theta["rho"] ** 2)
    lags = {f"lag_{lag}": rho**lag * variance / (variance + noise) for lag in (1, 2, 3)}
    return {"variance": variance + noise, **lags, "multiplier": 1 / (1 - rho)}


def innovation(theta, panel, lag=1):
    return (panel["x"] - theta["rho"] ** lag * panel.lag(panel["x"], lag)) / theta["sigma"]


def normal(theta, panel):
    return -np.log(theta["sigma"]) - innovation(theta, panel) ** 2 / 2


def skewed(theta, panel):
    return normal(theta, panel) + log_ndtr(0.1 * innovation(theta, panel))


def conditions(theta, panel, kurtosis=3):
    error, x = innovation(theta, panel), panel["x"]
    lags = {f"lag_{lag}": error * panel.lag(x, lag) for lag in (1, 2)}
    return {"variance": error**2 - 1, **lags, "tails": error**4 - kurtosis}


def redraw(theta, panel, seed):
    return {"x": sample(theta, seed)["x"]}


DECLARED = {"rows": "present(lag(x, 2))", "solution": solution, "outcomes": ["multiplier"], "truth": TRUTH}
DECLARED |= {"sample": sample, "redraw": redraw}
MODEL = mm.Model(solution, BOUNDS, outcomes=["multiplier"], observations=9_000)
SIMULATED = mm.Model(partial(sample, firms=600), BOUNDS, recipe=RECIPE, observations=3_600, truth=TRUTH)
LIKELIHOOD, GMM = mm.Likelihood(normal, BOUNDS, **DECLARED), mm.Conditions(conditions, BOUNDS, **DECLARED)
PANEL = sample(TRUTH, 0)
HALVES = {f"half {half}": PANEL.where(PANEL["half"] == half) for half in (0, 1)}


@cache
def baselines():
    learned, targets = mm.load_map(MAP), RECIPE.targets(PANEL).targeting(["variance", "lag_1"])
    return {
        "polynomial": mm.estimate(learned.draws, targets, surrogate=mm.Local(order=3, k=2.0)),
        "emulator": mm.estimate(learned.draws, targets, surrogate=learned),
        "likelihood": mm.estimate(LIKELIHOOD, PANEL),
        "gmm": mm.estimate(GMM, PANEL, conditions=["variance", "lag_1", "lag_2"]),
    }


def _on_a_map(baseline):
    wrong = {noise: solution(baseline.parameters, noise=noise) for noise in (0.1, 0.3)}
    return {
        "identification": lambda: mm.identification(baseline, points=3, **NO_SOLVES),
        "add_one": lambda: mm.add_one(baseline, **NO_SOLVES),
        "leave_one_out": lambda: mm.leave_one_out(baseline, **NO_SOLVES),
        "subsets": lambda: mm.subsets(baseline, **NO_SOLVES),
        "splits": lambda: mm.splits(baseline, HALVES, RECIPE, **NO_SOLVES),
        "bootstrap": lambda: mm.bootstrap(baseline, rounds=5, seed=0, **NO_SOLVES),
        "misspecification": lambda: mm.misspecification(baseline, wrong, **NO_SOLVES),
        "counterfactual": lambda: mm.counterfactual(baseline, "sigma", (0.8, 1.2), points=3, **ONE),
        "profile": lambda: mm.profile(baseline, quantities=["rho"], **NO_SOLVES),
    }


def _on_the_panel(baseline, variant):
    return {
        "splits": lambda: mm.splits(baseline, HALVES, **ONE),
        "bootstrap": lambda: mm.bootstrap(baseline, rounds=5, seed=0, **ONE),
        "parametric_bootstrap": lambda: mm.bootstrap(baseline, rounds=5, seed=0, parametric=True, **ONE),
        "variants": lambda: mm.variants(baseline, {"other": variant}, **ONE),
        "counterfactual": lambda: mm.counterfactual(baseline, "rho", (0.3, 0.7), points=3, **ONE),
        "profile": lambda: mm.profile(baseline, quantities=["rho"], **ONE),
        "monte_carlo": lambda: mm.monte_carlo(baseline.model, trials=4, seed=0, **ONE),
    }


def studies():
    """By "estimator/study", a function that runs it. Those under "solved" rest on further solves of the true model."""
    polynomial, emulator, likelihood, gmm = baselines().values()
    fat_tails = mm.Conditions(partial(conditions, kurtosis=3.2), BOUNDS, **DECLARED)
    targets = RECIPE.targets(PANEL).targeting(["variance", "lag_1"])
    precise = replace(targets, covariance=targets.covariance / 50**2)  # so that the map is not yet accurate
    learned = mm.load_map(MAP)
    demanding = mm.estimate(learned.draws, precise, surrogate=learned)
    found = {
        "polynomial": _on_a_map(polynomial),
        "emulator": _on_a_map(emulator),
        "likelihood": _on_the_panel(likelihood, mm.Likelihood(skewed, BOUNDS, **DECLARED)),
        "gmm": _on_the_panel(gmm, fat_tails),
        "solved": {
            "refined_rows": lambda: mm.add_one(polynomial, model=MODEL, solves=0, refine="all", **ONE),
            "shared_solves": lambda: mm.subsets(demanding, model=MODEL, solves=30, refine="none", **ONE),
            "counterfactual": lambda: mm.counterfactual(polynomial, "sigma", (0.8, 1.2), points=3, model=MODEL, **ONE),
            "monte_carlo": lambda: mm.monte_carlo(
                SIMULATED, sample=sample, trials=3, draws=40, refine="all", seed=0, **ONE
            ),
        },
    }
    found["gmm"] |= {"add_one": lambda: mm.add_one(gmm, **ONE), "leave_one_out": lambda: mm.leave_one_out(gmm, **ONE)}
    for estimator, baseline in baselines().items():
        found[estimator]["estimate"] = lambda baseline=baseline: baseline
    return {f"{estimator}/{name}": run for estimator, each in found.items() for name, run in each.items()}


def tables_of(result):
    if isinstance(result, mm.Estimate):
        return {"table": result.to_frame(), "fit": result.fit()}
    return {"table": result.table, **result.details}


def columns_of(table):
    """Sentences may be reworded, so only whether there is one is kept."""
    table = table.drop(columns=["warnings", "method"], errors="ignore")
    table = table.assign(error=table["error"] != "") if "error" in table else table
    columns = table.to_dict("list").items()
    return {name: [float(f"{x:.8g}") if isinstance(x, float) else x for x in column] for name, column in columns}


if __name__ == "__main__":
    pins = ((f"{name}/{part}", table) for name, run in studies().items() for part, table in tables_of(run()).items())
    lines = (f"{json.dumps(name)}: {json.dumps(columns_of(table))}" for name, table in pins)
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
