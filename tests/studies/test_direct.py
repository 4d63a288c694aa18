from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import momentmap as mm
from tests.direct.support import (
    GMM,
    LINE,
    NORMAL,
    PANEL,
    TRUTH,
    instruments,
    least_squares,
    normal,
    residual,
    sample,
    with_columns,
)

ONE = {"workers": 1}


def moved(study):
    moves = study.details["moves"]
    return set(moves.loc[moves["moved"] > 0, "parameter"])


def test_splits_are_estimates_on_each_part_and_find_what_differs():
    panel = with_columns(y=PANEL["y"] + 2 * PANEL["half"])
    parts = panel.split("half") | {"tiny": panel.where(np.arange(300) < 2)}
    study = mm.splits(mm.estimate(GMM, panel, conditions=["one", "x"]), parts, **ONE)
    assert study.table.loc[1, "b"] == pytest.approx(least_squares(parts["1"])["b"])
    assert moved(study) == {"a"}
    assert "only 2 observations" in study.table.loc[2, "error"]


def test_a_part_is_known_to_overlap_the_whole():
    baseline = mm.estimate(NORMAL, PANEL, errors="hessian")
    row = mm.splits(baseline, {"most": PANEL.where(PANEL.unit > 2)}, **ONE).table.iloc[0]
    assert row["b_shift_error"] < 0.4 * row["b_std_error"]


@pytest.mark.parametrize(("panel", "parametric"), [(PANEL, False), (PANEL, True), (PANEL.clustered("w"), False)])
def test_each_bootstrap_has_the_spread_that_the_formula_gives(panel, parametric):
    study = mm.bootstrap(mm.estimate(NORMAL, panel), rounds=60, parametric=parametric, **ONE)
    intervals = study.details["intervals"]
    assert_allclose(intervals["bootstrap_std_error"], intervals["std_error"], rtol=0.3)
    assert_allclose(study.table["b_std_error"].median(), study.reference["b_std_error"], rtol=0.2)
    assert list(intervals["p_value"]) == [1 / 61] * 4


def test_leaving_out_and_adding_conditions_name_the_one_that_matters():
    def with_a_wrong_one(theta, panel):
        return instruments(theta, panel) | {"wrong": (residual(theta, panel) - 0.6 * panel["x"]) * panel["z"]}

    model = replace(GMM, function=with_a_wrong_one)
    added = mm.add_one(mm.estimate(model, PANEL, conditions=["one", "x"], weights="one_step"), **ONE)
    assert "adding wrong" in " ".join(added.findings)
    left = mm.leave_one_out(mm.estimate(model, PANEL, weights="one_step"), **ONE).table.set_index("left_out")
    assert left.loc["wrong", "b"] == pytest.approx(mm.estimate(GMM, PANEL, weights="one_step").parameters["b"])


def test_variants_meet_the_same_resamples_so_a_small_sure_shift_is_seen():
    def shifted(by):
        return mm.Procedure(lambda panel: {"a": (line := least_squares(panel))["a"], "b": by * line["b"]}, LINE)

    study = mm.variants(mm.estimate(shifted(1), PANEL, rounds=30, **ONE), {1.15: shifted(1.15)}, label="factor", **ONE)
    assert moved(study) == {"b"}
    assert study.table["b_shift_error"][0] == pytest.approx(0.15 * study.reference["b_std_error"])


def test_a_variant_outside_the_baselines_interval_moves_it_though_the_shift_is_noisy():
    centre = PANEL["x"].mean() - 0.01

    def noisy(panel):
        return (line := least_squares(panel)) | {"b": line["b"] + 50 * (panel["x"].mean() - centre)}

    baseline = mm.estimate(mm.Procedure(least_squares, LINE), PANEL, rounds=20, **ONE)
    study = mm.variants(baseline, {"noisy": mm.Procedure(noisy, LINE)}, **ONE)
    assert study.table["b_shift_error"][0] > 0.5
    assert moved(study) == {"b"}


def test_a_counterfactual_has_the_errors_of_the_other_parameters():
    baseline = mm.estimate(NORMAL, PANEL)
    table = mm.counterfactual(baseline, "sd", (1, 8), points=3, **ONE).table
    assert_allclose(table["signal"], baseline.parameters["b"] / table["sd"])
    assert_allclose(table["signal_std_error"], baseline.std_errors["b"] / table["sd"])
    kept = mm.counterfactual(baseline, "sd", (1, 2), points=2, along={"b": "b * new / sd"}, **ONE).table
    assert_allclose(kept["signal_std_error"], baseline.std_errors["signal"], rtol=1e-6)


def test_monte_carlo_recovers_the_truth_and_sees_another_model():
    tilted = replace(NORMAL, sample=lambda theta, seed: sample(theta | {"b": 1.0}, seed))
    study = mm.monte_carlo(NORMAL, trials=15, known=["a"], alternatives={"tilted": tilted}, **ONE)
    recovery = study.details["recovery"].query("is_true").set_index("parameter")
    assert list(recovery.index) == ["b", "sd", "signal"]
    assert (recovery["bias"].abs() < recovery["median_std_error"]).all()
    rates = study.details["rejections"].set_index(["is_true", "test"])["rejection_rate"]
    assert rates[True, "lr_at_truth"] < 0.3 < 0.9 < rates[False, "lr_at_truth"]
    with pytest.raises(mm.MomentmapError, match="same estimate"):
        mm.monte_carlo(
            mm.Likelihood(normal, NORMAL.parameters), TRUTH, sample=lambda theta, seed: PANEL, trials=3, **ONE
        )


@pytest.mark.parametrize("name", ["identification", "subsets", "add_one", "leave_one_out"])
def test_a_study_that_makes_no_sense_is_refused_by_name(name):
    with pytest.raises(mm.MomentmapError, match=f"The study {name} .* by likelihood"):
        getattr(mm, name)(mm.estimate(NORMAL, PANEL))
