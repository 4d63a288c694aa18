"""What only a bound stops, or a rival optimum contests, is neither robust nor a closed interval."""

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.report.records import record_of
from momentmap.report.verdicts import verdicts
from tests.support import draws_of, exactly, warned

X = np.repeat([1.0, 2, 5, 10, 20], 6)
DATA = pd.DataFrame({"x": X, "y": 3 * X / (40 + X) + 0.15 * np.random.default_rng(3).normal(size=30)})


def words(estimate, study):
    return {name: each.word for name, each in verdicts(record_of(estimate), {"study": record_of(study)}).items()}


def saturating(theta, panel):
    return -(((panel["y"] - theta["ceiling"] * panel["x"] / (theta["half"] + panel["x"])) / 0.15) ** 2) / 2


def test_an_end_that_moves_with_another_parameters_bound_is_open_and_one_that_does_not_is_closed():
    models = [mm.Likelihood(saturating, {"ceiling": (0, 1000), "half": (0.001, limit)}) for limit in (15, 300, 1000)]
    studies = [mm.profile(mm.estimate(model, DATA, errors="hessian"), quantities=["ceiling"]) for model in models]
    ends = pd.concat([study.details["intervals"] for study in studies])
    assert (np.diff(ends["upper_95"]) > 1).all()
    assert np.ptp(ends["lower_95"].iloc[1:]) < 0.01
    assert list(ends["open"]) == ["above"] * 3
    assert "A bound of half holds it back" in studies[1].summary()


def test_on_simulated_moments_too_but_not_for_a_parameter_that_the_bound_does_not_touch():
    draws = draws_of(lambda t: {"sum": t["a"] + t["b"], "b": t["b"], "c": t["c"]}, a=(0, 9), b=(0, 1), c=(0, 9))
    for b in (0.9, 1.1):
        targets = mm.Targets.of({"sum": 4, "b": b, "c": 4}, std_errors={"sum": 0.05, "b": 0.2, "c": 0.1})
        assert list(mm.profile(exactly(draws, targets)).details["intervals"]["open"]) == ["below", "above", ""]


def test_a_row_that_a_bound_holds_back_leaves_all_that_it_would_move_inconclusive():
    def moments(theta):
        a, b, c = theta.values()
        return {"m1": a, "m2": b - a, "m3": a + 2 * c, "m4": c}

    errors = {"m1": 0.005, "m2": 0.005, "m3": 0.005, "m4": 0.0001}
    targets = mm.Targets.of({"m1": 0.98, "m2": 0, "m3": 2.6, "m4": 0.5}, std_errors=errors)
    found = {}
    for upper in (1, 2):
        baseline = exactly(draws_of(moments, a=(0, upper), b=(0, 2), c=(0, 1)), targets.targeting(["m1", "m2", "m4"]))
        found[upper] = baseline, mm.add_one(baseline)
    assert words(*found[1]) == {"a": "Inconclusive", "b": "Inconclusive", "c": "Robust"}
    assert words(*found[2]) == {"a": "Moved", "b": "Moved", "c": "Robust"}
    held, free = (found[upper][1].table.iloc[0] for upper in (1, 2))
    assert held["b"] + held["b_held_back"] == pytest.approx(free["b"])


def test_a_split_of_a_likelihood_that_a_bound_holds_back_is_inconclusive():
    noise = 0.01 * np.random.default_rng(0).normal(size=300)
    frame = pd.DataFrame({"y": np.repeat([0.9, 1.5], [260, 40]) + noise})
    baseline = mm.estimate(mm.Likelihood(lambda t, p: -((p["y"] - t["mean"]) ** 2), {"mean": (0, 1)}), frame)
    study = mm.splits(baseline, {"last": frame.tail(40)})
    assert study.table.loc[0, "mean_held_back"] == pytest.approx(0.5, abs=0.01)
    assert words(baseline, study) == {"mean": "Inconclusive"}


def test_an_estimate_with_a_rival_optimum_is_not_robust_on_any_estimator():
    bounds, frame = (
        {"a": (-2, 2.5), "b": (-2, 2)},
        pd.DataFrame(1 + 0.1 * np.random.default_rng(0).normal(size=(200, 2)), columns=["y", "z"]),
    )

    def gaps(theta, panel):
        return {"y": panel["y"] - theta["a"] ** 2, "z": panel["z"] - theta["b"]}

    likelihood = mm.Likelihood(lambda *given: -50 * sum(gap**2 for gap in gaps(*given).values()), bounds)
    for model in (likelihood, mm.Conditions(gaps, bounds)):
        baseline = mm.estimate(model, frame, starts=6)
        assert warned(baseline, "A rival optimum fits about as well")
        assert words(baseline, mm.splits(baseline, {"first": frame.head(100)})) == {"a": "Inconclusive", "b": "Robust"}
    draws = draws_of(lambda t: {"y": t["a"] ** 2, "z": t["b"], "again": t["b"]}, **bounds)
    targets = mm.Targets.of({"y": 1, "z": 1, "again": 1}, std_errors={"y": 0.01, "z": 0.01, "again": 0.01})
    baseline = mm.estimate(draws, targets.targeting(["y", "z"]), surrogate=mm.Local(2))
    found = words(baseline, mm.add_one(baseline))
    assert (found["a"] != "Robust", found["b"]) == (True, "Robust")


@pytest.mark.parametrize("total", [0.7, 0.85], ids=["binding", "binding at an end"])
def test_a_profile_follows_a_constraint_as_a_search_over_a_grid_does(total):
    means = np.array([0.46, 0.31])
    frame = pd.DataFrame(np.tile([[1, 1], [-1, -1], [1, -1], [-1, 1]], (50, 1)) + means, columns=["y", "z"])

    def log_density(theta, panel):
        assert theta["a"] + theta["b"] <= total
        return -((panel["y"] - theta["a"]) ** 2 + (panel["z"] - theta["b"]) ** 2) / 2

    model = mm.Likelihood(log_density, {"a": (0, 1), "b": (0, 1)}, constraints=[f"a + b <= {total}"])
    [row] = mm.profile(mm.estimate(model, frame, errors="hessian"), quantities=["a"]).details["intervals"].itertuples()
    grid = np.linspace(0, total, 10_001)
    objective = 200 * ((grid - means[0]) ** 2 + (np.minimum(means[1], total - grid) - means[1]) ** 2)
    assert (row.lower_95, row.upper_95) == pytest.approx(grid[objective < objective.min() + 3.8415][[0, -1]], abs=1e-3)
    assert row.trusted
