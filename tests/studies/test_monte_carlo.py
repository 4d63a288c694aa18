from functools import partial

import numpy as np
import pytest
from scipy.stats import binom, chi2, kstest, ttest_1samp

import momentmap as mm
from momentmap.moments import Covariance, Mean, Panel, Recipe

ROWS = 400
TRUTH = {"a": 1.0, "b": 2.0}
BOUNDS = {"a": (-5.0, 5.0), "b": (-5.0, 5.0)}
RECIPE = Recipe({"mean_x": Mean("x"), "mean_y": Mean("y"), "mean_z": Mean("z"), "cov": Covariance("x", "y")})


def panel_of(theta, noise, shift):
    """x, y and z have the means a, a + b and b + shift, and independent standard normal errors."""
    means = {"x": theta["a"], "y": theta["a"] + theta["b"], "z": theta["b"] + shift}
    return Panel.balanced({name: mean + errors for (name, mean), errors in zip(means.items(), noise, strict=True)})


def sample(theta, seed, shift=0.0):
    return panel_of(theta, np.random.default_rng(seed).normal(size=(3, ROWS, 1)), shift)


def without_noise_in_z(theta, seed):
    return panel_of(theta, np.random.default_rng(seed).normal(size=(3, ROWS, 1)) * [[[1]], [[1]], [[0]]], 0.0)


def population(theta, seed, shift=0.0):
    return panel_of(theta, np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])[:, :, None], shift)


def exact(shift=0.0, bounds=BOUNDS):
    return mm.Model(partial(population, shift=shift), bounds, recipe=RECIPE)


def lab(model, **options):
    return mm.monte_carlo(model, TRUTH, **{"targets": {"means": ["mean_*"]}, "workers": 1, "refine": 2} | options)


def least_squares(seed):
    means = [sample(TRUTH, int(seed))[name].mean() for name in "xyz"]
    return np.linalg.lstsq([[1, 0], [1, 1], [0, 1]], means)[0]


@pytest.fixture(scope="module")
def study():
    wrong = exact(0.17), partial(sample, shift=0.17)
    return lab(exact(), sample=sample, trials=80, alternatives={0.17: wrong}, label="shift")


def test_each_trial_is_the_closed_form_estimate():
    table = lab(exact(), sample=sample, trials=6, weights="identity").table
    seeds = np.random.SeedSequence(0).generate_state(12)[::2]
    np.testing.assert_allclose(table[["a", "b"]], list(map(least_squares, seeds)), atol=1e-4)
    assert list(table["method"]) == ["refined"] * 2 + ["surrogate"] * 4


def test_a_true_model_has_the_known_rmse_and_tests_of_the_right_size(study):
    recovery, rates = (study.details[name].query("is_true") for name in ("recovery", "rejections"))
    std_error = np.sqrt(2 / 3 / ROWS)
    np.testing.assert_allclose(recovery["median_std_error"], std_error, rtol=0.02)
    np.testing.assert_allclose(recovery["rmse"], std_error, rtol=0.25)
    np.testing.assert_allclose(recovery["bias"], 0, atol=3 * std_error / np.sqrt(80))
    assert {"j", "j_at_truth", "external_validity", "moment_t_median"} <= set(rates["test"])
    assert max(*recovery["t_rejection_rate"], *rates["rejection_rate"]) <= binom.isf(0.005, 80, 0.05) / 80
    for test in ("j", "j_at_truth", "external_validity"):
        assert kstest(study.table.query("is_true")[f"{test}_p_value"], "uniform").pvalue > 0.005
    assert study.table["trusted"].all()


def test_a_wrong_model_has_the_known_bias_and_power(study):
    recovery, rates = (study.details[name].query("not is_true") for name in ("recovery", "rejections"))
    np.testing.assert_allclose(recovery["bias"], [-0.17 / 3, 2 * 0.17 / 3], atol=0.015)
    rates = rates.set_index("test")["rejection_rate"]
    # The one restriction is that x - y + z has mean zero, so J is the square of that mean's t-statistic.
    panels = [sample(TRUTH, seed, 0.17) for seed in np.random.SeedSequence(0).generate_state(160)[::2]]
    p_values = np.array([chi2.sf(ttest_1samp(p["x"] - p["y"] + p["z"], 0).statistic ** 2, 1) for p in panels])
    np.testing.assert_allclose(study.table.query("not is_true")["j_p_value"], p_values, atol=1e-4)
    assert rates["j"] == np.mean(p_values < 0.05)
    assert rates["model_comparison"] == 1


def test_a_models_own_simulation_noise_is_variance_and_not_bias():
    recovery = lab(mm.Model(sample, BOUNDS, recipe=RECIPE, seed=4), trials=60, known=["b"]).details["recovery"]
    std_error = np.sqrt(2 / (2 * ROWS))  # two observations of a in each row, and the factor 1 + 1/S = 2
    assert list(recovery["parameter"]) == ["a"]
    np.testing.assert_allclose(recovery[["median_std_error", "rmse"]], std_error, rtol=0.25)
    assert abs(recovery["bias"].item()) < 3 * std_error / np.sqrt(60)


def test_estimates_stop_at_a_bound_of_the_model():
    table = lab(exact(bounds=BOUNDS | {"a": (1.0, 5.0)}), sample=sample, trials=12).table
    assert table["on_bound"].equals(np.isclose(table["a"], 1, rtol=0, atol=1e-9) & table["trusted"])
    assert 0 < table["on_bound"].sum() < 12


def test_a_far_estimate_is_found_and_a_failed_data_set_is_a_row():
    seeds = np.random.SeedSequence(0).generate_state(8)[::2].tolist()

    def wild(theta, seed):
        if seed == seeds[3]:
            raise mm.ModelFailure("no firms are left")
        return sample(theta | {"a": theta["a"] + (seed == seeds[2])}, seed)

    found = lab(exact(), sample=wild, trials=4, weights="identity")
    assert found.table.loc[2, "a"] == pytest.approx(1 + least_squares(seeds[2])[0], abs=1e-4)
    assert list(found.table["error"]) == ["", "", "", "no firms are left"]
    assert "1 of 4 rows failed" in found.summary()


def test_a_parameter_that_moves_no_target_has_no_finite_error():
    table = lab(exact(), sample=sample, trials=3, targets={"few": ["mean_x", "cov"]}, refine=0).table
    assert np.isinf(table["b_std_error"]).all()
    np.testing.assert_allclose(table["a_std_error"], 1 / np.sqrt(ROWS), rtol=0.15)


def test_brackets_in_a_moments_name_are_no_pattern():
    recipe = Recipe({"mean[1]": Mean("x"), "mean1": Mean("y"), "mean_z": Mean("z")})
    model = mm.Model(population, BOUNDS, recipe=recipe)
    table = lab(model, sample=sample, trials=2, targets=None, refine=0).table
    assert table["j_p_value"].notna().all()
    assert table["external_validity_p_value"].isna().all()


def test_a_test_that_fails_loses_no_other():
    recipe = Recipe({**RECIPE.statistics, "twice_cov": Covariance("2 * x", "y")})
    table = lab(mm.Model(population, BOUNDS, recipe=recipe), sample=sample, trials=2, refine=0).table
    assert table["error"].str.contains("tested moments is singular").all()
    assert table[["j_p_value", "j_at_truth_p_value"]].notna().all(axis=None)


def test_an_alternative_that_cannot_be_estimated_loses_only_the_comparison():
    def only_at_truth(theta, seed):
        if theta != TRUTH:
            raise mm.ModelFailure("no equilibrium")
        return population(theta, seed, 0.2)

    other = mm.Model(only_at_truth, BOUNDS, recipe=RECIPE), partial(sample, shift=0.2)
    rows = lab(exact(), sample=sample, trials=2, refine=0, alternatives={"other": other}).table.query("not is_true")
    assert rows["j_p_value"].notna().all()
    assert rows["error"].str.contains("The alternative has no estimate").all()


def test_the_saved_study_has_its_scores_and_three_figures(study, tmp_path):
    mm.save_result(study, tmp_path)
    figures = {"monte_carlo.png", "monte_carlo_size.png", "monte_carlo_power.png"}
    assert {file.name for file in tmp_path.iterdir()} >= figures | {"study.csv", "recovery.csv", "rejections.csv"}
    mm.save_result(lab(exact(), sample=sample, trials=2, refine=0), tmp_path)
    assert {file.name for file in tmp_path.glob("*.png")} == figures - {"monte_carlo_power.png"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": None}, "same data set"),
        ({"sample": lambda theta, seed: {"x": 1.0}}, "return a Panel"),
        ({"sample": lambda theta: None}, r"sample\(theta, seed\)"),
        ({"targets": {"few": ["mean_w"]}}, "Unknown moment"),
        ({"targets": {"few": ["mean_x"]}}, "only 1 targeted"),
        ({"known": ["a", "b"]}, "nothing to estimate"),
        ({"weights": "optimum"}, "did you mean 'optimal'"),
        ({"alternatives": {"other": exact(1.0)}}, r"\(model, sample\)"),
        ({"alternatives": [exact(1.0)]}, "each alternative a name"),
        ({"sample": without_noise_in_z}, "has no mean_z.*constant"),
        ({"label": "bias"}, "'bias' appears twice"),
        ({"refine": True}, "refine is True"),
        ({"draws": 0}, "draws is 0"),
        ({"draws": 3}, "No trial has an estimate.*over 3 usable draws"),
        ({"trials": 10**9}, "100,000"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        lab(exact(), **{"sample": sample, "trials": 3} | options)
