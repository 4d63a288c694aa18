"""What isolation, the store and the spot check cost, beside the first release and beside a bare program."""

import json
import os
import resource
import subprocess
import sys
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from timeit import repeat
from unittest.mock import patch

import numpy as np
from release import in_checkout, in_release, release_folder

import momentmap as mm
from momentmap.solving import Solver, session

DRAWS = 600


def firm_set(cache: str, firm: str) -> dict[str, float]:
    """With `firm`, the first release's firm model stands in for ours, so that only the machinery differs."""
    import momentmap.models

    if firm:
        momentmap.models.__path__[:] = [firm]
    from momentmap.models.firm import firm_model

    model, totals = firm_model(), [0]
    mm.simulate(model, 2, seed=1, workers=1)  # compiles
    started = perf_counter()
    mm.simulate(model, DRAWS, cache=cache, workers=2, progress=lambda done, total: totals.append(total))
    return {"seconds": perf_counter() - started, "solves": totals[-1]}


def cheap(theta: dict[str, float], seed: int) -> dict[str, float]:
    values = list(theta.values())
    return {f"m{number}": values[number % 7] + number for number in range(18)}


def stored_set(cache: str, size: str) -> dict[str, float]:
    import pyarrow.parquet  # noqa: F401
    from scipy.stats import qmc  # noqa: F401

    model = mm.Model(cheap, dict.fromkeys("abcdefg", (0, 1)))
    started = perf_counter()
    mm.simulate(model, int(size), cache=cache)
    return {"seconds": perf_counter() - started, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def training() -> None:
    old_firm = release_folder() / "src" / "momentmap" / "models"
    with TemporaryDirectory() as folder:
        before = in_release(__file__, "firm_set", f"{folder}/old", "")["seconds"]
        same = in_checkout(__file__, "firm_set", f"{folder}/same", old_firm)["seconds"]
        first, second = (in_checkout(__file__, "firm_set", f"{folder}/new", "") for _ in range(2))
    print(f"{DRAWS} firm draws on two workers take {before:.1f} s in the first release.")
    print(f"  With its solver: {same / before:.2f} times as long. With ours: {first['seconds'] / before:.2f} times.")
    print(f"  A second run makes {second['solves']} solves beyond the spot check, in {second['seconds']:.1f} s.")


def command() -> None:
    program, size = ["sh", "-c", "echo m > moments.csv; echo 1 >> moments.csv"], 400
    model = mm.Model(mm.Command(program), {"a": (0, 1)})
    mm.simulate(model, 2)
    with TemporaryDirectory() as folder:
        bare = []
        for _ in range(size):
            started = perf_counter()
            subprocess.call(program, cwd=folder)
            bare.append(perf_counter() - started)
        started = perf_counter()
        mm.simulate(model, size, cache=folder, workers=1)
        each = (perf_counter() - started) / size
    print(
        f"model=command adds {1e3 * (each - median(bare)):.1f} ms to a program that takes {1e3 * median(bare):.1f} ms."
    )


def rounds() -> None:
    """What a search that asks for a few solves at a time pays, beside joblib's pool, which checks and keeps nothing."""
    from joblib import Parallel, delayed

    count, names, seconds = 1_000, "abcdefg", {}
    batches = np.random.default_rng(0).random((count + 1, 4, len(names)))
    with TemporaryDirectory() as cache, session(), Parallel(2) as pool:
        solver = Solver(mm.Model(cheap, dict.fromkeys(names, (0, 1)), cache=cache), 2)
        ways = {
            "ours": solver.attempts,
            "joblib's": lambda batch: pool(delayed(cheap)(dict(zip(names, row, strict=True)), 0) for row in batch),
        }
        for name, solve in ways.items():
            solve(batches[0])
            started = perf_counter()
            for batch in batches[1:]:
                solve(batch)
            seconds[name] = (perf_counter() - started) / count
    print("A round of four instant solves: " + ", ".join(f"{name} {1e3 * it:.1f} ms" for name, it in seconds.items()))
    for kind, no_fork in (("a fork", "0"), ("a new interpreter", "1")):
        with patch.dict(os.environ, MOMENTMAP_NO_FORK=no_fork):
            first = repeat(
                lambda: Solver(mm.Model(cheap, dict.fromkeys(names, (0, 1)))).attempt(batches[0, 0]), number=1
            )
        print(f"  The first solve in {kind} takes {1e3 * min(first):.0f} ms.")


def opening() -> None:
    found = []
    for size in (50_000, 500_000):
        with TemporaryDirectory() as cache:
            in_checkout(__file__, "stored_set", cache, size)
            found.append(in_checkout(__file__, "stored_set", cache, size))
        print(f"{size:,} stored draws open in {found[-1]['seconds']:.2f} s and {found[-1]['megabytes']:.0f} MB.")
    print(f"  Ten times the draws take {found[1]['seconds'] / found[0]['seconds']:.1f} times as long.")


if __name__ == "__main__":
    if sys.argv[1:2] in (["firm_set"], ["stored_set"]):
        print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
    else:
        for part in (training, command, rounds, opening):
            if sys.argv[1:] in ([], ["speed"], [part.__name__]):
                part()
