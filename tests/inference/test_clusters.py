"""Too little information in the clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe, Slope
from tests.support import draws_of, exactly, warned

BOUNDS = {"level": (-9, 9), "effect": (-9, 9)}


def error(theta, panel):
    return panel["y"] - theta["level"] - theta["effect"] * panel["x"]


LIKELIHOOD = mm.Likelihood(lambda theta, panel: -(error(theta, panel) ** 2) / 2, BOUNDS)
GMM = mm.Conditions(lambda theta, panel: {"one": error(theta, panel), "x": error(theta, panel) * panel["x"]}, BOUNDS)


def by_moments(panel):
    draws = draws_of(lambda theta: {"mean": theta["level"], "slope": theta["effect"]}, **BOUNDS)
    return exactly(draws, Recipe({"mean": Mean("y"), "slope": Slope("y", on="x")}).targets(panel))


ESTIMATORS = {"likelihood": lambda panel: mm.estimate(LIKELIHOOD, panel), "gmm": lambda panel: mm.estimate(GMM, panel)}
each_estimator = pytest.mark.parametrize("estimate", [*ESTIMATORS.values(), by_moments], ids=[*ESTIMATORS, "smm"])


def treated(count, clusters=80, periods=5):
    x = np.repeat(np.arange(clusters) < count, periods).reshape(clusters, periods)
    return Panel.balanced({"x": x, "y": np.random.default_rng(0).normal(size=x.shape)})


@each_estimator
@pytest.mark.parametrize("count", [4, 15, 40])
def test_a_difference_of_two_means_has_satterthwaites_number_of_clusters(estimate, count):
    variances = np.repeat([1 / count**2, 1 / (80 - count) ** 2], [count, 80 - count])
    right, result = variances.sum() ** 2 / (variances @ variances), estimate(treated(count))
    found = result.to_frame().set_index("parameter").loc["effect", "effective_clusters"]
    assert found == pytest.approx(right, rel=0.2 if estimate is ESTIMATORS["gmm"] else 1e-4)  # it uses the residuals
    assert warned(result, "Few effective clusters: effect (4.") == bool(result.warnings) == (count == 4)
    if count < 40:
        reach = t.ppf(0.975, found - 1)
        assert result.margins["effect"] == pytest.approx(reach * result.std_errors["effect"], rel=1e-4)
        edge = result.parameters["effect"] + result.margins["effect"]
        assert mm.wald_test(result, {"effect": edge}).p_value == pytest.approx(0.05, rel=1e-3)


@each_estimator
@pytest.mark.parametrize("way", ["one cluster", "one row", "one period"])
def test_a_parameter_of_one_cluster_has_no_error_and_the_others_keep_theirs(estimate, way):
    panel = treated(1, periods=1 if way == "one row" else 60)
    if way == "one period":
        panel = Panel.balanced({name: panel[name].reshape(80, 60).T for name in "xy"}).clustered("time")
    result = estimate(panel)
    assert result.std_errors["effect"] == np.inf
    assert warned(result, "effect rests on one cluster or period")
    if (way, result.method) != ("one row", "GMM"):  # a condition that is zero in every row leaves no scale for slopes
        assert 0.005 < result.std_errors["level"] < 0.2
        assert warned(mm.wald_test(result, {"effect": 0}), "rests on one cluster")


@each_estimator
def test_one_very_large_cluster_is_warned_of(estimate):
    x, y = np.random.default_rng(0).normal(size=(2, 800))
    frame = pd.DataFrame({"x": x, "y": y, "state": np.maximum(np.arange(800) // 5, 60)})
    assert warned(estimate(Panel.from_frame(frame, unit=None, time=None, cluster="state")), "Few effective clusters")


def test_an_indefinite_two_way_covariance_is_never_silent():
    seen = 0
    for seed in range(12):
        x, y = np.random.default_rng(seed).normal(size=(2, 30, 6))
        design = np.stack([np.ones_like(x), x], axis=-1)
        scores = design * (y - design @ np.linalg.lstsq(design.reshape(-1, 2), y.ravel())[0])[..., None]
        parts = (scores.sum(axis=1), scores.sum(axis=0), scores.reshape(-1, 2))
        first, second, both = (len(part) / (len(part) - 1) * part.T @ part for part in parts)
        if (np.diag(meat := first + second - both) > 0).all():
            seen += (is_indefinite := np.linalg.det(meat) < 0)
            for estimate in ESTIMATORS.values():
                result = estimate(Panel.balanced({"x": x, "y": y}).clustered(["unit", "time"]))
                assert warned(result, "not positive definite") == is_indefinite == (not result.trusted)
    assert seen
