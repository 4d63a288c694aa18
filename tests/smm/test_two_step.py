from dataclasses import replace

import numpy as np
import pytest

import momentmap as mm

SIMULATED, REAL = 2000, 500


def normal(theta, seed):
    x = theta["mean"] + theta["sd"] * np.random.default_rng(seed).standard_normal(SIMULATED)
    return {"first": x.mean(), "second": (x**2).mean(), "third": (x**3).mean(), "exact": theta["sd"]}


MODEL = mm.Model(normal, {"mean": (0, 2), "sd": (0.5, 2)}, observations=SIMULATED)
TARGETS = mm.Targets.of({"first": 1, "second": 2, "third": 4, "exact": 1}, observations=REAL)


@pytest.fixture(scope="module")
def first():
    targets = TARGETS.targeting(["first", "second", "third"])
    return mm.estimate(mm.simulate(MODEL, 60, workers=1), targets, weights="identity", surrogate=mm.Local())


def test_the_second_step_has_the_covariance_and_the_errors_of_theory(first):
    targets = mm.simulated_covariance(first, MODEL, samples=800, workers=1)
    expected = np.array([[1, 2, 6], [2, 6, 18], [6, 18, 60]]) / REAL  # of x, x^2 and x^3, if x is N(1, 1)
    np.testing.assert_allclose(targets.covariance, expected, rtol=0.2)
    assert (targets.clusters, targets.notes[-1]) == (800, "Left out exact, for which the model gives no covariance.")
    second = mm.estimate(first.problem.training, targets, surrogate=mm.Local())
    efficient = np.sqrt(np.array([1, 0.5]) / REAL * (1 + REAL / SIMULATED))
    assert list(second.std_errors.values()) == pytest.approx(efficient, rel=0.1)


def test_errors_far_from_the_datas_are_noted(first):
    data = mm.Targets.of({"first": 1, "second": 2}, std_errors={"first": 0.045, "second": 1.0}, observations=REAL)
    start = mm.estimate(first.problem.training, data, surrogate=mm.Local())
    assert "far from the data's for second" in mm.simulated_covariance(start, MODEL, samples=40, workers=1).notes[-1]


@pytest.mark.parametrize(
    ("model", "samples", "message"),
    [
        (MODEL, 4, "Give from 6"),
        (replace(MODEL, observations=None), 20, "Set model.observations"),
        (replace(MODEL, function=lambda theta, seed: normal(theta, 0)), 20, "the same under every seed"),
    ],
)
def test_a_covariance_that_cannot_be_simulated_is_refused(first, model, samples, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.simulated_covariance(first, model, samples=samples, workers=1)
