import numpy as np
import pytest

import momentmap as mm
from tests.support import BOUNDS, COVARIANCE, LINEAR, MOMENTS, SLOPES, TRUTH, targets_at

OMEGA = COVARIANCE.to_numpy()
NOISE = np.linalg.cholesky(OMEGA) @ np.random.default_rng(1).normal(size=5)


@pytest.fixture(scope="module")
def targets():
    return targets_at(LINEAR, gaps=NOISE)


def test_external_validity_after_an_exact_fit_is_the_j_test_on_all_moments(linear_draws, targets):
    test = mm.external_validity_test(mm.estimate(linear_draws, targets.targeting(MOMENTS[:3])))
    precision = np.linalg.inv(OMEGA)
    residual = NOISE - SLOPES @ np.linalg.solve(SLOPES.T @ precision @ SLOPES, SLOPES.T @ precision @ NOISE)
    assert test.degrees_of_freedom == 2
    assert test.statistic == pytest.approx(residual @ precision @ residual, rel=1e-2)


def test_the_variance_of_an_untargeted_gap_is_that_of_repeated_estimation(linear_draws, targets):
    result = mm.estimate(linear_draws, targets.targeting(MOMENTS[:4]), weights="identity")
    noises = np.linalg.cholesky(OMEGA) @ np.random.default_rng(0).normal(size=(5, 100_000))
    gaps = SLOPES[4] @ np.linalg.lstsq(SLOPES[:4], noises[:4])[0] - noises[4]
    expected = (result.moments["m5"] - targets.values[4]) / gaps.std()
    assert mm.external_validity_test(result).t_statistics == {"m5": pytest.approx(expected, rel=1e-2)}


def test_comparing_nested_models_is_the_wald_test_of_the_restriction(linear_draws, targets):
    wide, narrow = mm.estimate(linear_draws, targets), mm.estimate(linear_draws, targets, fixed={"b": 0.15})
    test, wald = mm.model_comparison_test(narrow, wide), mm.wald_test(wide, {"b": 0.15})
    assert (test.degrees_of_freedom, test.statistic) == (1, pytest.approx(wald.statistic, rel=1e-2))
    assert abs(test.t_statistics["m2"]) == pytest.approx(np.sqrt(wald.statistic), rel=1e-2)


def test_models_that_differ_by_a_constant_which_no_parameter_undoes_are_told_apart(linear_draws, targets):
    def shifted(theta, seed):
        return LINEAR.function(theta, seed, shift=0.2)

    other = mm.estimate(mm.simulate(mm.Model(shifted, BOUNDS), 150, workers=1), targets)
    same = mm.estimate(linear_draws, targets)
    assert mm.model_comparison_test(same, other).p_value < 1e-6
    assert mm.model_comparison_test(same, same).p_value == 1


def test_a_test_that_cannot_be_made_says_why(linear_draws, targets):
    result = mm.estimate(linear_draws, targets)
    bare = mm.Targets.of(dict(zip(MOMENTS, targets.values, strict=True))).targeting(MOMENTS[:3])
    with pytest.raises(mm.MomentmapError, match="no moment to test"):
        mm.external_validity_test(result)
    with pytest.raises(mm.MomentmapError, match="m1 is targeted"):
        mm.external_validity_test(result, ["M1"])
    with pytest.raises(mm.MomentmapError, match="needs the covariance"):
        mm.external_validity_test(mm.estimate(linear_draws, bare))
    with pytest.raises(mm.MomentmapError, match="different data"):
        mm.model_comparison_test(result, mm.estimate(linear_draws, targets_at(LINEAR, TRUTH)))
    with pytest.raises(mm.MomentmapError, match="not a Model"):
        mm.model_comparison_test(result, LINEAR)
    with pytest.raises(mm.MomentmapError, match="m1, m2 is targeted"):
        mm.external_validity_test(result, np.array(MOMENTS[:2]))
