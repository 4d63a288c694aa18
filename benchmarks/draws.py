"""The built-in models' draws beside the first release's, on random points of each box. Times are CPU time.

python benchmarks/draws.py speed     # two minutes, once both versions have compiled their kernels
python benchmarks/draws.py accuracy  # some minutes
"""

import json
import sys
import time
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

TIMED = {"firm": 100, "realestate": 25, "lifecycle": 10}
CHECKED = {"firm": 50, "realestate": 12, "lifecycle": 6}
COMPARED = {"firm": 7, "realestate": 10, "lifecycle": 5}  # the first moments: those of the papers' tables


def solved(precision: str, sizes: dict[str, int]) -> dict[str, dict[str, list]]:
    """Run by either version: each model's moments and seconds at each point."""
    found = {}
    for name, size in sizes.items():
        model = getattr(import_module(f"momentmap.models.{name}"), f"{name}_model")(precision=precision)
        thetas = model.space.from_unit(np.random.default_rng(0).random((size, len(model.space))))
        model.attempt(thetas[0])  # compiles
        threadpool_limits(1)  # as in a worker. An idle BLAS thread spins, which counts as CPU time
        found[name] = {"moments": [], "seconds": []}
        for theta in thetas:
            started = time.process_time()
            values = list(model.attempt(theta).values.values())
            found[name]["seconds"].append(time.process_time() - started)
            found[name]["moments"].append(values[: COMPARED[name]] or [np.nan] * COMPARED[name])
    return found


def speed() -> None:
    """A whole draw, with its moments and outcomes. The versions take four turns each, and a draw's best time counts."""
    turns = [run_in(__file__, "default", json.dumps(TIMED)) for run_in in 4 * (in_release, in_checkout)]
    for name in TIMED:
        old, new = (1e3 * np.min([turn[name]["seconds"] for turn in turns[first::2]], axis=0) for first in (0, 1))
        print(
            f"{name:11} {new.mean():4.0f} ms on average and {np.median(new):.0f} at the median; the first release "
            f"{old.mean():.0f} and {np.median(old):.0f}: {old.mean() / new.mean():.2f} times as fast"
        )


def accuracy() -> None:
    """Both versions' default precision against this one's high precision."""
    from momentmap.models.firm import PUBLISHED

    sizes = json.dumps(CHECKED)
    found = {"first release": in_release(__file__, "default", sizes), "now": in_checkout(__file__, "default", sizes)}
    precise = in_checkout(__file__, "high", sizes)
    for name in CHECKED:
        exact = np.array(precise[name]["moments"])
        if name == "firm":
            unit, scale = "tolerances", np.maximum(PUBLISHED.targets.std_errors[:7], 0.02 * np.abs(exact))
        else:
            unit, scale = "% of each moment's mean", np.nanmean(np.abs(exact), axis=0) / 100
        print(f"{name}, in {unit}; a precise draw takes {np.mean(precise[name]['seconds']):.2f} s")
        for version, each in found.items():
            errors = np.abs(each[name]["moments"] - exact) / scale
            print(f"  {version:14} median {np.nanmedian(errors, axis=0).round(2)}")
            print(f"  {'':14} worst  {np.nanmax(errors, axis=0).round(2)}")
            if name == "firm":
                print(f"  {'':14} draws within one tolerance {np.sum(errors <= 1, axis=0)} of {len(errors)}")


if __name__ == "__main__":
    if sys.argv[1:2] in (["default"], ["high"]):
        print(json.dumps(solved(sys.argv[1], json.loads(sys.argv[2]))))
    else:
        from firm import run
        from release import in_checkout, in_release

        run(speed, accuracy)
