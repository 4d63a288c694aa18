import numpy as np
import pytest

import momentmap as mm
from tests.support import BOUNDS, CURVED, LINEAR, MOMENTS, SLOPES, TRUTH, curved, linear, targets_at


@pytest.fixture(scope="module")
def baseline(linear_draws):
    return mm.estimate(linear_draws, targets_at(LINEAR).targeting(MOMENTS[:3]))


@pytest.mark.parametrize("model", [LINEAR, None])
def test_the_curve_and_its_errors_have_their_closed_form(baseline, model):
    table = mm.counterfactual(baseline, "a", points=5, model=model).table
    np.testing.assert_allclose(table["a"], [0, 0.5, 1, 1.5, 2])
    np.testing.assert_allclose(table["welfare"], 2 * table["a"] - TRUTH["c"], atol=1e-6)
    np.testing.assert_allclose(table["welfare_std_error"], baseline.std_errors["c"], rtol=1e-5)


def test_a_parameter_that_moves_along_passes_on_the_errors_of_its_formula(baseline):
    table = mm.counterfactual(baseline, "a", (1, 3), points=3, along={"c": "c + new - a"}, model=LINEAR).table
    np.testing.assert_allclose(table["c"], TRUTH["c"] + table["a"] - TRUTH["a"])
    covariance = baseline.covariance
    variance = covariance["c"]["c"] + covariance["a"]["a"] - 2 * covariance["a"]["c"]
    np.testing.assert_allclose(table["welfare_std_error"], np.sqrt(variance), rtol=1e-5)


def test_the_surrogate_follows_the_true_model_far_from_the_estimate(curved_draws):
    start = mm.estimate(curved_draws, targets_at(CURVED))
    fitted, solved = (mm.counterfactual(start, "c", points=4, model=model).table for model in (None, CURVED))
    np.testing.assert_allclose(fitted["welfare"], solved["welfare"], rtol=2e-3)
    np.testing.assert_allclose(fitted["welfare_std_error"], solved["welfare_std_error"], rtol=0.02)


def test_a_value_without_a_solution_loses_only_its_row(baseline):
    def fragile(theta, seed):
        return None if theta["a"] > 1.8 else curved(theta, seed)

    table = mm.counterfactual(baseline, "a", points=3, model=mm.Model(fragile, BOUNDS), workers=1).table
    assert list(table["welfare"].isna()) == [False, False, True]
    assert "no solution" in table["error"][2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": "d"}, "'d'"),
        ({"parameter": "a", "points": 2.5}, "whole number"),
        ({"parameter": "a", "model": linear}, "Give the Model"),
        ({"parameter": "a", "span": (3, 4)}, "outside the training set"),
        ({"parameter": "a", "span": (1, 0)}, "lower one first"),
        ({"parameter": "a", "along": {"b": "old + 1"}}, "'old'"),
        ({"parameter": "a", "along": {"a": "new"}}, "takes no formula"),
        ({"parameter": "a", "quantities": ["utility"]}, "'utility'"),
    ],
)
def test_a_mistake_is_named(baseline, arguments, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.counterfactual(baseline, **arguments)


def test_across_economies_the_regression_finds_the_bias_that_each_departure_causes(baseline, tmp_path):
    box = {"a": (0.8, 1.2), "b": (-0.2, 0.2), "c": (3.0, 4.0), "shift": (0.0, 0.2), "idle": (-1.0, 1.0)}
    wider = mm.Model(lambda theta, seed: linear(theta, seed, theta["shift"]), box, outcomes=["welfare"])
    economies = mm.simulate(wider, 12, workers=1)
    sets = {"exposed": MOMENTS[:3], "safe": MOMENTS[1:4]}
    study = mm.misspecification(baseline, economies, targets=sets, workers=1)
    fits, rows = study.details["regression"].set_index("targets"), study.table
    bias = np.array([2, 0, -1]) @ np.linalg.inv(SLOPES[:3])[:, 0]  # of welfare, for each unit of shift
    assert fits["shift"]["exposed"] == pytest.approx(bias * rows["shift"].max() / abs(rows["welfare_true"].mean()))
    assert fits["r_squared"]["exposed"] == pytest.approx(1)
    np.testing.assert_allclose([fits["shift"]["safe"], *fits["idle"], *fits["constant"]], 0, atol=1e-6)
    assert study.details["errors"].set_index("targets")["rmse"]["safe"] < 1e-6

    page = mm.write_report([baseline, study, mm.counterfactual(baseline, "b", points=3)], tmp_path)
    assert "The largest effect is that of shift" in page.read_text(encoding="utf-8")
    assert {"misspecification", "counterfactual"} <= {file.stem for file in (tmp_path / "figures").iterdir()}
    with pytest.raises(mm.MomentmapError, match="only 2 targeted"):
        mm.misspecification(baseline, economies, targets={"few": MOMENTS[:2]})


def test_an_economy_out_of_the_surrogates_reach_gets_the_true_outcome_at_its_estimate(curved_draws):
    start = mm.estimate(curved_draws, targets_at(CURVED), surrogate=mm.Local(1), fixed={"b": TRUTH["b"]})
    economies = mm.simulate(mm.Model(curved, BOUNDS | {"a": (3.0, 4.0)}, outcomes=["welfare"]), 3, workers=1)
    rows = mm.misspecification(start, economies, model=CURVED, workers=1).table
    assert not rows["trusted"].any()
    np.testing.assert_allclose(rows["welfare"], rows["a"] * np.sqrt(rows["c"]), rtol=1e-12)


def test_economies_take_targets_and_quantities_as_the_other_studies_do(baseline):
    economies = mm.simulate(LINEAR, 3, seed=1, workers=1)
    study = mm.misspecification(baseline, economies, targets={"all": "m*"}, quantities="c", workers=1)
    assert study.details["errors"][["quantity", "targets", "rows"]].to_numpy().tolist() == [["c", "all", 3]]
    with pytest.raises(mm.MomentmapError, match="each set of targets a name"):
        mm.misspecification(baseline, economies, targets=MOMENTS)


@pytest.mark.parametrize("alternatives", [LINEAR, [LINEAR], {"function": linear}])
def test_alternatives_in_another_form_are_told_the_right_one(baseline, alternatives):
    with pytest.raises(mm.MomentmapError, match="by name, each a Model"):
        mm.misspecification(baseline, alternatives)
