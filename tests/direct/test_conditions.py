from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS

import momentmap as mm
from momentmap.moments import Panel
from tests.direct.support import GMM, LINE, PANEL, instruments, least_squares, regressors, residual, values
from tests.support import warned

SERIES = Panel.from_frame(
    PANEL.to_frame().drop(columns=["unit", "time"]).reset_index(), unit=None, time="index", serial_lags=0
)
EXACT = {"conditions": ["one", "x"]}


@pytest.mark.parametrize(("weights", "steps"), [("one_step", 1), ("two_step", 2), ("iterated", 100)])
@pytest.mark.parametrize(
    ("panel", "kind", "settings"),
    [
        (SERIES, "robust", {}),
        (PANEL, "clustered", {"clusters": PANEL.unit}),
        (SERIES.clustered(serial_lags=3), "kernel", {"kernel": "bartlett", "bandwidth": 3}),
    ],
)
def test_gmm_matches_linearmodels(weights, steps, panel, kind, settings):
    model = IVGMM(PANEL["y"], regressors(), PANEL["x"], regressors("z", "w")[:, 1:], weight_type=kind, **settings)
    peer = model.fit(iter_limit=steps, tol=1e-18, initial_weight=np.eye(3), cov_type=kind, **settings)
    ours = mm.estimate(GMM, panel, weights=weights, conditions=["one", "z", "w"], correction="none")
    assert_allclose(values(ours.parameters), peer.params, rtol=1e-6)
    assert_allclose(values(ours.std_errors), peer.std_errors, rtol=1e-6)
    assert ours.objective == pytest.approx(peer.j_stat.stat, rel=1e-6)
    assert ours.converged


@pytest.mark.parametrize(
    ("options", "kind", "settings"),
    [
        ({"cluster": ["unit", "time"]}, "cluster", {"groups": np.column_stack([PANEL.unit, PANEL.time])}),
        (
            {"cluster": "time", "serial_lags": 1, "correction": "none"},
            "hac-groupsum",
            {"time": PANEL.time, "maxlags": 1, "use_correction": False},
        ),
    ],
)
def test_two_way_and_serial_errors_match_statsmodels(options, kind, settings):
    peer = OLS(PANEL["y"], regressors("x")).fit(cov_type=kind, cov_kwds=settings)
    ours = mm.estimate(GMM, PANEL, **EXACT, **{"correction": "regression"} | options)
    assert_allclose(values(ours.std_errors), peer.bse, rtol=1e-6)


@pytest.mark.parametrize("kind", [mm.Conditions, mm.Likelihood])
def test_a_first_stage_gives_the_errors_of_stacked_conditions(kind):
    def first(theta, panel):
        error = panel["x"] - theta["p"] * panel["z"]
        return {"first": error * panel["z"]} if kind is mm.Conditions else -(error**2) / 2

    def second(theta, panel, kind=kind):
        error = panel["y"] - theta["a"] - theta["b"] * (fitted := theta["p"] * panel["z"])
        return {"one": error, "fitted": error * fitted} if kind is mm.Conditions else -(error**2) / 2

    def stacked(theta, panel):
        return second(theta, panel, mm.Conditions) | {"first": (panel["x"] - theta["p"] * panel["z"]) * panel["z"]}

    def reduced(theta, panel):
        return {"reduced": theta["b"] * theta["p"]}

    staged = mm.estimate(kind(second, LINE, first_stage=kind(first, {"p": (0.1, 2)}), outcomes=reduced), PANEL)
    joint = mm.estimate(mm.Conditions(stacked, LINE | {"p": (0.1, 2)}, outcomes=reduced), PANEL)
    assert_allclose(staged.covariance, joint.covariance.drop(index="p", columns="p"), rtol=1e-5)
    assert staged.tables()["first_stage"]["std_error"][0] == pytest.approx(joint.std_errors["p"], rel=1e-5)


def test_iterated_weights_make_the_units_of_conditions_irrelevant():
    def scaled(theta, panel):
        return {
            name: 10.0**power * each
            for power, (name, each) in zip((-6, 7, 0, 2), instruments(theta, panel).items(), strict=True)
        }

    plain, ours = (mm.estimate(model, PANEL, weights="iterated") for model in (GMM, replace(GMM, function=scaled)))
    assert_allclose(ours.to_frame()[["estimate", "std_error"]], plain.to_frame()[["estimate", "std_error"]], rtol=1e-6)


def test_an_estimates_own_weights_repeat_it_and_allow_the_distance_test():
    wide = mm.estimate(GMM, PANEL, correction="none")
    shuffled = wide.weight_matrix.iloc[::-1, ::-1]
    assert mm.estimate(GMM, PANEL, weights=shuffled).parameters == pytest.approx(wide.parameters)
    narrow = mm.estimate(GMM, PANEL, weights=shuffled, fixed={"b": 0.4})
    assert mm.distance_test(narrow, wide).statistic == pytest.approx(mm.wald_test(wide, {"b": 0.4}).statistic)
    with pytest.raises(mm.MomentmapError, match="same targets and weights"):
        mm.distance_test(mm.estimate(GMM, PANEL, fixed={"b": 0.4}), wide)


def test_conditions_that_are_not_used_test_the_estimate():
    def with_a_wrong_one(theta, panel):
        return instruments(theta, panel) | {"y": residual(theta, panel) * panel["y"]}

    ours = mm.estimate(replace(GMM, function=with_a_wrong_one), PANEL, **EXACT)
    assert list(ours.fit()["targeted"]) == [True, True, False, False, False]
    assert mm.external_validity_test(ours).p_value < 1e-6
    assert warned(mm.estimate(replace(GMM, function=with_a_wrong_one), PANEL), "J test rejects")


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        (lambda given: {"sum": given["one"] + given["x"]}, {}, "collinear: a combination of one, x, sum"),
        (lambda given: {"nothing": 0 * given["x"]}, {"weights": "one_step"}, "collinear: a combination of nothing"),
        (lambda given: {}, {"conditions": ["x"]}, "2 parameters to estimate .* only 1 conditions"),
        (lambda given: {}, {"conditions": ["xx", "z"]}, "did you mean 'x'"),
        (lambda given: {}, {"cluster": "half"}, "4 conditions cannot be weighted from 2 clusters"),
        (lambda given: {}, {"errors": "hessian"}, "no hessian errors"),
        (lambda given: {}, {"weights": pd.DataFrame(np.eye(1), ["x"], ["x"])}, "Unknown moment"),
    ],
)
def test_bad_conditions_are_refused(extra, options, message):
    model = replace(GMM, function=lambda theta, panel: (given := instruments(theta, panel)) | extra(given))
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(model, PANEL, **options)


def test_conditions_without_a_root_or_with_steps_are_not_trusted():
    rootless = mm.Conditions(lambda theta, panel: {"gap": panel["y"] + theta["a"] ** 2}, {"a": (-1, 3)})
    assert not mm.estimate(rootless, PANEL).converged

    def with_a_median(theta, panel):
        return instruments(theta, panel) | {"median": (residual(theta, panel) < 0) - 0.5}

    assert warned(mm.estimate(replace(GMM, function=with_a_median), PANEL), "far from linear")


def test_a_procedure_gets_the_errors_of_the_bootstrap():
    ours = mm.estimate(mm.Procedure(least_squares, LINE), PANEL, rounds=400, workers=1)
    assert_allclose(values(ours.std_errors), values(mm.estimate(GMM, PANEL, **EXACT).std_errors), rtol=0.12)
    assert warned(mm.estimate(mm.Procedure(least_squares, LINE), PANEL, rounds=0), "no standard errors")
