"""What the benchmarks of the firm model share. They keep their draws in the commands' cache."""

import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar

import momentmap as mm
from momentmap.cli.progress import Bar
from momentmap.models.firm import PUBLISHED, firm_model

Outcome = TypeVar("Outcome")

MODEL, TARGETS = firm_model(), PUBLISHED.targets
CACHE = Path(__file__).parents[1] / "outputs" / "cache"
# Exact SMM on the seven core moments, by a finely converged solver other than ours.
REFERENCE = dict(zip(MODEL.parameters, (0.698, 1.048, 0.0466, 0.1095, 0.0369, 0.801, 0.0650), strict=True))


@cache
def training(size: int = 50_000) -> mm.Draws:
    return mm.simulate(MODEL, size, cache=CACHE, progress=Bar("Training set"))


@cache
def validation() -> mm.Draws:
    return mm.simulate_validation(MODEL, 1_000, cache=CACHE, progress=Bar("Validation set"))


def timed(work: Callable[[], Outcome], clock: Callable[[], float] = time.process_time) -> tuple[Outcome, float]:
    started = clock()
    return work(), clock() - started


def run(*parts: Callable[[], None]) -> None:
    """The parts named on the command line, or all of them."""
    from threadpoolctl import threadpool_limits

    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{part.__name__}: {part.__doc__}", flush=True)
            with threadpool_limits(1):
                part()
