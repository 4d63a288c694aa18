import re
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import momentmap as mm
from tests.support import drawn

BOUNDS = dict.fromkeys("abcd", (-1, 1))
NAMES = [f"m{place}" for place in range(8)]
_LOADINGS = np.random.default_rng(3).normal(0, 0.5, (2, 8, 4))
_LOADINGS[0] += 1.5 * np.eye(8, 4)
ERROR, QUICK = 0.01, mm.Emulator(layers=2, units=16, steps=200)


def values_at(theta):
    return _LOADINGS[0] @ theta + 0.4 * np.tanh(1.5 * _LOADINGS[1] @ theta)


def moments(theta, seed):
    return dict(zip(NAMES, values_at(list(theta.values())), strict=True))


MODEL = mm.Model(moments, BOUNDS)
DATA = values_at([0.2, -0.3, 0.1, 0.3]) + ERROR * np.array([0, 0, 0, 0, 12, -20, 9, 16])
TARGETS = mm.Targets.of(dict(zip(NAMES, DATA, strict=True)), std_errors=dict.fromkeys(NAMES, ERROR)).targeting(
    NAMES[:4]
)


@pytest.fixture(scope="module")
def baseline():
    return mm.estimate(mm.simulate(MODEL, 20, workers=1), TARGETS, surrogate=QUICK)


@pytest.fixture(scope="module")
def shared(baseline):
    return mm.subsets(baseline, model=MODEL, workers=1)


def gaps(study):
    """Of each row's worst parameter from exact SMM, in standard errors."""
    found = []
    for _, row in study.table.iterrows():
        chosen = [0, 1, 2, 3, *(NAMES.index(name) for name in row["added"].split(" + ") if name)]
        exact = least_squares(lambda x, chosen=chosen: (values_at(x) - DATA)[chosen] / ERROR, np.zeros(4), ftol=1e-13).x
        found.append(max(abs(row[name] - x) / row[f"{name}_std_error"] for name, x in zip(BOUNDS, exact, strict=True)))
    return np.array(found)


def solved(study):
    return study.reference_estimate.surrogate.draws.theta


def test_shared_solves_bring_every_row_to_exact_smm_and_stop_early(shared):
    assert np.median(gaps(shared)) < 0.1
    assert shared.table["trusted"].all()
    assert 0 < shared.model_solves == len(solved(shared)) - 20 < 200


def test_without_solves_the_inaccurate_rows_are_not_trusted(baseline):
    study = mm.subsets(baseline, model=MODEL, solves=0)
    assert study.model_solves == 0
    assert np.mean(gaps(study) > 1) > 0.25
    assert not study.table["trusted"][gaps(study) > 1].any()


def test_a_smaller_budget_is_the_start_of_a_larger_one_whatever_the_workers_and_the_cache(baseline, shared, tmp_path):
    cached = replace(MODEL, cache=tmp_path)
    first, second = (mm.subsets(baseline, model=cached, solves=12, workers=workers) for workers in (2, 1))
    assert first.model_solves == 12
    np.testing.assert_array_equal(solved(first), solved(shared)[:32])
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)


def test_studies_share_one_budget_and_say_what_they_spend(baseline, caplog):
    studies = mm.share_solves(baseline, [mm.add_one, partial(mm.bootstrap, rounds=5)], model=MODEL, solves=8, workers=1)
    assert [(study.name, study.model_solves) for study in studies] == [("add_one", 8), ("bootstrap", 8)]
    assert studies[0].reference_estimate.surrogate is studies[1].reference_estimate.surrogate
    assert "up to 8 solves, which would take about" in caplog.messages[0]
    assert "of 11 rows are trusted" in caplog.messages[-1]


def test_another_model_than_the_training_sets_adds_no_draws(baseline, caplog):
    other = mm.Model(lambda theta, seed: moments(theta, seed) | {"m0": 0.0}, BOUNDS)
    assert len(solved(mm.add_one(baseline, model=other, workers=1))) == 20
    assert "does not give the training set's moments" in caplog.text


def test_a_row_where_the_model_fails_is_not_trusted(baseline):
    def holed(theta, seed):
        if np.linalg.norm(np.subtract(list(theta.values()), [0.2, -0.3, 0.1, 0.3])) < 0.12:
            raise mm.ModelFailure("diverged")
        return moments(theta, seed)

    study = mm.bootstrap(baseline, rounds=3, model=mm.Model(holed, BOUNDS), solves=40, workers=1)
    assert not study.table["trusted"].any()
    assert study.table["warnings"].str.contains("diverged").all()


def test_trust_is_judged_by_the_reported_standard_error_where_misfit_makes_it_small():
    def rough(theta, seed):
        x, y = theta.values()
        return {"x": x, "y": 0.1 * y, "bowl": (y - 0.5) ** 2 + 3e-4 * np.sin(1e4 * x * y)}

    targets = mm.Targets.of({"x": 0.5, "y": 0.05, "bowl": -1.0}, std_errors=dict.fromkeys(["x", "y", "bowl"], 0.01))
    draws = drawn(rough, dict.fromkeys("xy", (0, 1)), 100)
    result = mm.estimate(draws, targets, surrogate=QUICK)
    assert result.std_errors["y"] == pytest.approx(10 / 20_100, rel=0.2)  # |J| / (J'J + H), and the textbook's is 0.1
    assert any("approximation error of y" in warning for warning in result.warnings)


def test_the_announced_time_is_that_of_solving_even_if_the_first_solves_are_cached(baseline, caplog, tmp_path):
    def slow(theta, seed):
        time.sleep(0.03)
        return moments(theta, seed)

    model = mm.Model(slow, BOUNDS, cache=tmp_path)
    start = mm.estimate(mm.simulate(model, 20, workers=1), TARGETS, surrogate=QUICK)
    mm.add_one(start, model=model, solves=3, workers=1)
    caplog.clear()
    mm.add_one(start, model=model, solves=100, workers=1)
    assert re.search(r"up to 100 solves, which would take about \d+ seconds", caplog.text)


def test_a_row_finds_the_lower_of_two_minima():
    def wells(theta, seed):
        return {"square": theta["x"] ** 2, "tilt": 0.02 * theta["x"], "y": theta["y"]}

    def targets(tilt):
        values = {"square": 0.49, "tilt": tilt, "y": 0.3}
        return mm.Targets.of(values, std_errors={"square": 0.001, "tilt": 0.005, "y": 0.01})

    start, tilts = (
        mm.estimate(drawn(wells, {"x": (-1, 1), "y": (0, 1)}, 100), targets(0.014)),
        np.linspace(-0.02, 0.02, 20),
    )
    study = mm.splits(start, {str(tilt): targets(tilt) for tilt in tilts})
    np.testing.assert_allclose(study.table["x"], 0.7 * np.sign(tilts), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"), [({"solves": 5}, "need the true model"), ({"solves": -1, "model": MODEL}, "whole number")]
)
def test_a_bad_budget_is_named(baseline, options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.add_one(baseline, **options)
