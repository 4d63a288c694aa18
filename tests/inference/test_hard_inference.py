"""Where the textbook's formulas fail."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import momentmap as mm
from momentmap.inference.distributions import ChiSquared
from momentmap.moments import Mean, Panel, Recipe
from tests.support import COVARIANCE, LINEAR, MOMENTS, SLOPES, TRUTH, draws_of, exactly, linear, targets_at, warned

GAPS = np.array([0.02, -0.03, 0.01, 0.025, -0.015])
COLUMNS = [f"x{number}" for number in range(12)]
COMMON_MEAN = draws_of(lambda theta: dict.fromkeys(COLUMNS, theta["a"]), a=(-3, 3))


def test_under_misfit_the_error_is_the_slope_of_the_exact_estimate_in_the_targets():
    def best_fit(first, second):
        return optimize.brentq(lambda a: (a - first) + 2 * a * (a * a - second), -1, 1, xtol=1e-14)

    draws = draws_of(lambda theta: {"m1": theta["a"], "m2": theta["a"] ** 2 - 0.5}, a=(-1, 1))
    targets = mm.Targets.of({"m1": 0.05, "m2": -0.15}, std_errors={"m1": 0.01, "m2": 0.01})
    result = mm.estimate(draws, targets, surrogate=mm.Paper(2, 0))
    slopes = [(best_fit(0.05 + up, 0.35 + across) - best_fit(0.05, 0.35)) / 1e-7 for up, across in 1e-7 * np.eye(2)]
    assert result.std_errors["a"] == pytest.approx(0.01 * np.linalg.norm(slopes), rel=2e-3)
    assert warned(result, "J test rejects", "allow for that")


def test_few_clusters_give_the_exact_inference_of_a_regression_on_the_spare_moments():
    """With estimated weights, the estimate is the constant in a regression of one column on the others' contrasts."""
    means = np.random.default_rng(0).normal(size=(25, 12))
    panel = Panel.balanced({name: column[:, None] for name, column in zip(COLUMNS, means.T, strict=True)})
    result = exactly(COMMON_MEAN, Recipe({name: Mean(name) for name in COLUMNS}).targets(panel))
    contrasts = means[:, 1:] - means[:, :1]
    regressors = np.column_stack([np.ones(25), contrasts])
    (constant, *_), [squares], *_ = np.linalg.lstsq(regressors, means[:, 0])
    error = np.sqrt(squares / 13 * np.linalg.inv(regressors.T @ regressors)[0, 0])
    assert (result.parameters["a"], result.std_errors["a"]) == pytest.approx((constant, error), rel=1e-5)
    assert result.margins["a"] == pytest.approx(stats.t(13).ppf(0.975) * error, rel=1e-5)
    assert mm.wald_test(result, {"a": 0}).p_value == pytest.approx(2 * stats.t(13).sf(abs(constant) / error), rel=1e-4)
    hotelling = 25 * contrasts.mean(0) @ np.linalg.solve(np.cov(contrasts.T), contrasts.mean(0))
    assert mm.j_test(result).p_value == pytest.approx(stats.f(11, 14).sf(hotelling * 14 / (24 * 11)), rel=1e-5)
    assert warned(result, "Few clusters")
    assert "Few clusters" in mm.j_test(result).summary()


def test_fewer_clusters_than_moments_give_an_estimate_but_no_j_test():
    panel = Panel.balanced(dict(zip(COLUMNS, np.random.default_rng(0).normal(size=(12, 6, 1)), strict=True)))
    result = exactly(COMMON_MEAN, Recipe({name: Mean(name) for name in COLUMNS}).targets(panel), weights="identity")
    averages = np.mean([panel[name] for name in COLUMNS], axis=0)
    assert result.std_errors["a"] == pytest.approx(stats.sem(averages))
    assert np.isnan(mm.j_test(result).p_value)
    assert warned(result, "needs more clusters")


def test_a_parameter_on_a_bound_counts_as_fixed(linear_draws):
    targets = targets_at(LINEAR, gaps=GAPS)
    bounded, fixed = (
        exactly(linear_draws, targets, **held) for held in ({"bounds": {"a": (0.85, 2)}}, {"fixed": {"a": 0.85}})
    )
    assert {name: bounded.std_errors[name] for name in fixed.estimated} == pytest.approx(fixed.std_errors)
    assert bounded.std_errors["a"] == pytest.approx(exactly(linear_draws, targets).std_errors["a"])
    pd.testing.assert_frame_equal(bounded.fit(), fixed.fit(), rtol=1e-6)
    pd.testing.assert_frame_equal(mm.j_test(bounded).to_frame(), mm.j_test(fixed).to_frame(), rtol=1e-6)


def test_a_null_on_the_bound_has_half_the_p_value(linear_draws):
    targets = targets_at(LINEAR, gaps=GAPS)
    free, bounded = exactly(linear_draws, targets), exactly(linear_draws, targets, bounds={"a": (0.8, 2)})
    half = mm.wald_test(free, {"a": 0.8}).p_value / 2
    assert mm.wald_test(bounded, {"a": 0.8}).p_value == pytest.approx(half)
    assert mm.distance_test(exactly(linear_draws, targets, fixed={"a": 0.8}), bounded).p_value == pytest.approx(half)


@pytest.mark.parametrize("bounds", [{}, {"a": (0.9, 2)}])
def test_a_parameter_without_effect_counts_as_fixed(bounds, linear_draws):
    targets = targets_at(LINEAR, gaps=GAPS)
    blind = draws_of(lambda theta: linear(theta | {"b": 0.2}, 0), **LINEAR.parameters)
    idle, fixed = exactly(blind, targets, bounds=bounds), exactly(blind, targets, bounds=bounds, fixed={"b": 0.2})
    pd.testing.assert_frame_equal(mm.j_test(idle).to_frame(), mm.j_test(fixed).to_frame(), rtol=1e-6)
    pd.testing.assert_frame_equal(idle.fit(), fixed.fit(), rtol=1e-6)
    with pytest.raises(mm.MomentmapError, match="b is not identified"):
        mm.distance_test(fixed, idle)


def test_shares_that_sum_to_one_need_no_inverse_and_give_pearsons_statistic():
    def genotypes(theta):
        return {"aa": theta["p"] ** 2, "ab": 2 * theta["p"] * (1 - theta["p"]), "bb": (1 - theta["p"]) ** 2}

    shares, expected = np.array([0.1, 0.4, 0.5]), np.array(list(genotypes({"p": 0.3}).values()))
    names, draws = ["aa", "ab", "bb"], draws_of(genotypes, 30, p=(0.1, 0.6))
    covariance = pd.DataFrame((np.diag(expected) - np.outer(expected, expected)) / 500, names, names)
    targets = mm.Targets.of(dict(zip(names, shares, strict=True)), covariance=covariance)
    result = mm.estimate(draws, targets, surrogate=mm.Local(), weights="identity")
    test = mm.j_test(result)
    assert (test.degrees_of_freedom, test.statistic) == (
        1,
        pytest.approx(500 * np.sum((shares - expected) ** 2 / expected), rel=0.05),
    )
    assert "normalised" in mm.sensitivity(result).measures
    with pytest.raises(mm.MomentmapError, match=r"singular.*need no inverse"):
        mm.estimate(draws, targets, surrogate=mm.Local())


def test_the_surrogates_error_does_not_reject_a_true_model():
    def kinked(theta):
        return theta | {"kink": 0.5 + abs(theta["a"] + theta["b"] - 1)}

    draws = draws_of(lambda theta: {f"m_{k}": v for k, v in kinked(theta).items()}, 100, a=(0, 1), b=(0, 1))
    errors = {"m_a": 0.002, "m_b": 0.002, "m_kink": 0.002}
    result = mm.estimate(draws, mm.Targets.of(dict.fromkeys(errors, 0.5), std_errors=errors), surrogate=mm.Local())
    assert mm.j_test(replace(result, solution=result.taken_as_exact())).p_value < 1e-6
    assert mm.j_test(result).p_value > 0.05


def test_the_worst_case_is_the_error_under_perfect_correlations(linear_draws):
    values, errors = LINEAR.moments(TRUTH), np.sqrt(np.diag(COVARIANCE))
    values = {name: values[name] for name in MOMENTS}
    draws = replace(linear_draws, observations=400)
    bare = exactly(
        draws,
        mm.Targets.of(values, std_errors=dict(zip(MOMENTS, errors, strict=True)), observations=100),
        weights="identity",
    )
    worst = errors * np.sign(np.linalg.pinv(SLOPES)[0])
    covariance = pd.DataFrame(np.outer(worst, worst), MOMENTS, MOMENTS)
    known = exactly(draws, mm.Targets.of(values, covariance=covariance, observations=100), weights="identity")
    assert bare.to_frame()["worst_case_error"][0] == pytest.approx(known.std_errors["a"])
    assert "uncorrelated" in bare.summary()
    assert "uncorrelated" not in known.summary()


def test_copies_that_differ_in_simulation_noise_alone_have_the_chi_square_of_that_noise(linear_draws):
    luck = np.array([0.001, -0.002, 0.0005, 0.001, 0.002])
    first = replace(linear_draws, observations=250_000, model_hash="one seed")
    second = replace(first, values=first.values + np.append(luck, 0), model_hash="another")
    targets = targets_at(LINEAR, gaps=GAPS, observations=1_000)
    test = mm.model_comparison_test(exactly(first, targets), exactly(second, targets))
    whitening = np.linalg.inv(np.linalg.cholesky(COVARIANCE))
    [left] = np.linalg.lstsq(whitening @ SLOPES, whitening @ luck)[1]
    assert (test.degrees_of_freedom, test.p_value) == (2, pytest.approx(stats.chi2(2).sf(left * 125), rel=0.1))


@pytest.mark.parametrize("weights", [(1.0, 0.1), (3.0, 1.0, 1.0, 0.2, 0.01), (0.5,) * 4])
def test_a_weighted_sum_of_chi_squares_has_its_simulated_tail(weights):
    sums = np.random.default_rng(0).chisquare(1, (100_000, len(weights))) @ weights
    assert ChiSquared("", np.quantile(sums, 0.95), 2, weights=weights).p_value == pytest.approx(0.05, abs=0.005)


def test_under_any_weights_the_distance_test_of_one_parameter_is_the_wald_test(linear_draws):
    targets = targets_at(LINEAR, gaps=GAPS)
    wide, narrow = (exactly(linear_draws, targets, weights="identity", fixed=held) for held in ({}, {"c": 2.45}))
    assert mm.distance_test(narrow, wide).statistic == pytest.approx(mm.wald_test(wide, {"c": 2.45}).statistic)


def test_moments_that_are_wrong_by_the_breakdown_bring_the_interval_to_the_threshold(linear_draws):
    targets = targets_at(LINEAR)
    result = exactly(linear_draws, targets)
    numbers = mm.breakdown(result, {"A": 0.5, "c": 2.5}).numbers
    worst = np.sign(mm.sensitivity(result).measures["raw"].loc["a"].to_numpy()) * targets.std_errors
    assert exactly(linear_draws, targets_at(LINEAR, gaps=-numbers["a"] * worst)).to_frame()["lower_95"][
        0
    ] == pytest.approx(0.5)
    assert numbers["c"] == 0 < numbers["welfare"]
    with pytest.raises(mm.MomentmapError, match="did you mean 'welfare'"):
        mm.breakdown(result, {"welfar": 0})
