from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from tests.support import BOUNDS, COVARIANCE, CURVED, LINEAR, MOMENTS, TRUTH, curved, linear, targets_at, warned

GAPS = np.array([0.02, -0.03, 0.01, 0.025, -0.015])


def estimated(function, targets=None, size=500, **options):
    model = mm.Model(function, BOUNDS, outcomes=["welfare"])
    return mm.estimate(mm.simulate(model, size), targets or targets_at(model), **options), model


def test_order_case_and_spacing_of_names_do_not_matter(curved_draws):
    targets = targets_at(CURVED, gaps=GAPS)
    values = {f" {name.upper()}": value for name, value in zip(MOMENTS[::-1], targets.values[::-1], strict=True)}
    shuffled = mm.Targets.of(values, covariance=COVARIANCE.iloc[[2, 0, 1, 4, 3], ::-1])
    pd.testing.assert_frame_equal(
        mm.estimate(curved_draws, shuffled).to_frame(), mm.estimate(curved_draws, targets).to_frame(), rtol=1e-6
    )


@pytest.mark.parametrize("weights", ["optimal", "diagonal"])
def test_units_do_not_matter(weights, curved_draws):
    units, targets = np.array([1e-9, 1.0, 1e7, 1e3, 1e-4]), targets_at(CURVED, gaps=GAPS)
    scaled = mm.Targets.of(
        dict(zip(MOMENTS, units * targets.values, strict=True)), covariance=COVARIANCE * np.outer(units, units)
    )
    draws = replace(curved_draws, values=curved_draws.values * [*units, 1])
    results = [mm.estimate(*pair, weights=weights).to_frame() for pair in ((draws, scaled), (curved_draws, targets))]
    pd.testing.assert_frame_equal(*results, rtol=1e-6)


def with_entry(row, column, value, mirrored=True):
    matrix = COVARIANCE.copy()
    matrix.loc[row, column] = value
    matrix.loc[(column, row) if mirrored else (row, column)] = value
    return matrix


TWINS = COVARIANCE.iloc[[0, 0, 2, 3, 4], [0, 0, 2, 3, 4]].set_axis(MOMENTS).set_axis(MOMENTS, axis=1)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (TWINS, "singular: m1, m2"),
        (with_entry("m1", "m3", 1.0), "not positive definite.*m1, m3"),
        (with_entry("m1", "m3", 1e-3, mirrored=False), "m1 and m3"),
        (with_entry("m4", "m4", 0.0), "standard error for m4"),
        (COVARIANCE.drop(index="m5"), "m5"),
    ],
)
def test_a_bad_covariance_names_its_moments(covariance, message, linear_draws):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(linear_draws, mm.Targets.of(dict.fromkeys(MOMENTS, 4.0), covariance=covariance))


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        (mm.Targets.of({"m1": 1, "m2": 1, "mm3": 1}), {}, "did you mean 'm3'"),
        (mm.Targets.of({"m1": 1, "m2": 1}), {}, "3 parameters.*only 2"),
        (mm.Targets.of({"m1": 1, "m2": 1, "welfare": 1}), {}, "welfare is an outcome"),
        (targets_at(LINEAR), {"fixed": {"aa": 1}}, "did you mean 'a'"),
        (targets_at(LINEAR), {"fixed": TRUTH}, "nothing to estimate"),
        (targets_at(LINEAR), {"bounds": {"a": (0, 9)}}, "outside its bounds"),
        (targets_at(LINEAR), {"weights": "optimol"}, "did you mean 'optimal'"),
    ],
)
def test_a_bad_problem_is_named(targets, options, message, linear_draws):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(linear_draws, targets, **options)


def test_fixed_parameters_and_narrow_bounds_hold(curved_draws):
    result = mm.estimate(curved_draws, targets_at(CURVED), fixed={"b": 0.25}, bounds={"a": (1.0, 1.5)})
    assert (result.parameters["a"], result.parameters["b"]) == (1.0, 0.25)
    assert "b" not in result.std_errors
    assert warned(result, "a is on its lower bound")


@pytest.mark.parametrize("refined", [False, True])
def test_a_parameter_that_moves_no_moment_has_no_finite_error(refined):
    result, model = estimated(lambda theta, seed: curved(theta | {"b": 0.2}, seed))
    result = mm.refine(result, model) if refined else result
    assert result.std_errors["b"] == np.inf
    assert np.isfinite(result.std_errors["a"])
    assert warned(result, "Not identified: b")


def test_two_parameters_that_enter_as_their_sum_are_not_identified():
    result, _ = estimated(lambda theta, seed: curved(theta | {"a": 1 + (theta["a"] + theta["b"]) / 3, "b": 0.0}, seed))
    assert result.std_errors["a"] == result.std_errors["b"] == np.inf


def test_a_constant_moment_is_named():
    assert warned(estimated(lambda theta, seed: linear(theta, seed) | {"m5": 1.0})[0], "m5 is the same in every draw")


def test_a_target_out_of_reach_is_named(curved_draws):
    result = mm.estimate(curved_draws, targets_at(CURVED).with_values({"m1": 20.0}))
    assert warned(result, "m1 = 20 is outside the model's reach")
    assert not result.trusted


def test_an_estimate_among_failed_draws_is_flagged():
    def holed(theta, seed):
        if abs(theta["a"] - 0.8) < 0.2:
            raise mm.ModelFailure("diverged")
        return linear(theta, seed)

    result, _ = estimated(holed, targets_at(LINEAR))
    assert warned(result, "were left out (diverged)")
    assert not result.trusted


def test_a_rival_optimum_is_named():
    mirrored = mm.Model(lambda theta, seed: linear(theta | {"b": theta["b"] ** 2}, seed), BOUNDS)
    result = mm.estimate(mm.simulate(mirrored, 800), targets_at(mirrored, TRUTH | {"b": 0.6}))
    assert abs(result.parameters["b"]) == pytest.approx(0.6, abs=0.01)
    assert warned(result, "rival optimum", "b = ")


def test_step_functions_are_found_rough_and_keep_the_errors_of_their_trend():
    result, model = estimated(lambda theta, seed: linear(theta | {"a": round(theta["a"] * 20) / 20}, seed))
    exact = mm.refine(result, model)
    assert exact.facts()["roughness"] > 0.3
    assert exact.std_errors["a"] == pytest.approx(result.std_errors["a"], rel=0.5)


def test_targets_without_errors_give_an_estimate_without_errors(linear_draws):
    result = mm.estimate(linear_draws, mm.Targets.of({name: LINEAR.moments(TRUTH)[name] for name in MOMENTS}))
    assert result.parameters == pytest.approx(TRUTH)
    assert np.isnan(list(result.std_errors.values())).all()
    assert warned(result, "no standard errors")


def test_different_recipes_are_named(linear_draws):
    draws = replace(linear_draws, definitions={"m1": "mean of x"})
    assert warned(
        mm.estimate(draws, targets_at(LINEAR, definitions={"M1": "mean of x; within units"})),
        "different recipes for m1",
    )


def test_simulation_noise_does_not_identify_a_parameter_when_refining():
    def frequencies(theta, seed):
        shocks = np.random.default_rng(seed).standard_normal((4, 20_000))
        product = (1 + theta["a"]) * (2 + theta["b"]) / 4
        shares = (shocks < np.array([[product], [1 - product], [product / 2], [0.3 - product]])).mean(axis=1)
        return dict(zip(MOMENTS, [*shares, theta["c"]], strict=True)) | {"welfare": 0.0}

    result, model = estimated(frequencies, size=300)
    errors = mm.refine(result, model).std_errors
    assert errors["a"] == errors["b"] == np.inf > errors["c"]


def test_refining_takes_the_simulation_error_of_its_own_model(linear_draws):
    start = mm.estimate(replace(linear_draws, observations=100), targets_at(LINEAR, observations=300))
    assert mm.refine(start, LINEAR).std_errors["a"] == pytest.approx(start.std_errors["a"] / 2)
