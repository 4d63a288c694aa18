import numpy as np
import pytest

import momentmap as mm
from momentmap.core.parameters import ParameterSpace
from momentmap.smm.lab.region import Region, holding
from momentmap.solving import Solver

BOX = {"a": (0.0, 1.0), "lambda": (0.0, 2.0), "Tax Rate": (0.0, 1.0)}


@pytest.mark.parametrize(
    ("text", "slacks"),
    [
        ("A + lambda <= 1", [0.3]),
        ("0.1 <= lambda - a <= 1e-1 * 4", [0.2, 0.1]),
        ("`tax rate` >= a^2 - max(a, -lambda)", [0.26]),
        ("sqrt(lambda - 1) > a", [-np.inf]),
    ],
)
def test_the_slack_is_the_greater_side_less_the_lesser(text, slacks):
    assert ParameterSpace.from_bounds(BOX, text).slack(np.array([[0.2, 0.5, 0.1]]))[0] == pytest.approx(slacks)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["a + lamda <= 1"], "did you mean 'lambda'"),
        (["a + lambda == 1"], "no inequality"),
        (["a < 1 or a > 2"], "Cannot read"),
        (["a + lambda"], "Cannot read"),
        (["open(a) < 1"], "Cannot read"),
        (["a.real < 1"], "Cannot read"),
        (["1 < 2"], "two numbers"),
        (["a + lambda >= 3.5"], "No parameters within the bounds meet"),
        (["a > lambda", "lambda > a"], "No parameters within the bounds meet"),
        ([lambda theta: True], "list of texts"),
    ],
)
def test_bad_constraints_are_refused_when_the_model_is_made(constraints, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.Model(lambda theta, seed: {}, BOX, constraints=constraints)


def test_points_are_pulled_to_the_nearest_place_that_is_allowed():
    space = ParameterSpace.from_bounds({"x": (0, 1), "y": (0, 1)}, ["x**2 + y**2 <= 0.25"])
    points = np.random.default_rng(0).random((200, 2))
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    pulled = space.pulled_inside(points, np.zeros(2), np.ones(2))
    assert space.allows(pulled).all()
    np.testing.assert_allclose(pulled, points * np.minimum(0.5 / lengths, 1), atol=1e-5)


def test_no_solve_is_spent_outside_the_constraints(tmp_path):
    def strict(theta, seed):
        assert theta["a"] + theta["lambda"] <= 1
        return {"m": theta["a"]}

    model = mm.Model(strict, BOX, constraints="a + lambda <= 1")
    draws = mm.simulate(model, 30, workers=1)
    assert len(draws.usable) == 30
    assert len(mm.simulate_validation(model, 10, workers=1).usable) == 10
    np.testing.assert_array_equal(mm.halton_design(BOX, 10, constraints=model.constraints), draws.theta[:10])
    outside, inside = Solver(model, 1).attempts(np.array([[1.0, 1.0, 0.0], [0.5, 0.5, 0.0]]))
    assert (outside.failure, inside.values) == ("outside the constraint a + lambda <= 1", {"m": 0.5})
    mm.save_draws(draws, tmp_path / "draws.parquet")
    assert mm.load_draws(tmp_path / "draws.parquet").space == model.space


def test_a_model_in_other_coordinates_keeps_the_same_constraints():
    model = mm.Model(lambda theta, seed: {}, BOX, constraints=["a + lambda <= 1", "`tax rate` < 0.5"])
    held = holding(model, {"Tax Rate": 0.2})
    region = Region.around(held, np.array([0.5, 0.45]), np.array([[0.01, 0.005], [0.005, 0.01]]))
    places = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    expected = 1 - (region.centre + places @ region.shape.T).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(region.model.space.slack(places), expected)
