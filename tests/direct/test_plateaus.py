import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import momentmap as mm
from tests.support import warned

X = np.repeat([1.0, 2, 5, 10, 20, 50, 100], 6)
NOISE = 0.15 * np.random.default_rng(0).normal(size=len(X))
CURVES = {
    "saturating": (lambda x, a, b: a * x / (b + x), (3, 10)),
    "decaying": (lambda x, a, b: a * np.exp(-b * x), (3, 0.1)),
    "censored": (lambda x, a, b: a * np.maximum(x - b, 0), (0.03, 14)),
    "bell": (lambda x, a, b: 3 * np.exp(-(((x - a) / b) ** 2)), (12, 15)),
}


def least_squares(curve, top):
    def log_density(theta, panel):
        return -(((panel["y"] - curve(panel["x"], theta["a"], theta["b"])) / 0.15) ** 2) / 2

    return mm.Likelihood(log_density, dict.fromkeys("ab", (0.001, top)))


@pytest.mark.parametrize("top", [1e3, 1e8])
@pytest.mark.parametrize("name", CURVES)
def test_wide_bounds_give_the_optimum_that_scipy_finds_from_the_truth(name, top):
    curve, truth = CURVES[name]
    data = pd.DataFrame({"x": X, "y": curve(X, *truth) + NOISE})
    right = curve_fit(curve, X, data["y"], truth)[0]
    step = 1e-6 * np.diag(right)
    slopes = [curve(X, *(right + move)) - curve(X, *(right - move)) for move in step]

    def normal_equations(theta, panel):
        error = panel["y"] - curve(X, theta["a"], theta["b"])
        return {name: 1e6 * error * slope for name, slope in zip("ab", slopes, strict=True)}

    likelihood = least_squares(curve, top)
    # A very wide bell meets those two conditions within their noise too, so they do not tell the two apart.
    for model in [likelihood, mm.Conditions(normal_equations, likelihood.parameters)][: 1 if name == "bell" else 2]:
        result = mm.estimate(model, data)
        assert result.trusted
        assert list(result.parameters.values()) == pytest.approx(right, rel=1e-3)


def test_a_plateau_that_no_search_leaves_is_not_trusted():
    def needle(x, a, b):
        return a + np.exp(-(((b - 400) / 0.01) ** 2)) * x / 10

    def with_a_slope_elsewhere(x, a, b):
        return needle(x, a, b) - np.maximum(10 - b, 0) * x

    data = pd.DataFrame({"x": X, "y": needle(X, 1, 400) + NOISE})
    result = mm.estimate(least_squares(with_a_slope_elsewhere, 1e3), data)
    assert not result.trusted
    assert warned(result, "plateau", "moving b changes nothing", "give a start")


def test_a_ridge_that_is_flat_everywhere_is_only_not_identified():
    result = mm.estimate(least_squares(lambda x, a, b: a * b * x, 10), pd.DataFrame({"x": X, "y": 2 * X + NOISE}))
    assert warned(result, "Not identified: a, b")
    assert not warned(result, "plateau")


def test_a_ridge_that_ends_on_a_bound_takes_the_errors_of_all_its_parameters():
    def error(theta, panel):
        return panel["y"] - (theta["a"] + theta["b"]) * panel["x"] - theta["c"]

    def conditions(theta, panel):
        return {f"power {power}": error(theta, panel) * np.log(panel["x"]) ** power for power in range(3)}

    data, bounds = pd.DataFrame({"x": X, "y": 2 * X + NOISE}), {"a": (0, 9), "b": (0, 9), "c": (-9, 9)}
    for model in (mm.Likelihood(lambda *given: -(error(*given) ** 2), bounds), mm.Conditions(conditions, bounds)):
        errors = mm.estimate(model, data, start={"a": 0, "b": 9}).std_errors
        assert (errors["a"], errors["b"], errors["c"] < 1) == (np.inf, np.inf, True)
