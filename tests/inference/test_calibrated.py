from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Panel
from tests.support import BOUNDS, COVARIANCE, CURVED, LINEAR, SLOPES, TRUTH, curved, draws_of, exactly, targets_at

WEIGHTS = np.linalg.inv(COVARIANCE)
ROWS = pd.DataFrame(np.random.default_rng(0).normal([1.5, 1.0], 1, (300, 2)), columns=["x", "y"])


def test_the_errors_the_table_and_the_j_test_are_those_of_generalised_least_squares(linear_draws):
    gaps = np.array([0.01, -0.02, 0.0, 0.03, 0.01])
    result = exactly(linear_draws, targets_at(LINEAR, gaps=gaps), calibrated={"C": (2.5, 0.1)})
    own = np.linalg.inv(SLOPES[:, :2].T @ WEIGHTS @ SLOPES[:, :2])
    slopes = -own @ SLOPES[:, :2].T @ WEIGHTS @ SLOPES[:, 2]
    slopes, variances = np.append(slopes, 2 * slopes[0] - 1), np.append(np.diag(own), 4 * own[0, 0])
    variances += (0.1 * slopes) ** 2
    np.testing.assert_allclose(list(result.std_errors.values()), np.sqrt(variances))
    table, values = result.calibration, [*list(result.parameters.values())[:2], result.outcomes["welfare"]]
    np.testing.assert_allclose(table["elasticity"], slopes * 2.5 / values)
    np.testing.assert_allclose(table["variance_share"], (0.1 * slopes) ** 2 / variances)
    # The constant's value is one more moment of the model in which it is free.
    stacked, root = (
        np.vstack([SLOPES, [0, 0, 1]]),
        np.linalg.cholesky(np.pad(WEIGHTS, (0, 1)) + np.diag([0] * 5 + [100])),
    )
    [least] = np.linalg.lstsq(root.T @ stacked, root.T @ np.append(gaps, 0))[1]
    assert mm.j_test(result).statistic == pytest.approx(least)


def test_correlated_constants_share_their_variance(linear_draws):
    covariance = pd.DataFrame([[0.04, -0.01], [-0.01, 0.01]], ["c", "b"], ["c", "b"])
    held = {"b": 0.2, "c": 2.5}
    result = exactly(linear_draws, targets_at(LINEAR), calibrated=held, calibrated_covariance=covariance)
    own = 1 / (SLOPES[:, 0] @ WEIGHTS @ SLOPES[:, 0])
    slopes = -own * SLOPES[:, 0] @ WEIGHTS @ SLOPES[:, [2, 1]]
    assert result.std_errors["a"] ** 2 == pytest.approx(own + slopes @ covariance @ slopes)
    assert result.calibration["variance_share"][:2].sum() == pytest.approx(1 - own / result.std_errors["a"] ** 2)


@pytest.mark.parametrize("constraints", [(), ["a + b + 0.2 * c <= 1.3"]], ids=["free", "constrained"])
def test_the_sensitivity_of_a_model_that_misfits_is_that_of_estimating_again(constraints):
    draws = draws_of(lambda theta: curved(theta, 0), 300, **BOUNDS)
    draws = replace(draws, outcomes=("welfare",), space=replace(draws.space, constraints=tuple(constraints)))
    options = {"targets": targets_at(CURVED, gaps=[0.1, -0.1, 0.1, 0.3, 0]), "surrogate": mm.Local(order=5, k=0)}
    result = mm.estimate(draws, calibrated={"c": (2.5, 0.01)}, **options)
    low, high = (mm.estimate(draws, fixed={"c": value}, **options) for value in (2.4, 2.6))
    again = [
        ((high.parameters | high.outcomes)[name] - (low.parameters | low.outcomes)[name]) / 0.2
        for name in result.estimated
    ]
    assert bool(result.binding) == bool(constraints)
    np.testing.assert_allclose(result.calibration["sensitivity"], again, rtol=0.02, atol=1e-3)


def test_the_bootstrap_and_a_counterfactual_carry_the_constant_too(linear_draws):
    result = exactly(linear_draws, targets_at(LINEAR), calibrated={"c": (2.5, 0.3)})
    assert result.calibration["variance_share"].iloc[-1] > 0.8
    rounds = mm.bootstrap(result, workers=1).table
    assert rounds["welfare"].std() == pytest.approx(result.std_errors["welfare"], 0.15)
    moved = mm.counterfactual(result, "b", points=3, quantities=["welfare"], workers=1).table
    np.testing.assert_allclose(moved["welfare_std_error"], result.std_errors["welfare"], rtol=1e-6)


def gaps(theta, panel):
    return {"x": panel["x"] - theta["a"] * theta["k"], "y": panel["y"] - theta["a"]}


def density(theta, panel):
    return -(gaps(theta, panel)["x"] ** 2) / 2


@pytest.mark.parametrize(
    ("kind", "function", "options"),
    [(mm.Likelihood, density, {}), (mm.Conditions, gaps, {"conditions": ["x"]})],
)
def test_a_direct_estimate_carries_the_constant_by_the_delta_method(kind, function, options):
    model = kind(function, {"a": (0, 9), "k": (0.1, 9)}, outcomes=lambda theta, data: {"sum": theta["a"] + theta["k"]})
    result = mm.estimate(model, ROWS, calibrated={"k": (1.5, 0.1)}, **options)
    slope, own = -ROWS["x"].mean() / 1.5**2, ROWS["x"].sem() / 1.5
    assert result.std_errors == pytest.approx(
        {"a": np.hypot(own, 0.1 * slope), "sum": np.hypot(own, 0.1 * (slope + 1))}, 1e-3
    )
    assert result.calibration["elasticity"][0] == pytest.approx(-1, 1e-3)


def test_a_wrong_constant_within_its_error_does_not_reject_the_conditions():
    model = mm.Conditions(gaps, {"a": (0, 9), "k": (0.1, 9)})
    assert mm.j_test(mm.estimate(model, ROWS, fixed={"k": 2.2})).p_value < 0.001
    assert mm.j_test(mm.estimate(model, ROWS, calibrated={"k": (2.2, 0.7)})).p_value > 0.05


def test_each_trial_of_a_monte_carlo_has_its_own_calibrated_value():
    def sample(theta, seed):
        return Panel.balanced({"x": np.random.default_rng(seed).normal(theta["a"] * theta["k"], 1, (400, 1))})

    model = mm.Conditions(
        lambda theta, panel: {"x": panel["x"] - theta["a"] * theta["k"]}, {"a": (0, 9), "k": (1, 9)}, sample=sample
    )
    held = {"calibrated": {"k": (2, 0.1)}}
    table = mm.monte_carlo(model, {"a": 3, "k": 2}, trials=10, estimation=held, workers=1).table
    assert 3 * 0.025 < table["a"].std() < 2 * 0.15  # the data alone give the first error, and the constant the second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibrated": {"cc": (2, 0.1)}}, "did you mean 'c'"),
        ({"calibrated": {"c": 2}}, "value and its standard error"),
        ({"calibrated": {"c": (2, -1)}}, "negative"),
        ({"calibrated": {"c": (9, 1)}}, "outside its bounds"),
        ({"calibrated": {"c": (2, 1)}, "fixed": {"C": 2}}, "both fixed and calibrated"),
        ({"calibrated": {"c": (2, 1)}, "calibrated_covariance": {"c": {"c": 4}}}, "is not that in"),
        ({"calibrated": TRUTH, "calibrated_covariance": pd.DataFrame(2 - np.eye(3), [*TRUTH], [*TRUTH])}, "variance"),
    ],
)
def test_a_bad_calibration_is_refused(linear_draws, options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        exactly(linear_draws, targets_at(LINEAR), **options)
