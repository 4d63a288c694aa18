"""The figures of docs/revision.md. Name parts to run only those."""

from itertools import product

import numpy as np
import pandas as pd
from firm import run

import momentmap as mm

SAMPLES = 500


def shrunk() -> None:
    """A curve of 30 moments, linear in two parameters, whose errors are an AR(1) along it."""
    along = np.linspace(0, 1, 30)
    names = [f"m_{place}" for place in range(len(along))]
    model = mm.Model(
        lambda theta, seed: dict(zip(names, theta["level"] + theta["swing"] * np.sin(6 * along), strict=True)),
        {"level": (-9, 9), "swing": (-9, 9)},
    )
    draws, rng = mm.simulate(model, 40), np.random.default_rng(2)
    for correlation, clusters in product((0.6, 0.95), (20, 40, 100)):
        lags = np.abs(np.subtract.outer(range(len(along)), range(len(along))))
        root = np.linalg.cholesky(correlation**lags) * (1 + 2 * along)[:, None]
        trials = []
        for _ in range(SAMPLES):
            rows = pd.DataFrame(rng.normal(size=(clusters, len(along))) @ root.T, columns=names)
            targets = mm.Targets.of(rows.mean().to_dict(), covariance=rows.cov() / clusters, clusters=clusters)
            for weights in ("shrunk", "diagonal", "optimal")[: 2 + (clusters > len(along))]:
                result = mm.estimate(draws, targets, surrogate=mm.Local(order=1), weights=weights)
                error = result.parameters["swing"]
                trials.append((weights, error**2, abs(error) < result.margins["swing"]))
        means = pd.DataFrame(trials, columns=["weights", "error", "covered"]).groupby("weights").mean()
        print(f"Correlation {correlation}, {clusters} clusters:\n{means.assign(error=means['error'] ** 0.5).round(3)}")


if __name__ == "__main__":
    run(shrunk)
