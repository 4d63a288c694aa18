import numpy as np
import pytest

import momentmap as mm
from momentmap.surrogates.emulator.interpolation import interpolant
from momentmap.surrogates.emulator.kernel import Kernel
from momentmap.surrogates.emulator.process import Design, with_constant
from momentmap.surrogates.emulator.tuning import tuned
from tests.support import BOUNDS, CURVED, TRUTH, curved, drawn

RNG = np.random.default_rng(0)
POINTS, UNSEEN = RNG.random((40, 3)), RNG.random((4, 3))
VALUES = np.column_stack([np.sin(4 * POINTS[:, 0]) * POINTS[:, 1], POINTS[:, 1] ** 2 + 0.01 * RNG.normal(size=40)])
KERNEL = Kernel(np.array([1.0, 2.0, 3.0]), np.array([0.5, -1.0, 0.0]))
NUGGET = 1e-3


def covariance(points, others):
    """The Matérn 5/2 kernel written out, with the trend as a very wide prior."""
    apart = np.linalg.norm(KERNEL.warped(points)[:, None] - KERNEL.warped(others), axis=2)
    return (1 + apart + apart**2 / 3) * np.exp(-apart) + 1e6 * with_constant(points) @ with_constant(others).T


def textbook(points, centres=POINTS, values=VALUES):
    weights = np.linalg.solve(covariance(centres, centres) + NUGGET * np.eye(len(centres)), covariance(centres, points))
    return weights.T @ values, covariance(points, points) - covariance(points, centres) @ weights


def test_the_mean_and_the_covariances_are_the_textbooks():
    design, (mean, among) = Design(KERNEL, POINTS, has_trend=True), textbook(UNSEEN)
    levels = design.loadings(UNSEEN, with_slopes=False)
    np.testing.assert_allclose(design.through(VALUES, np.full(2, NUGGET)).values(UNSEEN), mean, atol=1e-6)
    np.testing.assert_allclose(design.shared(levels, levels, NUGGET)[:, 0], among, atol=1e-7)


def test_the_variance_of_a_slope_is_that_of_a_difference():
    design, ends = Design(KERNEL, POINTS, has_trend=True), UNSEEN[0] + np.outer([0.005, -0.005], [0, 1, 0])
    variance = np.array([1, -1]) @ textbook(ends)[1] @ [1, -1] / 0.01**2
    assert design.unknown(design.loadings(UNSEEN[:1]), NUGGET)[0, 2, 2] == pytest.approx(variance, rel=0.01)


def test_a_witness_is_predicted_without_itself():
    process = Design(KERNEL, POINTS, has_trend=True).through(VALUES, np.full(2, NUGGET))
    mean, variance = textbook(POINTS[:1], POINTS[1:], VALUES[1:])
    misses, variances = process.left_out(np.array([0]))
    np.testing.assert_allclose(misses, mean - VALUES[:1], atol=1e-6)
    np.testing.assert_allclose(variances, variance.item() + NUGGET, rtol=1e-4)


def test_tuning_finds_the_parameter_without_effect():
    rates = tuned(Design(Kernel.untuned(3), POINTS, has_trend=True), VALUES, 30, None).rates
    assert rates[2] < rates[:2].min() / 5


def test_each_moment_gets_its_own_roughness():
    fitted = interpolant(POINTS, VALUES, Kernel.untuned(3), trials=30)
    surprises = fitted.errors_at(UNSEEN, fitted.surface.values(UNSEEN)).surprises
    smooth, rough = np.sqrt(np.mean(surprises**2, axis=(0, 1)) * fitted.process.nuggets)
    assert smooth < 0.001
    assert rough == pytest.approx(0.01, rel=0.4)


def test_twenty_draws_give_a_map_that_is_good_and_knows_its_error(tmp_path):
    mm.save_map(mm.Emulator().learn(drawn(curved, BOUNDS, 20)), tmp_path / "map.npz")
    learned, truth = mm.load_map(tmp_path), CURVED.moments(TRUTH)
    assert learned.moments(TRUTH) == pytest.approx(truth, rel=0.06)
    assert all(
        abs(learned.moments(TRUTH)[name] - truth[name]) < 4 * error for name, error in learned.errors(TRUTH).items()
    )
