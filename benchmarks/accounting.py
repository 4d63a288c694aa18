"""The accounting models: their speed beside the firm model, and how often their intervals hold the truth.

`speed` takes under a minute. `recovery` takes about ten; name models after it to run only those.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from resource import RUSAGE_CHILDREN, getrusage
from time import process_time

import numpy as np
import pandas as pd
from firm import MODEL as FIRM
from firm import run, timed

import momentmap as mm
from momentmap.models.accruals import accruals
from momentmap.models.agency import agency_cara, agency_hara
from momentmap.models.disclosure import credibility, disclosure_costs, disclosure_forward, disclosure_static
from momentmap.models.earnings import earnings_detection, earnings_dynamic, earnings_static
from momentmap.moments import Panel

SAMPLES, ROUNDS, POINTS = 100, 40, 30
# Over 100 samples a coverage has an error of 0.02 to 0.03, and these two fell short of 0.89 in their first hundred.
MORE_SAMPLES = {"disclosure_static": 1_000, "credibility": 300}
# Each model's function, and the key that sets the size of its sample, with the usual size.
MODELS = {
    "agency_cara": (agency_cara, "rows", 5_000),
    "agency_hara": (agency_hara, "rows", 5_000),
    "agency_hara_kernel": (partial(agency_hara, density="kernel"), "rows", 5_000),
    "disclosure_static": (disclosure_static, "rows", 5_000),
    "disclosure_costs": (disclosure_costs, "firms", 2_000),
    "disclosure_forward": (disclosure_forward, "firms", 5_000),
    "credibility": (credibility, "firms", 2_000),
    "earnings_static": (earnings_static, "firms", 2_500),
    "earnings_static_known": (partial(earnings_static, degrees_of_freedom=None), "firms", 2_500),
    "earnings_dynamic": (earnings_dynamic, "firms", 2_000),
    "earnings_detection": (earnings_detection, "firms", 5_000),
    "accruals": (accruals, "firms", 5_000),
}
DRAWS = {"disclosure_forward": 400, "earnings_detection": 2_000, "accruals": 2_000}  # as in their configs


def estimator(name: str, model, rounds: int) -> Callable[[Panel], mm.Estimate]:
    """As the command estimates. For a model of moments, this solves the training set."""
    if name not in DRAWS:
        return partial(mm.estimate, model, rounds=rounds, workers=1)
    training = mm.simulate(model, DRAWS[name], workers=1)
    return lambda panel: mm.refine(
        mm.estimate(training, model.recipe.targets(panel), surrogate=mm.Local()), model, workers=1
    )


def cpu_time() -> float:
    """Of this process, and of those that solved for it."""
    return process_time() + sum(getrusage(RUSAGE_CHILDREN)[:2])


def solve_times(model, count: int) -> np.ndarray:
    def solve(point: np.ndarray) -> None:
        with suppress(mm.ModelFailure):
            model.moments(model.space.named(model.space.from_unit(point)))

    points = np.random.default_rng(0).random((count, len(model.space)))
    # The faster of two leaves out imports, compiling and the garbage collector.
    return np.array([min(timed(partial(solve, point))[1] for _ in range(2)) for point in points])


def speed() -> None:
    """CPU time of solves across the box, and of estimates without a bootstrap, training set included."""
    firm = solve_times(FIRM, POINTS)
    print(f"The firm model: {1e3 * firm.mean():.1f} ms a solve, and {1e3 * np.median(firm):.1f} ms at the median.")
    print(f"{'':22}{'mean, ms':>9}{'slowest':>9}{'/ firm':>8}{'estimate, s':>13}{'10 x rows':>11}{'ratio':>7}")
    for name, (function, key, size) in MODELS.items():
        model, solves = function(), solve_times(function(), POINTS)
        estimate, training = timed(partial(estimator, name, model, 0), cpu_time)
        usual, large = (function(**{key: rows}).sample(dict(model.truth), 0) for rows in (size, 10 * size))
        seconds = training + min(timed(partial(estimate, usual), cpu_time)[1] for _ in range(2))
        longer = training + timed(partial(estimate, large), cpu_time)[1]
        print(
            f"{name:22}{1e3 * solves.mean():9.2f}{1e3 * solves.max():9.2f}{solves.max() / firm.mean():8.2f}"
            f"{seconds:13.2f}{longer:11.2f}{longer / seconds:7.1f}",
            flush=True,
        )


def recovery() -> None:
    """On 100 samples at the defaults, with 40 rounds where the errors come from a bootstrap."""
    for name in [name for name in MODELS if name in sys.argv] or MODELS:
        model = MODELS[name][0]()
        estimate, truth = estimator(name, model, ROUNDS), dict(model.truth)
        results = [estimate(model.sample(truth, seed)) for seed in range(1, MORE_SAMPLES.get(name, SAMPLES) + 1)]
        rows = pd.concat([result.to_frame() for result in results])
        rows["truth"] = rows["parameter"].map(truth | model.moments(truth))
        rows["covered"] = rows["truth"].between(rows["lower_95"], rows["upper_95"])
        table = rows.groupby("parameter", sort=False).agg(
            truth=("truth", "first"),
            mean=("estimate", "mean"),
            sd=("estimate", "std"),
            std_error=("std_error", "mean"),
            coverage=("covered", "mean"),
        )
        warned, untrusted = sum(bool(each.warnings) for each in results), sum(not each.trusted for each in results)
        print(f"\n{name}: {warned} results warn, and {untrusted} are not trusted")
        print(table.to_string(float_format="{:.4g}".format, index_names=False), flush=True)


def smoothing() -> None:
    """The average `ease` of earnings_static over the same samples, by the spline's degrees of freedom."""
    models = {degrees: earnings_static(degrees_of_freedom=degrees) for degrees in (6, 10, 16)}
    panels = (earnings_static().drawn(seed=seed) for seed in range(1, SAMPLES + 1))
    eases = pd.DataFrame({key: model.fit(panel).theta[0] for key, model in models.items()} for panel in panels)
    print(f"The truth is 0.006.\n{eases.agg(['mean', 'std']).round(5)}")


if __name__ == "__main__":
    run(speed, recovery, smoothing)
