"""Estimates from nothing, against SciPy on the model's trend."""

import os
import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import momentmap as mm
from benchmarks import economies
from tests.support import BOUNDS, CURVED, MOMENTS, TRUTH, curved, targets_at, vector, warned

GAPS = np.array([0.02, -0.03, 0.01, 0.025, -0.015])
UNIT = {"a": (0, 1), "b": (0, 1)}


SHARES = mm.Targets.of({"rents": 0.3, "wages": 0.7}, std_errors={"rents": 0.01, "wages": 0.02})


def shares(theta, seed):
    return {"rents": theta["a"], "wages": theta["b"]}


def numbers(named):
    return np.array(list(named.values()))


def spent(result):
    return result.model_solves + result.derivative_solves


def exact_at(function, bounds, theta, error=0.01, **options):
    values = function(theta, 0)
    targets = mm.Targets.of(values, std_errors=dict.fromkeys(values, error))
    return mm.estimate(mm.Model(function, bounds), targets, workers=1, **options)


@pytest.fixture(scope="module")
def result():
    return mm.estimate(CURVED, targets_at(CURVED, gaps=GAPS), workers=1)


@pytest.mark.parametrize("make", [economies.growth, economies.job_search, lambda rng: economies.responses(2, rng)])
def test_a_smooth_model_gets_the_exact_estimate_and_errors_in_a_few_jacobians(make):
    economy = make(np.random.default_rng(30))
    found, (exact, errors) = mm.estimate(economy.model, economy.targets, workers=1), economy.exact()
    assert found.trusted
    assert np.all(np.abs(numbers(found.parameters) - exact) < 0.25 * errors)
    np.testing.assert_allclose(numbers(found.std_errors), errors, rtol=0.1)
    assert spent(found) < 10 * (len(exact) + 1)
    assert found.moments == economy.model.moments(found.parameters)


@pytest.mark.parametrize("shape", ["", "saturating"])
def test_a_rough_model_gets_the_minimum_and_the_errors_of_its_trend(shape):
    economy = economies.sawteeth(4, np.random.default_rng(31), shape)
    found, (exact, errors) = mm.estimate(economy.model, economy.targets, workers=1), economy.exact()
    assert found.trusted
    assert np.all(np.abs(numbers(found.parameters) - exact) < errors)
    np.testing.assert_allclose(numbers(found.std_errors), errors, rtol=0.25)
    assert found.facts()["roughness"] == pytest.approx(np.linalg.norm(np.geomspace(2, 0.05, 6)), rel=0.4)
    assert "The model is rough" in found.summary()


def test_under_misfit_the_errors_are_those_by_which_the_estimate_moves_with_its_targets():
    economy = economies.ridges("waving", 3, np.random.default_rng(32), misfit=40)
    found = mm.estimate(economy.model, economy.targets, workers=1)
    theta = numbers(found.parameters)
    exact, textbook = economy.exact(theta)
    moves = [
        economy._replace(data=economy.data + step).exact(theta)[0] - exact for step in np.diag(economy.errors / 10)
    ]
    true = 10 * np.linalg.norm(moves, axis=0)
    assert np.abs(textbook / true - 1).max() > 0.2
    np.testing.assert_allclose(numbers(found.std_errors), true, rtol=0.1)


def test_the_result_depends_on_neither_the_workers_nor_the_cache(result, tmp_path):
    for workers in (2, 1):
        again = mm.estimate(replace(CURVED, cache=tmp_path), targets_at(CURVED, gaps=GAPS), workers=workers)
        pd.testing.assert_frame_equal(again.to_frame(), result.to_frame(), check_exact=True)


def test_a_spent_budget_gives_the_best_so_far_and_a_larger_one_goes_on_from_it(result):
    early = mm.estimate(CURVED, targets_at(CURVED, gaps=GAPS), solves=7, workers=1)
    assert not early.converged
    assert not early.trusted
    assert warned(early, "stopped after 7 solves")
    assert early.objective == pytest.approx(early.trace()["objective"].min())
    np.testing.assert_array_equal(early.surrogate.draws.theta, result.surrogate.draws.theta[:7])


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_leaves_the_best_estimate_so_far(tmp_path, request):
    def interrupted(theta, seed, caller=os.getpid()):  # noqa: B008
        with (tmp_path / "solves").open("a") as log:
            if log.write(".") and log.tell() == 8:
                os.kill(caller, signal.SIGINT)
        return curved(theta, seed)

    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    with pytest.raises(KeyboardInterrupt) as stop:
        mm.estimate(mm.Model(interrupted, BOUNDS, spot_check=False), targets_at(CURVED), workers=1)
    assert not stop.value.estimate.converged
    assert stop.value.estimate.model_solves >= 4


def test_a_fixed_value_reaches_the_model_to_its_last_digit():
    def counted(theta, seed):
        return curved(theta, seed) if theta["types"] == 3 else None

    model, targets = mm.Model(counted, BOUNDS | {"types": (0.1, 7.7)}), targets_at(CURVED, gaps=5 * GAPS)
    baseline = mm.estimate(model, targets.targeting(MOMENTS[:3]), fixed={"types": 3}, workers=1)
    assert mm.add_one(baseline, workers=1).reference_estimate.surrogate.draws.succeeded.all()


def test_a_good_start_or_earlier_draws_save_solves(result):
    for options in ({"start": result.parameters}, {"include": result.surrogate.draws}):
        again = mm.estimate(CURVED, targets_at(CURVED, gaps=GAPS), workers=1, **options)
        assert again.parameters == pytest.approx(result.parameters, abs=0.002)
        assert spent(again) < spent(result)


def test_a_study_goes_on_from_the_estimates_solves():
    baseline = mm.estimate(CURVED, targets_at(CURVED, gaps=5 * GAPS).targeting(MOMENTS[:3]), workers=1)
    study = mm.add_one(baseline, workers=1)
    assert study.table["trusted"].all()
    assert len(study.reference_estimate.surrogate.draws) == spent(baseline) + study.model_solves
    for (_, row), added in zip(study.table.iterrows(), MOMENTS[3:], strict=True):
        alone = mm.estimate(CURVED, targets_at(CURVED, gaps=5 * GAPS).targeting([*MOMENTS[:3], added]), workers=1)
        assert np.all(np.abs(vector(row) - vector(alone.parameters)) < 0.3 * vector(alone.std_errors))


def test_a_wider_bound_that_the_estimate_does_not_touch_changes_nothing(result):
    wide = mm.estimate(replace(CURVED, parameters=BOUNDS | {"c": (0.1, 400)}), targets_at(CURVED, gaps=GAPS), workers=1)
    assert np.all(np.abs(vector(wide.parameters) - vector(result.parameters)) < 0.1 * vector(result.std_errors))
    assert wide.std_errors == pytest.approx(result.std_errors, rel=0.05)


@pytest.mark.parametrize("shock", [(0.05, 0.2), (0.01, 30)])
def test_a_flat_direction_takes_the_errors_of_its_parameters_and_of_no_others(shock):
    def responses(theta, seed):
        return {f"lag_{lag}": theta["shock"] * theta["share"] * theta["rho"] ** lag for lag in range(6)}

    bounds, truth = {"shock": shock, "share": (0.5, 1), "rho": (0, 0.95)}, {"shock": 0.1, "share": 0.8, "rho": 0.7}
    found, lags = exact_at(responses, bounds, truth, 0.002), np.arange(6)
    slopes = np.column_stack([0.7**lags, 0.08 * lags * 0.7 ** (lags - 1.0)]) / 0.002
    assert found.converged
    assert found.std_errors["shock"] == found.std_errors["share"] == np.inf
    assert found.std_errors["rho"] == pytest.approx(np.linalg.inv(slopes.T @ slopes)[1, 1] ** 0.5, rel=0.05)


def test_a_small_moment_counts_beside_one_in_dollars():
    def economy(theta, seed):
        return {"wealth": 5e4 * np.exp(theta["a"]), "income": 3e4 * np.exp(theta["a"]), "share": theta["b"] ** 2}

    errors = {"wealth": 500, "income": 300, "share": 0.002}
    targets = mm.Targets.of({"wealth": 80_000, "income": 47_000, "share": 0.64}, std_errors=errors)
    found = mm.estimate(mm.Model(economy, UNIT), targets, weights="identity", workers=1)
    assert found.trusted
    assert found.parameters["b"] == pytest.approx(0.8, abs=0.1 * found.std_errors["b"])


def test_targets_without_errors_are_weighed_by_their_size_wherever_the_search_starts():
    values = dict(zip(MOMENTS, targets_at(CURVED, gaps=GAPS).values, strict=True))
    best = minimize(
        lambda x: sum((curved(dict(zip(BOUNDS, x, strict=True)), 0)[k] / v - 1) ** 2 for k, v in values.items()) * 1e4,
        vector(TRUTH),
    )
    for start in ({}, {"a": 0.2, "c": 4.5}):
        found = mm.estimate(CURVED, mm.Targets.of(values), start=start, workers=1)
        assert found.converged
        np.testing.assert_allclose(vector(found.parameters), best.x, atol=0.005)


def test_the_lower_of_two_minima_is_found_from_the_other_valley():
    def wells(theta, seed):
        return {"square": theta["x"] ** 2, "tilt": 0.1 * theta["x"], "level": theta["y"]}

    found = exact_at(wells, {"x": (-1, 1), "y": (0, 1)}, {"x": -0.7, "y": 0.3}, 0.005, start={"x": 0.6})
    assert found.parameters["x"] == pytest.approx(-0.7, abs=0.005)


def test_a_plateau_where_a_moment_is_censored_is_no_minimum():
    def firms(theta, seed):
        return {"level": theta["a"], "issuance": max(0.0, 0.1 * theta["a"] - theta["b"])}

    found = exact_at(firms, UNIT, {"a": 0.6, "b": 0.04}, 0.005)
    assert found.trusted
    assert found.parameters["b"] == pytest.approx(0.04, abs=0.003)


def test_on_a_surrogate_a_censored_moment_leaves_no_trusted_estimate_on_its_plateau():
    def firms(theta, seed):
        return {"level": theta["a"], "issuance": max(0.0, 0.05 * theta["a"] ** 4 - theta["b"])}

    targets = mm.Targets.of({"level": 0.6, "issuance": 0.003}, std_errors={"level": 0.01, "issuance": 0.001})
    found = mm.estimate(mm.simulate(mm.Model(firms, UNIT), 300, workers=1), targets)
    assert not found.trusted
    assert warned(found, "issuance", "censored")


def test_an_optimum_on_the_edge_of_where_the_model_solves_is_reached():
    def technology(theta, seed):
        if theta["a"] + theta["b"] > 0.9:
            raise mm.ModelFailure("increasing returns")
        return shares(theta, seed)

    targets = SHARES
    found = mm.estimate(mm.Model(technology, UNIT), targets, workers=1)
    assert found.converged
    assert found.objective == pytest.approx(0.1**2 / (0.01**2 + 0.02**2), abs=0.05)
    assert warned(found, "on an edge", "increasing returns")


def test_no_solve_is_spent_beyond_a_declared_constraint():
    model = mm.Model(shares, UNIT, constraints=["a + b <= 0.9"])
    found = mm.estimate(model, SHARES, workers=1)
    assert found.trusted
    assert found.parameters == pytest.approx({"a": 0.28, "b": 0.62}, abs=1e-4)
    assert spent(found) < 40


def test_failures_here_and_there_do_not_stop_the_search():
    def flaky(theta, seed):
        return None if 1e4 * np.sin(1e5 * sum(theta.values())) % 1 < 0.2 else curved(theta, seed)

    found = mm.estimate(mm.Model(flaky, BOUNDS), targets_at(CURVED), workers=1)
    assert found.converged
    assert np.all(np.abs(vector(found.parameters) - vector(TRUTH)) < 0.25 * vector(found.std_errors))


@pytest.mark.parametrize("a", [0.45, 0.495])
def test_beside_a_jump_the_errors_are_those_of_the_estimates_own_side(a):
    def equilibria(theta, seed):
        return {"level": 0.2 * theta["a"] + 0.4 * (theta["a"] > 0.5), "other": theta["b"]}

    found = exact_at(equilibria, UNIT, {"a": a, "b": 0.5})
    assert found.parameters["a"] == pytest.approx(a, abs=0.01)
    assert found.std_errors == pytest.approx({"a": 0.05, "b": 0.01}, rel=0.1)


@pytest.mark.parametrize("truth", [0.31, 0.5374, 0.6626])  # the last two are at the ends of their steps
def test_where_the_moments_move_in_steps_the_interval_spans_one(truth):
    def gridded(theta, seed):
        return {"capital": np.round(40 * theta["a"]) / 40, "other": theta["b"]}

    found = exact_at(gridded, UNIT, {"a": truth, "b": 0.5}, 0.001)
    assert not found.trusted or abs(found.parameters["a"] - truth) < found.margins["a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"d": 1}}, "'d'"),
        ({"start": {"a": 5}}, "outside its bounds"),
        ({"solves": 0}, "whole number"),
        ({"solves": 3}, "take 4 to begin with"),
        ({"batch": 0}, "whole number"),
        ({"starts": 3}, "not an option"),
        ({"weights": "best"}, "weight matrix"),
        ({"surrogate": mm.Local()}, "its own map"),
    ],
)
def test_a_bad_option_is_refused_before_any_solve(options, message, tmp_path):
    model = mm.Model(lambda theta, seed: (tmp_path / "solved").touch(), BOUNDS)
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(model, targets_at(CURVED), **options)
    assert not (tmp_path / "solved").exists()
