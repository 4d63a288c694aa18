from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import momentmap as mm
from momentmap.core.parameters import ParameterSpace
from momentmap.smm.search import minimise
from momentmap.surrogates.base import Focus
from tests.support import COVARIANCE, LINEAR, SLOPES, TRUTH, targets_at, vector


@pytest.mark.parametrize("seed", range(8))
def test_the_search_ends_where_slsqp_does(seed):
    rng = np.random.default_rng(seed)
    constraints = ["a + b + c <= 1.2", "a**2 + d**2 <= 0.5", "b <= c"]
    space = ParameterSpace.from_bounds(dict.fromkeys("abcd", (0, 1)), constraints)
    slopes = rng.normal(size=(6, 4)) * [1, 10, 100, 3]
    target = slopes @ rng.uniform(0.2, 1.2, 4)

    def moment_map(points):
        return points @ slopes.T, np.tile(slopes, (len(points), 1, 1))

    focus = Focus(np.arange(6), target, np.eye(6), np.zeros(4), np.ones(4), space)
    found = minimise(moment_map, focus, rng.random((3, 4)), 1e-9)
    best = minimize(
        lambda point: np.sum((slopes @ point - target) ** 2) / 1e3,
        np.full(4, 0.1),
        method="SLSQP",
        bounds=[(0, 1)] * 4,
        constraints={"type": "ineq", "fun": space.slack},
        tol=1e-13,
    )
    assert found.converged.all()
    assert space.allows(found.points).all()
    np.testing.assert_allclose(found.objectives, 1e3 * best.fun, rtol=1e-4)


@pytest.mark.parametrize("surrogate", [mm.Local(order=1), mm.Emulator()], ids=str)
def test_an_estimate_on_a_constraint_is_restricted_least_squares(surrogate):
    model = replace(LINEAR, constraints=["a + 2 * b <= 1.1"])
    targets, normal = targets_at(LINEAR), np.array([1.0, 2.0, 0.0])
    result = mm.estimate(mm.simulate(model, 60, workers=1), targets, surrogate=surrogate)
    free = np.linalg.inv(SLOPES.T @ np.linalg.solve(COVARIANCE, SLOPES))
    push, excess = free @ normal / (normal @ free @ normal), normal @ vector(TRUTH) - 1.1
    assert result.trusted
    assert result.binding == ("a + 2 * b <= 1.1",)
    np.testing.assert_allclose(vector(result.parameters), vector(TRUTH) - push * excess, atol=1e-5)
    covariance = result.covariance.to_numpy()[:3, :3]
    np.testing.assert_allclose(covariance, free - np.outer(push, free @ normal), rtol=1e-3, atol=1e-9)
    test = mm.j_test(result)
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(excess**2 / (normal @ free @ normal), 1e-3), 3)


def test_the_loop_keeps_a_models_constraints_even_from_draws_that_had_none(linear_draws):
    model, targets = replace(LINEAR, constraints=["a + 2 * b <= 1.1"]), targets_at(LINEAR)
    fresh, refined = (
        mm.estimate(model, targets, workers=1),
        mm.refine(mm.estimate(linear_draws, targets), model, workers=1),
    )
    assert fresh.binding == refined.binding == model.constraints
    assert refined.parameters == pytest.approx(fresh.parameters, abs=1e-3)
    assert refined.std_errors == pytest.approx(fresh.std_errors, rel=0.01)
