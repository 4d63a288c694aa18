"""The figures of docs/revision.md. Name parts to run only those."""

from itertools import product

import numpy as np
import pandas as pd
from firm import run

import momentmap as mm
from momentmap.moments import Panel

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


def _curved(theta: dict[str, float], seed: int) -> dict[str, float]:
    a, b, c = theta["a"], theta["b"], theta["c"]
    values = [np.exp(a) + 0.2 * b, np.sin(b) + 0.3 * a, np.log(c) + 0.1 * a * b, a * c / (1 + a), np.hypot(b + 2, c)]
    return {f"m{place}": value for place, value in enumerate(values)} | {"welfare": a * np.sqrt(c)}


def coverage() -> None:
    """How often 95% intervals hold the truth, and the J test rejects, when each sample has its own outside value."""
    truth, error, rng = {"a": 0.8, "b": 0.2, "c": 2.5}, 0.1, np.random.default_rng(0)
    model = mm.Model(_curved, {"a": (0, 2), "b": (-1, 1), "c": (1, 5)}, outcomes=["welfare"])
    draws, moments = mm.simulate(model, 400), model.moments(truth)
    learned, true = mm.Emulator().learn(draws), truth | {"welfare": moments.pop("welfare")}

    def gaps(theta: dict[str, float], panel: Panel) -> dict[str, np.ndarray]:
        return {name: panel[name] - value for name, value in _curved(theta, 0).items() if name in moments}

    def density(theta: dict[str, float], panel: Panel) -> np.ndarray:
        return -sum(gap**2 for gap in gaps(theta, panel).values()) / (2 * 0.4**2)

    declared = {"parameters": model.parameters, "outcomes": lambda theta, _: {"welfare": _curved(theta, 0)["welfare"]}}
    direct = {"GMM": mm.Conditions(gaps, **declared), "likelihood": mm.Likelihood(density, **declared)}
    trials = []
    for _ in range(SAMPLES):
        rows = pd.DataFrame(rng.normal(list(moments.values()), 0.4, (400, len(moments))), columns=list(moments))
        targets, value = mm.Targets.of(rows.mean().to_dict(), covariance=rows.cov() / len(rows)), rng.normal(2.5, error)
        for how, held in (("calibrated", {"c": (value, error)}), ("fixed", {"c": value})):
            results = {"SMM": mm.estimate(draws, targets, surrogate=learned, **{how: held})}
            results |= {name: mm.estimate(each, rows, **{how: held}) for name, each in direct.items()}
            for estimator, result in results.items():
                found = result.parameters | result.outcomes
                row = {name: abs(found[name] - true[name]) < margin for name, margin in result.margins.items()}
                rejects = np.nan if result.gaps is None else float(mm.j_test(result).p_value < 0.05)
                trials.append({"how": how, "estimator": estimator, **row, "J rejects": rejects})
    print(pd.DataFrame(trials).groupby(["how", "estimator"]).mean().round(3))


if __name__ == "__main__":
    run(shrunk, coverage)
