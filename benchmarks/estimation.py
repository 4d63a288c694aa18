"""The local surrogate on the firm model's 50,000 draws: speed beside the paper's recipe, and accuracy."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from firm import MODEL, PUBLISHED, REFERENCE, TARGETS, run, timed, training, validation

import momentmap as mm
from momentmap.models.firm import firm_model


def seconds_each(draws: mm.Draws, surrogate: mm.Local | mm.Paper) -> float:
    return np.median([timed(lambda: mm.estimate(draws, TARGETS, surrogate=surrogate))[1] for _ in range(21)])


def speed() -> None:
    """One fit and estimate in CPU time, and the studies in elapsed time on all cores."""
    ours, papers = seconds_each(training(), mm.Local()), seconds_each(training(), mm.Paper())
    print(f"local {1e3 * ours:.1f} ms; the paper's recipe {1e3 * papers:.0f} ms, {papers / ours:.0f} times as long")
    baseline = mm.estimate(training(), TARGETS, surrogate=mm.Local())
    others = {
        pledge: firm_model(cash_flow_pledge=pledge).moments(baseline.parameters) for pledge in np.linspace(0, 2, 40)
    }
    samples = {
        str(scale): TARGETS.with_values({"mean_investment": 0.076 * scale}) for scale in np.linspace(0.6, 1.4, 46)
    }
    studies = {
        "subsets": lambda: mm.subsets(baseline),
        "identification, 100 points": lambda: mm.identification(baseline, points=100),
        "add_one": lambda: mm.add_one(baseline),
        "leave_one_out": lambda: mm.leave_one_out(baseline),
        "46 splits": lambda: mm.splits(baseline, samples),
        "misspecification": lambda: mm.misspecification(baseline, others),
        "bootstrap": lambda: mm.bootstrap(baseline),
    }
    seconds = {name: timed(study, time.perf_counter)[1] for name, study in studies.items()}
    print(", ".join(f"{name} {value:.1f} s" for name, value in seconds.items()), f"; all {sum(seconds.values()):.0f} s")


def scaling() -> None:
    """Ten times the draws. They are jittered copies, which serve for timing only."""
    large = training().rows(np.tile(np.arange(len(training())), 10))
    points = np.clip(large.points + np.random.default_rng(0).normal(0, 1e-3, large.points.shape), 0, 1)
    large = replace(large, theta=large.space.from_unit(points))
    tracemalloc.start()
    mm.estimate(large, TARGETS, surrogate=mm.Local())
    peak = tracemalloc.get_traced_memory()[1] + large.theta.nbytes + large.values.nbytes
    tracemalloc.stop()
    ratio = seconds_each(large, mm.Local()) / seconds_each(training(), mm.Local())
    print(f"{ratio:.1f} times as long, in {peak / 1e6:.0f} MB")


def scores() -> None:
    """1 - R², and the distance from the reference estimate in published standard errors."""
    cases = {
        "local": (training(), validation(), mm.Local()),
        "local, held out": (training(), None, mm.Local()),
        "paper": (training(), validation(), mm.Paper()),
        "local, 5,000": (training(5_000), validation(), mm.Local()),
    }
    for name, (draws, unseen, surrogate) in cases.items():
        found, theta = (
            mm.validate(draws, unseen, TARGETS, surrogate=surrogate),
            mm.estimate(draws, TARGETS, surrogate=surrogate),
        )
        print(
            f"{name:16} {found.counts['estimated']} draws", *(f"{score:.4f}" for score in found.one_minus_r2.values())
        )
        gaps = [(theta.parameters[key] - value) / PUBLISHED.std_errors[key] for key, value in REFERENCE.items()]
        print(f"{'':16} distance ", *(f"{gap:6.1f}" for gap in gaps))


def coverage() -> None:
    """Of 95% intervals, with sampling noise added to the validation moments."""
    for size in (50_000, 5_000):
        print(
            size,
            mm.validate(training(size), validation(), TARGETS, surrogate=mm.Local(), noise=4).scores().round(3),
            sep="\n",
        )


def refinement() -> None:
    """Refined estimates of the identified validation draws."""
    table = mm.validate(training(), validation(), TARGETS, surrogate=mm.Local(), model=MODEL).table
    table = table.query("parameter != 'value_loss'")
    draws = table.assign(miss=(table["estimate"] - table["true"]).abs() / table["std_error"]).groupby("draw").max()
    found, quick = draws["miss"] < 0.1, draws["model_solves"] <= 15
    print(f"{(found & quick).sum()} of {len(draws)} within a tenth of a standard error in 15 solves")
    print(f"median solves {draws['model_solves'].median():.0f}; the rest:")
    print(draws.loc[~(found & quick), ["miss", "model_solves", "objective", "converged"]])


if __name__ == "__main__":
    run(speed, scaling, scores, coverage, refinement)
