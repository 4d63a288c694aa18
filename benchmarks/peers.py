"""Exact SMM on the firm model's seven core moments: true solves and CPU time, beside TikTak and estimagic."""

import warnings

import numpy as np
import pandas as pd
from firm import MODEL, TARGETS, run, timed, training

import momentmap as mm

SIZE = 1_000
CORE = list(TARGETS.targeted)


def estimagic() -> None:
    """Its least squares with multistart pays in full for each estimate. We pay for the training set once."""
    with warnings.catch_warnings(action="ignore"):
        import optimagic as om
        from estimagic import estimate_msm

    MODEL.attempt(MODEL.space.from_unit(np.full(len(MODEL.space), 0.5)))  # compiles
    draws, simulating = timed(lambda: mm.simulate(MODEL, SIZE, workers=1))
    ours, seconds = timed(lambda: mm.refine(mm.estimate(draws, TARGETS), MODEL, workers=1))
    solves = ours.model_solves + ours.derivative_solves
    print(
        f"momentmap, first    {SIZE + solves:6,} solves {simulating + seconds:6.1f} s, objective {ours.objective:.1g}"
    )
    print(f"momentmap, further  {solves:6,} solves {seconds:6.1f} s")

    calls = []

    def simulated(point: np.ndarray) -> np.ndarray:
        calls.append(point)
        moments = MODEL.attempt(MODEL.space.from_unit(point)).values
        return np.array([moments.get(name, 10.0) for name in CORE])

    count = len(MODEL.space)
    problem = simulated, np.array(TARGETS.values[:count]), np.array(TARGETS.covariance[:count, :count])
    options = {"algorithm": "scipy_ls_trf", "multistart": om.MultistartOptions(seed=0)}
    box = om.Bounds(np.zeros(count), np.ones(count))
    peer, peer_seconds = timed(
        lambda: estimate_msm(*problem, np.full(count, 0.5), options, bounds=box, weights="optimal")
    )
    gaps = (MODEL.space.from_unit(peer.params) - list(ours.parameters.values())) / list(ours.std_errors.values())[
        :count
    ]
    print(f"estimagic, each     {len(calls):6,} solves {peer_seconds:6.1f} s, {peer_seconds / seconds:.0f} times ours")
    print(f"the estimates differ by at most {np.abs(gaps).max():.2f} standard errors")


def tiktak() -> None:
    """Both start from the default training set, and solve at the default precision."""
    start = mm.estimate(training(5_000), TARGETS)
    refined, searched = mm.refine(start, MODEL), mm.tiktak(start, MODEL)
    gaps = (pd.Series(refined.parameters) - pd.Series(searched.parameters)).abs() / pd.Series(refined.std_errors)
    print(refined.headline(), searched.headline(), f"they differ by at most {gaps.max():.3f} standard errors", sep="\n")


if __name__ == "__main__":
    run(estimagic, tiktak)
