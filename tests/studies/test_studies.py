from functools import partial

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.execution import parallel
from momentmap.moments import Mean, Panel, Recipe
from tests.support import BOUNDS, CURVED, LINEAR, MOMENTS, SLOPES, TRUTH, linear, targets_at, vector


@pytest.fixture(scope="module")
def baseline(linear_draws):
    return mm.estimate(linear_draws, targets_at(LINEAR).targeting(MOMENTS[:3]))


def assert_all_true(study):
    np.testing.assert_allclose(study.table[list(BOUNDS)], np.tile(vector(TRUTH), (len(study.table), 1)), atol=1e-8)


def test_on_a_linear_model_the_identification_curve_is_the_sensitivity_line(baseline):
    study = mm.identification(baseline, {"m1": (3.7, 4.0), "m3": (4.0, 4.3)}, points=5)
    for name in study.estimated:
        np.testing.assert_allclose(study.table[name], study.table[f"{name}_linear"], atol=1e-8)
    statics = study.details["statics"].query("parameter == 'c' and moment == 'm3'")
    assert np.polyfit(statics["parameter_value"], statics["moment_value"], 1)[0] == pytest.approx(SLOPES[2, 2])
    assert set(mm.identification(baseline, points=2).table["moment"]) == set(MOMENTS[:3])


@pytest.mark.parametrize(("study", "rows"), [(mm.subsets, 4), (mm.add_one, 2), (mm.leave_one_out, 5)])
def test_every_set_of_moments_gives_the_same_estimate_at_an_exact_target(study, rows, baseline):
    result = study(baseline)
    assert len(result.table) == rows
    assert_all_true(result)
    assert not result.details["moves"]["moved"].any()


def test_misspecification_at_zero_returns_the_baseline(baseline):
    alternatives = {shift: mm.Model(partial(linear, shift=shift), BOUNDS, outcomes=["welfare"]) for shift in (0.0, 0.3)}
    study = mm.misspecification(baseline, alternatives, label="shift")
    bias = np.linalg.solve(SLOPES[:3], [0.3, 0, 0])
    np.testing.assert_allclose(study.table[list(BOUNDS)], [vector(TRUTH), vector(TRUTH) + bias], atol=1e-8)
    np.testing.assert_allclose(study.table["welfare_true"], baseline.outcomes["welfare"])
    assert "a moves in 1 of 2 rows, most by shift = 0.3" in study.summary()


def test_subsets_name_the_moment_that_is_responsible(linear_draws):
    targets = targets_at(LINEAR, gaps=np.array([0, 0, 0, 0.8, 0])).targeting(MOMENTS[:3])
    study = mm.subsets(mm.estimate(linear_draws, targets))
    assert study.details["effects"].query("parameter == 'c' and group == 'm4'")["share"].item() > 0.8
    assert study.details["moves"].set_index("parameter").loc["c", "cause"].startswith("targeting m4")


def test_groups_replace_and_exclude(baseline):
    groups = {
        "x": mm.Group(["m4"], replaces=["M1"]),
        "y": mm.Group(["m5"], replaces=["m1"]),
        "z": mm.Group(["m5"], excludes=["y"]),
    }
    study = mm.subsets(baseline, groups)
    assert sorted(study.table["added"]) == ["", "x", "x + z", "y", "z"]
    expected = mm.estimate(baseline.problem.training, targets_at(LINEAR).targeting(["m2", "m3", "m4"]))
    assert study.table.set_index("added").loc["x", "a_std_error"] == pytest.approx(expected.std_errors["a"])


def test_a_weakly_identified_subset_is_marked():
    model = mm.Model(lambda theta, seed: linear(theta, seed) | {"m4": 0.01 * theta["a"]}, BOUNDS)
    baseline = mm.estimate(mm.simulate(model, 200), targets_at(model).targeting(MOMENTS[:3]))
    assert list(mm.subsets(baseline, {"weak": mm.Group(["m4"], replaces=["m1"])}).table["identified"]) == [True, False]


def test_one_failed_row_does_not_lose_the_others(baseline):
    samples = {"good": targets_at(LINEAR), "short": mm.Targets.of({"m1": 1.0}), "far": targets_at(LINEAR, gaps=50.0)}
    study = mm.splits(baseline, samples)
    assert study.table.loc[0, "a"] == pytest.approx(TRUTH["a"])
    assert "m2" in study.table.loc[1, "error"]
    assert list(study.table["trusted"]) == [True, False, False]
    assert "1 of 3 rows failed" in study.summary()


def test_rows_can_be_refined(curved_draws):
    start = mm.estimate(curved_draws, targets_at(CURVED).targeting(MOMENTS[:3]), surrogate=mm.Paper(1, 0))
    table = mm.subsets(start, refine=2, model=CURVED).table
    assert list(table["method"]).count("refined") == 2
    assert list((table[list(BOUNDS)] - vector(TRUTH)).abs().max(axis=1) < 2e-3) == list(table["method"] == "refined")
    assert (mm.add_one(start, refine="untrusted", model=CURVED).table["method"] == "refined").all()


def test_workers_do_not_change_a_study(baseline, monkeypatch):
    alone = mm.bootstrap(baseline, rounds=20, workers=1).table
    monkeypatch.setattr(parallel, "WORTH_WORKERS", 0.0)
    pd.testing.assert_frame_equal(mm.bootstrap(baseline, rounds=20, workers=2).table, alone)


@pytest.fixture(scope="module")
def drifting():
    """A mean that rises by .1 a year, with its panel, recipe and estimate."""
    noise = np.random.default_rng(0).normal(0, 0.1, (200, 12))
    panel, recipe = Panel.balanced({"x": noise + 0.1 * np.arange(12)}), Recipe({"mean": Mean("x")})
    draws = mm.simulate(mm.Model(lambda theta, seed: {"mean": theta["level"]}, {"level": (-1, 2)}), 50)
    return panel, recipe, mm.estimate(draws, recipe.targets(panel))


def test_rolling_windows_follow_a_drift_with_their_own_errors(drifting):
    panel, recipe, start = drifting
    table = mm.splits(start, mm.rolling_windows(panel, before=1, after=1), recipe).table
    assert list(table["sample"]) == [str(year) for year in range(1, 11)]
    np.testing.assert_allclose(table["level"], 0.1 * np.arange(1, 11), atol=0.015)
    np.testing.assert_allclose(table["level_std_error"], 0.1 / np.sqrt(600), rtol=0.2)


@pytest.mark.parametrize("resample", [False, True])
def test_the_bootstrap_agrees_with_the_formula(drifting, resample):
    panel, recipe, start = drifting
    [row] = mm.bootstrap(start, recipe.resampled(panel, 200) if resample else None).details["intervals"].itertuples()
    assert row.bootstrap_std_error == pytest.approx(row.std_error, rel=0.15)
    assert row.lower_95 < row.estimate < row.upper_95


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda start: mm.subsets(start, {f"g{number}": ["m4"] for number in range(40)}), "limit is 65,536"),
        (lambda start: mm.add_one(start, {"g": ["m44"]}), "did you mean 'm4'"),
        (lambda start: mm.add_one(start, refine="all"), "true solves"),
        (lambda start: mm.add_one(start, refin="all"), "did you mean 'refine'"),
        (lambda start: mm.add_one(start, {}), "no moment to add"),
        (lambda start: mm.leave_one_out(start, {}), "no moment to spare"),
        (lambda start: mm.bootstrap(start, rounds=10**9), "100,000"),
        (lambda start: mm.add_one(start.problem.training), "starts from an estimate"),
    ],
)
def test_a_mistake_is_named(run, message, baseline):
    with pytest.raises(mm.MomentmapError, match=message):
        run(baseline)


def test_a_parameter_far_from_zero_moves_by_a_share_of_its_range():
    model = mm.Model(lambda theta, seed: {"m": theta["patience"]}, {"patience": (0.9, 1.0)})
    samples = {str(value): mm.Targets.of({"m": value}, std_errors={"m": 1e-4}) for value in (0.95, 0.955, 0.98)}
    study = mm.splits(mm.estimate(mm.simulate(model, 60), samples["0.95"]), samples)
    assert study.details["moves"][["moved", "cause"]].values.tolist() == [[1, "the sample 0.98"]]
