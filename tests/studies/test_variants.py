from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from tests.support import BOUNDS, COVARIANCE, LINEAR, SLOPES, TRUTH, linear, targets_at, vector

ONE = {"workers": 1}


def least_squares(gaps, weights, columns=(0, 1, 2)):
    slopes = SLOPES[:, columns]
    return np.linalg.solve(slopes.T @ weights @ slopes, slopes.T @ weights @ gaps)


def test_each_variant_is_its_own_least_squares_estimate(linear_draws):
    gaps, optimal = np.array([0.0, 0.01, 0.0, -0.03, 0.02]), np.linalg.inv(COVARIANCE)
    baseline = mm.estimate(linear_draws, targets_at(LINEAR, gaps=gaps))
    versions = {
        "shifted": replace(LINEAR, function=partial(linear, shift=0.3)),
        "plain": {"weights": "identity"},
        "held": {"fixed": {"C": 2.0}},
    }
    study = mm.variants(baseline, versions, model=LINEAR, **ONE)
    found = study.table.set_index("variant")[list(BOUNDS)] - vector(TRUTH)
    assert study.table["trusted"].all()
    np.testing.assert_allclose(found.loc["shifted"], least_squares(gaps - [0.3, 0, 0, 0, 0], optimal), atol=1e-3)
    np.testing.assert_allclose(found.loc["plain"], least_squares(gaps, np.eye(5)), atol=1e-3)
    held = least_squares(gaps + 0.5 * SLOPES[:, 2], optimal, (0, 1))
    np.testing.assert_allclose(found.loc["held"][:2], held, atol=1e-3)
    assert study.details["moves"].set_index("parameter")["cause"].to_dict()["a"] == "variant = shifted"
    assert "c" not in study.estimated


def mean(theta, seed, noise):
    return {"mean": theta["a"] + noise * np.random.default_rng(seed).standard_normal()}


@pytest.mark.parametrize(("excess", "finding"), [(1, "no excess"), (4, "too small")])
def test_the_spread_over_seeds_is_set_beside_the_simulation_error(excess, finding):
    model = mm.Model(partial(mean, noise=0.05 * excess), {"a": (0, 4)}, observations=400, spot_check=False)
    targets = mm.Targets.of({"mean": 2.0}, std_errors={"mean": 0.1}, observations=100)
    baseline = mm.estimate(mm.simulate(model, 20, **ONE), targets)
    study = mm.variants(baseline, {seed: {"seed": seed} for seed in range(5)}, model=model, label="seed", **ONE)
    [row] = study.details["seeds"].itertuples()
    shocks = [np.random.default_rng(seed).standard_normal() for seed in range(5)]
    assert (row.claimed, row.ratio) == pytest.approx((0.05, excess * np.std(shocks, ddof=1)), rel=0.02)
    assert finding in study.findings[-1]


def test_a_direct_model_has_variants_of_its_fixed_and_calibrated_values():
    rows = pd.DataFrame({"x": np.random.default_rng(0).normal(3, 1, 50)})
    bounds = {"a": (0, 9), "k": (0, 9)}
    model = mm.Likelihood(lambda theta, panel: -((panel["x"] - theta["a"] * theta["k"]) ** 2) / 2, bounds)
    for held in ({"fixed": {"K": 1}}, {"calibrated": {"k": (1, 0.1)}}):
        study = mm.variants(mm.estimate(model, rows, **held), {2: {"fixed": {"k": 2}}}, **ONE)
        assert study.table["a"][0] == pytest.approx(rows["x"].mean() / 2)


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"sead": 1}, "did you mean 'seed'"),
        ({"seed": 1}, "Give the study that Model"),
        ({"fixed": {"d": 1}}, "Unknown parameter"),
        ({"weights": "best"}, "Unknown weight matrix"),
        (mm.Model(linear, BOUNDS | {"d": (0, 1)}), "differ in their parameters: d"),
        (mm.Model(linear, BOUNDS | {"a": (0, 1)}), "other bounds"),
    ],
)
def test_a_bad_variant_is_refused(linear_draws, variant, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.variants(mm.estimate(linear_draws, targets_at(LINEAR)), {"bad": variant})
