"""A random effect whose standard deviation is estimated at or near zero, where the model has no slope in it."""

import numpy as np
import pytest
from scipy.stats import chi2

import momentmap as mm
from momentmap.moments import Panel
from tests.support import draws_of, warned

BOUNDS = {"mean": (-5, 5), "effect": (0, 3), "noise": (0.05, 5)}


def log_density(theta, panel):
    y, total = panel["y"].reshape(-1, 4), theta["noise"] ** 2 + 4 * theta["effect"] ** 2
    within = 4 * y.var(axis=1) / theta["noise"] ** 2
    return -(6 * np.log(theta["noise"]) + np.log(total) + within + 4 * (y.mean(1) - theta["mean"]) ** 2 / total) / 2


def conditions(theta, panel):
    y = panel["y"].reshape(-1, 4) - theta["mean"]
    squares, shared = np.sum(y**2, axis=1), theta["effect"] ** 2
    covariance = (y.sum(axis=1) ** 2 - squares) / 12 - shared
    return {"mean": y.mean(axis=1), "variance": squares / 4 - theta["noise"] ** 2 - shared, "covariance": covariance}


def sample(seed, effect=0.1):
    random = np.random.default_rng(seed)
    return Panel.balanced({"y": random.normal(size=(200, 4)) + effect * random.normal(size=(200, 1))})


MODEL, AT_ZERO = mm.Likelihood(log_density, BOUNDS, per="unit"), sample(3)


@pytest.mark.parametrize("lowest", [0, 0.03, -2])
def test_the_sandwich_of_a_true_model_gives_about_the_textbooks_likelihood_ratio_test(lowest):
    free = mm.estimate(MODEL, AT_ZERO, bounds={"effect": (lowest, 3)})
    test = mm.likelihood_ratio_test(
        mm.estimate(MODEL, AT_ZERO, bounds={"effect": (lowest, 3)}, fixed={"effect": 0.2}), free
    )
    assert free.parameters["effect"] == pytest.approx(max(lowest, 0), abs=1e-5)
    assert free.on_bound == ("effect",) * (lowest >= 0)
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 1), abs=0.03)


def test_the_profile_ends_about_where_the_log_likelihood_has_fallen_by_the_textbooks_amount():
    free = mm.estimate(MODEL, AT_ZERO)
    [row] = mm.profile(free, quantities=["effect"]).details["intervals"].itertuples()
    assert row.lower_95 == 0
    assert mm.estimate(MODEL, AT_ZERO, fixed={"effect": row.upper_95}).objective - free.objective == pytest.approx(
        3.84, rel=0.15
    )


def test_conditions_without_a_slope_give_no_error_rather_than_one_of_zero():
    result = mm.estimate(mm.Conditions(conditions, BOUNDS, per="unit"), AT_ZERO)
    assert (result.on_bound, result.std_errors["effect"], result.trusted) == (("effect",), np.inf, True)
    with pytest.raises(mm.MomentmapError, match="Use the distance test"):
        mm.wald_test(result, {"effect": 0.1})


def test_the_distance_test_of_simulated_moments_is_the_rise_in_their_squared_t_statistic():
    draws = draws_of(
        lambda t: {"all": t["noise"] ** 2 + t["effect"] ** 2, "shared": t["effect"] ** 2}, effect=(0, 1), noise=(0.5, 2)
    )
    targets = mm.Targets.of({"all": 1, "shared": -0.01}, std_errors={"all": 0.05, "shared": 0.03})
    narrow, wide = (mm.estimate(draws, targets, surrogate=mm.Local(2), fixed=fixed) for fixed in ({"effect": 0.1}, {}))
    assert mm.distance_test(narrow, wide).statistic == pytest.approx((0.02**2 - 0.01**2) / 0.03**2)


def test_a_wald_interval_that_the_flattening_makes_short_says_so_and_one_far_from_the_bound_does_not():
    near, far = (mm.estimate(MODEL, sample(3, effect)) for effect in (0.25, 0.7))
    assert warned(near, "flattens between effect and its bound", "profile")
    assert warned(mm.wald_test(near, {"effect": 0.05}), "near a bound", "distance test")
    assert not far.warnings
    assert not mm.wald_test(far, {"effect": 0.7}).warnings


def test_percentile_intervals_on_a_bound_point_to_the_profile():
    for panel, is_warned in ((AT_ZERO, True), (sample(3, 0.7), False)):
        assert ("end on a bound" in mm.bootstrap(mm.estimate(MODEL, panel), rounds=5, workers=1).summary()) == is_warned
