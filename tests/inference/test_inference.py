import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import momentmap as mm
from tests.support import BOUNDS, COVARIANCE, CURVED, LINEAR, MOMENTS, SLOPES, TRUTH, curved, targets_at, vector

GAPS = np.array([0.02, -0.03, 0.01, 0.025, -0.015])
OMEGA = COVARIANCE.to_numpy()
OWN = pd.DataFrame(np.diag([1.0, 2, 3, 4, 5]) + 0.3, MOMENTS, MOMENTS)
WEIGHTS = [("optimal", np.linalg.inv(OMEGA)), ("diagonal", np.diag(1 / np.diag(OMEGA))), ("identity", np.eye(5))]


@pytest.mark.parametrize(("weights", "matrix"), [*WEIGHTS, (OWN.iloc[::-1], OWN.to_numpy())])
@pytest.mark.parametrize("refined", [False, True])
def test_a_linear_model_gives_closed_form_gmm(weights, matrix, refined, linear_draws):
    result = mm.estimate(linear_draws, targets_at(LINEAR, gaps=GAPS), weights=weights)
    result = mm.refine(result, LINEAR) if refined else result
    response = np.linalg.solve(SLOPES.T @ matrix @ SLOPES, SLOPES.T @ matrix)
    sandwich, welfare = response @ OMEGA @ response.T, np.array([2, 0, -1])
    np.testing.assert_allclose(vector(result.parameters), vector(TRUTH) + response @ GAPS, rtol=1e-8)
    np.testing.assert_allclose(result.covariance.iloc[:3, :3], sandwich, rtol=1e-8)
    assert result.std_errors["welfare"] == pytest.approx(np.sqrt(welfare @ sandwich @ welfare), rel=1e-8)

    remainder = np.eye(5) - SLOPES @ response
    gaps, variance = -remainder @ GAPS, remainder @ OMEGA @ remainder.T
    np.testing.assert_allclose(result.fit()["t_statistic"], gaps / np.sqrt(np.diag(variance)), rtol=1e-6)
    test = mm.j_test(result)
    assert test.statistic == pytest.approx(gaps @ np.linalg.pinv(variance, rcond=1e-9) @ gaps, rel=1e-6)
    assert test.p_value == pytest.approx(stats.chi2(2).sf(test.statistic))


def test_simulation_error_scales_the_variance_by_one_plus_one_over_s(linear_draws):
    targets = targets_at(LINEAR, observations=1_000)
    exact, simulated = (mm.estimate(replace(linear_draws, observations=size), targets) for size in (None, 4_000))
    np.testing.assert_allclose(simulated.covariance, 1.25 * exact.covariance)


def test_wald_and_distance_tests_agree_on_a_linear_model(linear_draws):
    targets, null = targets_at(LINEAR, gaps=GAPS), {"a": 0.83, "c": 2.45}
    wide, narrow = mm.estimate(linear_draws, targets), mm.estimate(linear_draws, targets, fixed=null)
    gaps = np.array([wide.parameters[name] - value for name, value in null.items()])
    expected = gaps @ np.linalg.solve(wide.covariance.loc[list(null), list(null)], gaps)
    as_function = mm.wald_test(wide, lambda values: [values["a"] - 0.83, values["c"] - 2.45])
    for test in (mm.wald_test(wide, null), as_function, mm.distance_test(narrow, wide)):
        assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(expected, rel=1e-6), 2)
    with pytest.raises(mm.MomentmapError, match="optimal weights"):
        mm.distance_test(narrow, mm.estimate(linear_draws, targets, weights="identity"))


def test_standard_errors_and_the_six_sensitivity_measures_match_estimagic(curved_draws):
    with warnings.catch_warnings(action="ignore"):
        import estimagic
    targets = targets_at(CURVED, gaps=GAPS)
    result = mm.refine(mm.estimate(curved_draws, targets, weights="diagonal"), CURVED)

    def simulated(theta):
        return np.array([curved(dict(zip(BOUNDS, theta, strict=True)), 0)[name] for name in MOMENTS])

    peer = estimagic.estimate_msm(
        simulated, np.array(targets.values), OMEGA, vector(result.parameters), False, weights="diagonal"
    )
    np.testing.assert_allclose(vector(result.std_errors), peer.se(), rtol=1e-4)
    ours = {name: table.to_numpy()[:3] for name, table in mm.sensitivity(result).measures.items()}
    ours |= {"bias": -ours["raw"], "noise": ours["noise_actual"], "removal": ours["removal_actual"]}
    for kind in ("bias", "noise_fundamental", "noise", "removal", "removal_fundamental", "weighting"):
        np.testing.assert_allclose(
            ours[kind], peer.sensitivity(kind=kind, return_type="array"), rtol=1e-3, atol=2e-4, err_msg=kind
        )


def test_elasticities_and_the_weak_direction(linear_draws):
    result = mm.estimate(linear_draws, targets_at(LINEAR))
    found = mm.sensitivity(result)
    assert found.measures["elasticity"].loc["a", "m1"] == pytest.approx(0.8 / result.moments["m1"])
    assert found.rank == 3
    assert found.weak_direction.startswith("Weakest direction: raising")
    assert len(found.to_frame()) == 4 * 5
