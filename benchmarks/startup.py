"""Elapsed time of the commands in a new process, beside that of importing their libraries."""

import os
import subprocess
import sys
import time
from statistics import median
from tempfile import TemporaryDirectory

from firm import run, timed, training

import momentmap as mm


def seconds(*arguments: str, repeats: int = 5, **environment: str) -> float:
    def launch() -> None:
        subprocess.run([sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True)

    return median(timed(launch, time.perf_counter)[1] for _ in range(repeats))


def commands() -> None:
    """Without tracking, on 1,000 stored draws. The estimate finds its map in the cache."""
    with TemporaryDirectory() as folder:
        mm.save_draws(training(1_000), f"{folder}/training.parquet")
        quiet = "tracking.enabled=false", f"out={folder}/out", f"cache={folder}/cache"
        estimate = "estimate", "estimator=surrogate", f"training.path={folder}/training.parquet", *quiet
        times = {
            "--help": seconds("-m", "momentmap", "--help"),
            "estimate": seconds("-m", "momentmap", *estimate),
            "solve, first": seconds("-m", "momentmap", "solve", *quiet, repeats=1, NUMBA_CACHE_DIR=folder),
            "solve, later": seconds("-m", "momentmap", "solve", *quiet, NUMBA_CACHE_DIR=folder),
            "the imports": seconds("-c", "import hydra, numba, pandas, pyarrow.parquet, scipy.linalg"),
        }
    print(*(f"{name:14} {value:.2f} s" for name, value in times.items()), sep="\n")


if __name__ == "__main__":
    run(commands)
