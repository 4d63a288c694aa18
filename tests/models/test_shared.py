import math

import numpy as np
import pytest

from momentmap.models.shared import elementary
from momentmap.models.shared.interpolation import sharpen, sharpening


@pytest.mark.parametrize("function", [np.exp, lambda x: np.maximum(x, 0) ** 2, lambda x: 1 / (2 + x)])
def test_interpolating_sharpened_values_is_right_on_average(function):
    nodes, points = np.sinh(np.linspace(-1, 1, 31)), np.linspace(-1.1, 1.1, 20_001)
    weights, sharpened = np.exp(-8 * points**2), np.empty(len(nodes))
    sharpen(function(nodes), sharpening(nodes), sharpened)
    plain, sharp = (weights @ (np.interp(points, nodes, at) - function(points)) for at in (function(nodes), sharpened))
    assert abs(sharp) < plain / 50


def test_sharpening_leaves_a_line_alone_also_at_repeated_nodes():
    nodes, sharpened = np.array([0.0, 0.1, 0.5, 0.5, 0.6, 2.0]), np.empty(6)
    sharpen(3 - 2 * nodes, sharpening(nodes), sharpened)
    np.testing.assert_allclose(sharpened, 3 - 2 * nodes)


def test_the_vector_exp_and_log_are_those_of_the_standard_library():
    points = np.random.default_rng(0).uniform(-690, 690, 2_000)
    assert [elementary.exp(x) for x in points] == pytest.approx(np.exp(points), rel=1e-10, abs=0)
    assert [elementary.log(x) for x in np.exp(points)] == pytest.approx(points, rel=0, abs=1e-11)
    assert math.isnan(elementary.log(math.nan))
    assert math.isnan(elementary.exp(math.nan))
