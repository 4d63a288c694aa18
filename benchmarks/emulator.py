"""The emulator on the firm model's spread draws alone: its speed beside the first release, and its accuracy."""

import json
import resource
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from firm import CACHE, MODEL, TARGETS, run, timed, training
from release import in_checkout, in_release

import momentmap as mm


def speed(size: int = 1_000) -> None:
    """CPU time of one estimate with its inference, and of 1,024 sets without further solves, on a fitted surrogate.

    A map's speed does not depend on its draws once they are over 1,500, nor the first release's on theirs by much, so
    both get this many solved draws and four made-up ones for each.
    """
    with tempfile.TemporaryDirectory() as folder:
        mm.save_draws(padded(training(size), 5), file := Path(folder, "draws.parquet"))
        old, new = (where(__file__, "--time", file) for where in (in_release, in_checkout))
    for name, label in (("estimate", "one estimate"), ("sets", "1,024 sets")):
        ratio = old[name] / new[name]
        print(f"{label}: {new[name]:.4f} s; the first release {old[name]:.4f} s, {ratio:.1f} times as long")


def _time(file: str) -> None:
    draws = mm.load_draws(file)
    chosen = {"surrogate": mm.Emulator(steps=2_000)} if hasattr(mm, "Emulator") else {}
    baseline = mm.estimate(draws, TARGETS, **chosen)
    once = np.median([timed(lambda: mm.estimate(draws, TARGETS, **chosen).std_errors)[1] for _ in range(41)])
    print(json.dumps({"estimate": once, "sets": timed(lambda: mm.subsets(baseline, workers=1))[1]}))


def padded(draws: mm.Draws, copies: int) -> mm.Draws:
    """More draws for timing only: random points, with the moments of a cheap map of these."""
    points = np.random.default_rng(0).random(((copies - 1) * len(draws), len(draws.space)))
    values = mm.Emulator(steps=1_500).learn(draws).surface(points)[0].clip(*draws.usable.extremes)
    made = replace(draws, theta=draws.space.from_unit(points), values=values, failures=np.full(len(points), "", object))
    return draws.joined(made)


def scaling() -> None:
    """Learning 5,000 draws and 50,000."""
    large = padded(training(5_000), 10)
    seconds = [timed(lambda size=size: mm.Emulator().learn(large.rows(slice(size))))[1] for size in (5_000, 50_000)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{seconds[0]:.0f} s and {seconds[1]:.0f} s, {seconds[1] / seconds[0]:.1f} times as long, in {peak:.0f} MB")


def scored(draws: mm.Draws, unseen: mm.Draws, model: mm.Model) -> None:
    """A draw has a second solution if the true model gives its moments over four standard errors from it."""
    tables = {}
    for name, surrogate in (("emulator", mm.Emulator()), ("local", mm.Local())):
        table = mm.validate(draws, unseen, TARGETS, surrogate=surrogate).table.query("parameter in @MODEL.parameters")
        tables[name] = table.assign(miss=table["estimate"] - table["true"])
    worst = {name: (t["miss"].abs() / t["std_error"]).groupby(t["draw"]).max() for name, t in tables.items()}
    twice = [draw for draw, gap in worst["emulator"].items() if gap > 4 and _has_twin(draws, unseen, draw, model)]
    print(
        f"{len(draws):,} draws; {len(worst['local'])} identified validation draws, {len(twice)} with a second solution"
    )
    for name, table in tables.items():
        trusted = table.groupby("draw")["trusted"].first()
        print(
            f"{name}: median worst error {worst[name].median():.2f}; {trusted.mean():.0%} trusted, "
            f"{(worst[name][trusted] < 1).mean():.0%} of them within one standard error"
        )
        for label, rows in (("all", table), ("without them", table[~table["draw"].isin(twice)])):
            groups = rows.groupby("parameter", sort=False)
            print(f"  1 - R², {label:13}", *(f"{score:.4f}" for score in groups["miss"].var() / groups["true"].var()))


def _has_twin(draws: mm.Draws, unseen: mm.Draws, draw: int, model: mm.Model) -> bool:
    moments = pd.Series(unseen.values[draw], unseen.names)
    exact = mm.refine(mm.estimate(draws, TARGETS.with_values(moments[list(TARGETS.targeted)])), model, max_solves=30)
    truth = model.space.named(unseen.theta[draw])
    return exact.objective < 1 and any(abs(exact.parameters[k] - v) > 4 * exact.std_errors[k] for k, v in truth.items())


def scores(sizes: tuple[int, ...] = (5_000, 50_000)) -> None:
    """On 1,000 fresh draws, which chose no constant."""
    from momentmap.solving import Solver
    from momentmap.training.design import random_points
    from momentmap.training.simulate import draws_at

    model = replace(MODEL, cache=CACHE)
    unseen = draws_at(Solver(model), model.space.from_unit(random_points(len(model.space), 1_000, 11)))
    for size in sizes:
        scored(training(size), unseen, model)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--time"]:
        _time(sys.argv[2])
    else:
        run(speed, scaling, scores)
