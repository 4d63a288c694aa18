"""The figures of docs/revision.md. Name parts to run only those."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd
from firm import MODEL, TARGETS, run

import momentmap as mm
from momentmap.models.firm import firm_model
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


@dataclass(frozen=True)
class _Tally:
    """Counts every call of a model in any process, the spot checks too."""

    file: Path = field(default_factory=lambda: Path(mkdtemp(), "solves.log"))

    def of(self, model: mm.Model) -> mm.Model:
        return replace(model, function=partial(self._noted, model.function))

    def taken(self) -> int:
        count = self.file.stat().st_size
        self.file.write_text("")
        return count

    def _noted(self, function: Callable[..., Any], theta: dict[str, float], seed: int) -> Any:
        with self.file.open("a") as log:
            log.write("x")
        return function(theta, seed)


def _pledging(theta: dict[str, float], seed: int) -> Panel:
    """The firm, with a constant as its eighth parameter."""
    own = {name: theta[name] for name in MODEL.parameters}
    return firm_model(cash_flow_pledge=theta["pledge"]).function(own, seed)


FREED = replace(MODEL, function=_pledging, parameters={**MODEL.parameters, "pledge": (0.0, 2.0)})


def _apart(values: Any, exact: mm.Estimate) -> float:
    return max(abs(values[name] - exact.parameters[name]) / exact.std_errors[name] for name in exact.bounds)


def kept() -> None:
    """The firm's solves after a revision."""
    tally, (low, high) = _Tally(), MODEL.parameters["adjustment_cost"]
    model = tally.of(MODEL)
    wider = replace(model, parameters={**model.parameters, "adjustment_cost": (low, high + (high - low) / 4)})
    first = mm.simulate(model, 100, workers=1)
    tally.taken()
    added = mm.simulate(wider, 125, include=first, workers=1).to_frame()["adjustment_cost"] > high
    print(f"100 draws to 125 in a wider box: {tally.taken()} solves, {added.sum()} in the new part")
    baseline = mm.estimate(model, TARGETS, workers=1)
    print(f"An estimate from nothing: {tally.taken()} solves")
    nested = {"nested_at": {"pledge": 0.0}, "fixed": {"pledge": 0.0}}
    for name, revised, options in (("a wider box", wider, {}), ("a nesting model", tally.of(FREED), nested)):
        again = mm.estimate(revised, TARGETS, include=baseline.problem.training, workers=1, **options)
        errors = max(abs(np.log(again.std_errors[name] / error)) for name, error in baseline.std_errors.items())
        print(
            f"Again in {name}: {tally.taken()} solves, {_apart(again.parameters, baseline):.2g} standard errors away, "
            f"with errors within {errors:.1%}"
        )


def variants() -> None:
    """Five variants of the firm, beside an estimate of each from nothing."""
    tally = _Tally()
    models = {
        "pledge 0.1": firm_model(cash_flow_pledge=0.1),
        "pledge 0.5": firm_model(cash_flow_pledge=0.5),
        "seed 1": replace(MODEL, seed=1),
        "finer grid": firm_model(precision="high"),
        "15 years": firm_model(years=15),
    }
    models = {name: tally.of(model) for name, model in models.items()}
    baseline = mm.estimate(tally.of(MODEL), TARGETS, workers=1)
    tally.taken()
    table = mm.variants(baseline, models, workers=1).table.set_index("variant")
    print(f"The study: {tally.taken()} solves")
    for name, model in models.items():
        alone, row = mm.estimate(model, TARGETS, workers=1), table.loc[name]
        print(
            f"{name}: {tally.taken()} from nothing. The row is {_apart(row, alone):.2g} standard errors from that, "
            f"and {_apart(row, baseline):.2g} from the baseline; trusted: {row['trusted']} and {alone.trusted}"
        )


def sensitivity() -> None:
    """The firm's sensitivity to a calibrated rate of depreciation, beside estimates at 0.062 and 0.068."""
    targets = TARGETS.targeting([name for name in TARGETS.targeted if name != "mean_investment"])
    held = mm.estimate(MODEL, targets, calibrated={"depreciation": (0.065, 0.003)}, workers=1)
    low, high = (mm.estimate(MODEL, targets, fixed={"depreciation": it}, workers=1) for it in (0.062, 0.068))
    ends = [pd.Series(each.parameters | each.outcomes)[list(held.estimated)].to_numpy() for each in (low, high)]
    print(held.calibration.assign(again=(ends[1] - ends[0]) / 0.006).round(3).to_string(index=False))


if __name__ == "__main__":
    run(kept, variants, sensitivity, coverage, shrunk)
