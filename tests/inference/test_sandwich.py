from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import momentmap as mm
from momentmap.inference.sandwich import directions_of, misfit_hessian, movable, response, unidentified
from tests.direct.support import GMM, NORMAL, PANEL
from tests.support import CURVED, curved, drawn, targets_at

RNG = np.random.default_rng(0)
LOADINGS = RNG.normal(size=(5, 3))


def moments(point):
    return np.sin(LOADINGS @ point)


def jacobians(points):
    return np.cos(points @ LOADINGS.T)[:, :, None] * LOADINGS


def test_the_response_under_misfit_is_how_the_minimum_moves():
    def minimum(target):
        return least_squares(lambda x: moments(x) - target, [0.4] * 3, xtol=1e-15, ftol=1e-15, gtol=1e-15).x

    target = moments(np.full(3, 0.4)) - 0.2 * np.linalg.svd(jacobians(np.full((1, 3), 0.4))[0])[0][:, -1]
    point = minimum(target)
    hessian = misfit_hessian(jacobians, point, moments(point) - target)
    moves = np.column_stack([minimum(target + step) - minimum(target - step) for step in 1e-3 * np.eye(5)]) / 2e-3
    assert_allclose(response(jacobians(point[None])[0], np.eye(3), hessian).to_residuals, moves, atol=1e-3)
    assert np.abs(response(jacobians(point[None])[0], np.eye(3)).to_residuals - moves).max() > 0.01


def test_a_padded_stack_gives_each_estimate_its_own_answer():
    slopes, hessians = RNG.normal(size=(3, 5, 3)), np.array([0.1, 0.1, -100])[:, None, None] * np.eye(3)
    slopes[0, 3:] = 0  # three moments
    held = np.array([[False, False, False], [False, True, False], [False, False, False]])
    found = response(slopes, movable(directions_of(slopes).seen, held), hessians)
    assert list(found.allows_for_misfit) == [True, True, False]
    for row, loose in enumerate(~held):
        own = slopes[row][:, loose]
        curvature = own.T @ own + found.allows_for_misfit[row] * hessians[row][loose][:, loose]
        assert_allclose(found.to_residuals[row][loose], np.linalg.solve(curvature, own.T), atol=1e-10)
        assert not found.to_residuals[row][~loose].any()


@pytest.mark.parametrize("count", [2, 5])
def test_a_flat_direction_takes_the_parameters_in_it_and_no_other(count):
    slopes = LOADINGS[:count, [0, 1, 1]]
    assert list(unidentified(np.eye(3), directions_of(slopes).flat)) == [False, True, True]


def test_trust_follows_from_the_reported_errors():
    draws = drawn(curved, CURVED.parameters, 14)
    baseline = mm.estimate(draws, targets_at(CURVED), surrogate=mm.Emulator(layers=2, units=16, steps=200))
    moved = {scale: targets_at(CURVED, gaps=RNG.normal(0, 0.15, 5)) for scale in np.geomspace(1, 300, 40)}
    samples = {scale: replace(each, covariance=scale * each.covariance) for scale, each in moved.items()}
    table = mm.splits(baseline, samples, workers=1).table.query("not warnings.str.contains('bound')")
    shares = np.max([table[f"{name}_approximation_error"] / table[f"{name}_std_error"] for name in "abc"], axis=0)
    assert 0 < (shares > 0.6).sum() < len(table)
    assert list(table["warnings"].str.contains("approximation error of")) == list(shares > 0.6)


def test_an_estimate_declares_its_attributes_and_names_one_that_its_estimator_lacks():
    result = mm.estimate(GMM, PANEL)
    assert {"weight_matrix", "log_likelihood", "surrogate", "on_bound"} <= set(dir(mm.Estimate))
    assert hasattr(mm.estimate(NORMAL, PANEL), "log_likelihood")
    with pytest.raises(AttributeError, match="has no surrogate"):
        result.surrogate  # noqa: B018
