"""Means of independent columns, whose constrained estimate is the projection of the sample's means."""

import numpy as np
import pandas as pd
import pytest

import momentmap as mm

NAMES = ("a", "b", "c")
ROWS = pd.DataFrame(np.random.default_rng(0).normal([0.7, 0.6, 0.2], 1, (400, 3)), columns=NAMES)
MEANS = ROWS.mean().to_numpy()


def model(kind, constraints, holds, reach=2.0):
    def gaps(theta, panel):
        assert holds(**theta)
        return {name: panel[name] - theta[name] for name in NAMES}

    def density(theta, panel):
        return -sum(gap**2 for gap in gaps(theta, panel).values()) / 2

    bounds = dict.fromkeys(NAMES, (-reach, reach))
    if kind == "gmm":
        return mm.Conditions(gaps, bounds, constraints=constraints), {"weights": "identity"}
    return mm.Likelihood(density, bounds, constraints=constraints), {}


def on_the_sphere():
    unit = MEANS / np.linalg.norm(MEANS)
    return unit / 2, (np.eye(3) - np.outer(unit, unit)) / 2 / np.linalg.norm(MEANS)


CASES = {
    "plane": (
        ["a + b <= 1"],
        lambda a, b, c: a + b <= 1,
        (MEANS - (MEANS[:2].sum() - 1) / 2 * np.array([1, 1, 0]), np.eye(3) - np.outer([1, 1, 0], [1, 1, 0]) / 2),
    ),
    "order": (["a <= b <= c"], lambda a, b, c: a <= b <= c, (np.full(3, MEANS.mean()), np.full((3, 3), 1 / 3))),
    "sphere": (["a**2 + b**2 + c**2 < 0.25"], lambda a, b, c: a * a + b * b + c * c < 0.25, on_the_sphere()),
    "slack": (["a + b <= 1.9"], lambda a, b, c: a + b <= 1.9, (MEANS, np.eye(3))),
}


@pytest.mark.parametrize("reach", [2.0, 1e4])
@pytest.mark.parametrize("kind", ["likelihood", "gmm"])
@pytest.mark.parametrize("case", CASES)
def test_the_estimate_and_its_errors_are_those_of_the_projection(case, kind, reach):
    constraints, holds, (theta, slopes) = CASES[case]
    declared, options = model(kind, constraints, holds, reach)
    result = mm.estimate(declared, ROWS, **options)
    assert result.trusted
    assert bool(result.binding) == (case != "slack") == any("binds" in line for line in result.warnings)
    np.testing.assert_allclose(list(result.parameters.values()), theta, atol=2e-5)
    errors = np.sqrt(np.diag(slopes @ ROWS.cov().to_numpy() @ slopes.T) / len(ROWS))
    np.testing.assert_allclose(list(result.std_errors.values()), errors, rtol=5e-3)


def test_a_constraint_that_binds_leaves_a_condition_to_test():
    declared, options = model("gmm", *CASES["order"][:2])
    assert mm.j_test(mm.estimate(declared, ROWS, **options)).degrees_of_freedom == 2


def test_fixed_values_that_no_estimate_could_make_up_for_are_refused():
    with pytest.raises(mm.MomentmapError, match="and the fixed values meet"):
        mm.estimate(model("likelihood", *CASES["sphere"][:2])[0], ROWS, fixed={"a": 1})
