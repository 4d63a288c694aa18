from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures

import momentmap as mm
from momentmap.smm.problem import Problem
from momentmap.surrogates.polynomial import PolynomialFit
from tests.support import BOUNDS, COVARIANCE, CURVED, MOMENTS, TRUTH, curved, targets_at, vector, warned

ALL = [mm.Local(), mm.Local(2, "log"), mm.Paper(), mm.Paper(4, 1, log=False), mm.Tobit(), mm.Neural(iterations=200)]


def fitted(surrogate, draws, targets=None):
    return surrogate.fit(draws, Problem.of(draws, targets or targets_at(CURVED), "optimal", {}, {}).focus)


@pytest.mark.parametrize("surrogate", ALL, ids=str)
def test_a_surrogate_recovers_the_truth_and_has_the_jacobian_of_its_map(surrogate, curved_draws):
    assert mm.estimate(curved_draws, targets_at(CURVED), surrogate=surrogate).parameters == pytest.approx(
        TRUTH, abs=0.02
    )
    moment_map, point = fitted(surrogate, curved_draws).map, np.array([0.41, 0.58, 0.39])
    differences = (moment_map(point + 1e-6 * np.eye(3))[0] - moment_map(point - 1e-6 * np.eye(3))[0]) / 2e-6
    np.testing.assert_allclose(moment_map(point[None])[1][0], differences.T, atol=1e-6)


@pytest.mark.parametrize("k", [0, 0.5, 2, "log"])
def test_the_papers_recipe_is_scikit_learns_weighted_regression(k, curved_draws):
    targets = targets_at(CURVED)
    gaps = curved_draws.values[:, :5] - targets.values
    distances = np.einsum("dm,mn,dn->d", gaps, np.linalg.inv(COVARIANCE), gaps)
    terms, offset = PolynomialFeatures(3).fit_transform(curved_draws.points), 0.01 * targets.values[0]
    weights = 1 / np.log(distances) if k == "log" else distances**-k
    regression = LinearRegression().fit(terms, np.log(curved_draws.values[:, 0] + offset), weights)
    ours = fitted(mm.Paper(3, k), curved_draws).map(curved_draws.points[:20])[0][:, 0]
    np.testing.assert_allclose(ours, np.exp(regression.predict(terms[:20])) - offset, rtol=1e-6)


def test_held_out_errors_are_those_of_fitting_without_the_draw(curved_draws):
    fit = fitted(mm.Local(), curved_draws)
    rest, basis = np.arange(1, len(fit.points)), fit.map.basis
    without = PolynomialFit.of(fit.points[rest], fit.values[rest], fit.weights[rest], 3, basis.warp, fit.map.scale)
    expected = without.map(fit.points[:1])[0] - fit.values[:1]
    np.testing.assert_allclose(fit.errors_at(np.array([0]), fit.points[0]), expected, rtol=1e-2, atol=1e-9)


@pytest.mark.parametrize(
    "surrogate", [mm.Local(), mm.Local(k=10), mm.Paper(), mm.Paper(k=10), mm.Paper(k="log")], ids=str
)
def test_a_target_that_equals_a_draw_gives_that_draw(surrogate, curved_draws):
    theta = curved_draws.space.named(curved_draws.theta[7])
    assert mm.estimate(curved_draws, targets_at(CURVED, theta), surrogate=surrogate).parameters == pytest.approx(
        theta, abs=0.1
    )


def test_steep_weights_say_that_few_draws_count(curved_draws):
    result = mm.estimate(curved_draws, targets_at(CURVED), surrogate=mm.Paper(k=30))
    assert warned(result, "Too few draws nearby")
    assert not result.trusted


def test_a_few_huge_values_do_not_spoil_the_fit(curved_draws):
    values = curved_draws.values.copy()
    values[::150, 0] = 1e12
    assert mm.estimate(replace(curved_draws, values=values), targets_at(CURVED)).parameters == pytest.approx(
        TRUTH, abs=1e-3
    )


def test_the_tobit_fits_a_censored_moment_that_a_polynomial_cannot():
    model = mm.Model(lambda theta, seed: curved(theta, seed) | {"m2": max(theta["b"] + theta["a"] - 0.9, 0.0)}, BOUNDS)
    draws, targets = mm.simulate(model, 500), targets_at(model).targeting(MOMENTS[:3])
    point = draws.space.to_unit(vector(TRUTH))[None]
    tobit, plain = (
        fitted(each, draws, targets).map(point)[0][0, 1] for each in (mm.Tobit(1, 0), mm.Paper(1, 0, log=False))
    )
    assert tobit == pytest.approx(0.1, abs=1e-3)
    assert plain > 0.2


@pytest.mark.parametrize(
    ("make", "size", "message"),
    [
        (lambda: mm.Local(30), 400, "limit is 2,000"),
        (lambda: mm.Local(), 15, "needs over 20 usable draws"),
        (lambda: mm.Paper(), 15, "needs over 20 usable draws"),
        (lambda: mm.Paper(k=-1), 400, "from 0 to 100"),
        (lambda: mm.Neural(layers=0), 400, "1 to 20 layers"),
    ],
)
def test_an_impossible_fit_says_what_it_needs(make, size, message, curved_draws):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(curved_draws.rows(slice(size)), targets_at(CURVED), surrogate=make())
