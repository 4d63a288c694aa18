"""What 1, 10, 100 and 1,024 estimates cost on the firm model, from nothing, beside optimisers on the true model.

The estimates are random subsets of its further moments. The peers pay in full for each, so they run on a sample:
`python benchmarks/break_even.py ROWS`, by default 6. That takes some minutes.
"""

import logging
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from exact import Objective, scipy_minimum
from firm import CACHE, MODEL, TARGETS, timed

import momentmap as mm
from momentmap.solving import Solver, session
from momentmap.studies import runner
from momentmap.studies.options import estimator_for
from momentmap.studies.rows import Case, tabulated

COUNTS = (1, 10, 100, 1_024)
CACHED, MIDDLE = replace(MODEL, cache=CACHE), np.full(len(MODEL.space), 0.5)
FURTHER = [name for name in TARGETS.names if name not in TARGETS.targeted]
EVERY = [[*TARGETS.targeted, *compress(FURTHER, flags[::-1])] for flags in product((0, 1), repeat=len(FURTHER))]
SETS = [TARGETS.targeting(EVERY[row]) for row in np.random.default_rng(2).permutation(len(EVERY))]


class Run(NamedTuple):
    """`seconds` are those outside the model. `points` are for the first sets, and `sets` is what the cost covers."""

    points: list[np.ndarray]
    solves: int
    seconds: float
    sets: int


def ours(count: int) -> Run:
    """One estimate is made alone. More are the rows of a study, after the baseline."""

    def estimated() -> tuple[np.ndarray, int]:
        first = mm.estimate(CACHED, SETS[0] if count == 1 else TARGETS)
        if count == 1:
            return first.point[None], len(first.surrogate.draws)
        estimator = estimator_for(first, {})
        problems = [estimator.moments().matching(targets.targeted) for targets in SETS[:count]]
        study = runner.run(
            tabulated("sets", estimator, [Case({"set": row}, each) for row, each in enumerate(problems)])
        )
        theta = study.table[list(MODEL.parameters)].to_numpy()
        return MODEL.space.to_unit(theta), len(first.surrogate.draws) + study.model_solves

    (points, solves), seconds = timed(estimated)
    return Run(list(points), solves, seconds, count)


def peer(search: Callable[[mm.Targets], tuple[np.ndarray, int]], rows: int) -> Run:
    found, seconds = timed(lambda: [search(targets) for targets in SETS[:rows]])
    return Run([point for point, _ in found], sum(solves for _, solves in found), seconds, rows)


def scipy_from(start: np.ndarray) -> Callable[[mm.Targets], tuple[np.ndarray, int]]:
    return lambda targets: scipy_minimum(CACHED, targets, start)[:3:2]


def dfols(targets: mm.Targets) -> tuple[np.ndarray, int]:
    import dfols

    objective = Objective(CACHED, targets)
    return dfols.solve(objective, MIDDLE, bounds=(0 * MIDDLE, 2 * MIDDLE), rhoend=1e-4).x, objective.solves


def tranquilo(targets: mm.Targets) -> tuple[np.ndarray, int]:
    """Called directly: optimagic 0.5 passes it an argument that it does not take."""
    with warnings.catch_warnings(action="ignore"):
        from tranquilo.tranquilo import _tranquilo

        objective = Objective(CACHED, targets)
        box = {"lower_bounds": 0 * MIDDLE, "upper_bounds": 2 * MIDDLE}
        found = _tranquilo(functype="least_squares", fun=lambda point: objective(point), x=MIDDLE, **box)
    return found["solution_x"], objective.solves


def compared(runs: dict[str, Run], rows: int) -> None:
    """A method misses if it ends over one standard error from the lowest minimum that SciPy finds from any method's."""
    missed = {name: [] for name in runs}
    for row, targets in enumerate(SETS[:rows]):
        ends = {name: run.points[row] for name, run in runs.items() if row < len(run.points)}
        objective = Objective(CACHED, targets)
        best = scipy_minimum(CACHED, targets, min(ends.values(), key=lambda point: np.sum(objective(point) ** 2)))
        for name, point in ends.items():
            missed[name].append(np.max(np.abs(point - best.point) / best.std_errors) > 1)
    each = Solver(CACHED).seconds_per_solve
    print(f"A solve takes {1e3 * each:.0f} ms of CPU time.")
    for name, run in runs.items():
        shares = [1] if name.startswith("momentmap") else [count / run.sets for count in COUNTS]
        costs = (
            f"{share * run.solves:,.0f} solves, {share * (run.seconds + each * run.solves):,.0f} s" for share in shares
        )
        print(f"{name:26} missed {sum(missed[name])} of {len(missed[name])};", "; ".join(costs))


def main(rows: int = 6) -> None:
    baseline = scipy_minimum(CACHED, TARGETS, MIDDLE)
    print(f"SciPy finds the baseline from the middle of the box in {baseline.solves} solves.")
    runs = {f"momentmap, {count:,}": ours(count) for count in COUNTS}
    runs["SciPy, cold"] = peer(scipy_from(MIDDLE), rows)
    runs["SciPy, from the baseline"] = peer(scipy_from(baseline.point), rows)
    runs["DFO-LS"] = peer(dfols, rows)
    runs["tranquilo"] = peer(tranquilo, rows)
    compared(runs, rows)


if __name__ == "__main__":
    logging.getLogger("momentmap").setLevel(logging.ERROR)
    with session():
        main(*map(int, sys.argv[1:]))
