import time
from dataclasses import replace

import numpy as np
import pytest

import momentmap as mm
from tests.support import BOUNDS, CURVED, LINEAR, SLOPES, linear


def solves(*arguments, **options):
    totals = [0]
    draws = mm.simulate(*arguments, **options, progress=lambda done, total: totals.append(total))
    return draws, totals[-1]


def test_a_larger_set_solves_only_the_new_draws(tmp_path):
    small, _ = solves(CURVED, 30, cache=tmp_path)
    large, count = solves(CURVED, 50, cache=tmp_path)
    assert count == 20
    np.testing.assert_array_equal(large.values[:30], small.values)
    assert large.digest == mm.simulate(CURVED, 50).digest
    assert solves(replace(CURVED, seed=1), 50, cache=tmp_path)[1] == 50


def test_the_exported_design_is_the_training_sets():
    np.testing.assert_array_equal(mm.halton_design(BOUNDS, 20), mm.simulate(LINEAR, 20).theta)


def troubled(theta, seed):
    if theta["a"] < 0.2:
        raise mm.ModelFailure("no convergence")
    if theta["a"] < 0.4:
        return {"m": 1 / 0}
    return {"m": np.nan if theta["a"] < 0.6 else theta["a"]}


def test_failed_draws_are_recorded_with_their_reasons_and_stored(tmp_path):
    model = mm.Model(troubled, BOUNDS, plausible={"m": (0, 1.8)})
    mm.save_draws(mm.simulate(model, 100), tmp_path / "draws.parquet")
    draws = mm.load_draws(tmp_path / "draws.parquet")
    for reason in ("no convergence", "ZeroDivisionError", "m is undefined", "outlier: m is above 1.8"):
        assert reason in draws.summary()
    np.testing.assert_array_equal(draws.succeeded, (draws.theta[:, 0] >= 0.6) & (draws.theta[:, 0] <= 1.8))


def test_validation_draws_are_fresh_and_keep_their_jacobians(tmp_path, linear_draws):
    mm.save_draws(mm.simulate_validation(LINEAR, 5), tmp_path / "validation.parquet")
    validation = mm.load_draws(tmp_path / "validation.parquet")
    np.testing.assert_allclose(validation.jacobians[:, :5], np.tile(SLOPES, (5, 1, 1)), atol=1e-9)
    assert not np.isin(validation.theta, linear_draws.theta).any()


@pytest.mark.parametrize(
    ("model", "size", "message"),
    [
        (LINEAR, 10**10, "10,000,000"),
        (mm.Model(lambda theta, seed: theta["typo"], BOUNDS), 500, "first 100 draws.*typo"),
    ],
)
def test_a_hopeless_simulation_stops_at_once(model, size, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.simulate(model, size)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda theta: {"x": np.random.default_rng().random()}, "Not deterministic: x"),
        (lambda theta: {"x": np.nan if theta["a"] > 1 else theta["a"]}, "x is NaN"),
        (lambda theta: {"x": theta["b"]} if theta["a"] > 1 else {}, "names change"),
        (lambda theta: {"x": 1.0}, "x is flat"),
        (lambda theta: {"x": 1 / int(theta["a"])}, "ZeroDivisionError"),
    ],
)
def test_check_model_finds_the_usual_mistakes(extra, message):
    found = mm.check_model(mm.Model(lambda theta, seed: linear(theta, seed) | extra(theta), BOUNDS))
    assert message in found.summary()


@pytest.mark.parametrize(
    ("seen", "message"), [(lambda a: 1.0, "a moves no moment"), (lambda a: round(a, 1), "in steps with a")]
)
def test_check_model_finds_a_parameter_that_moments_do_not_follow(seen, message):
    assert (
        message
        in mm.check_model(mm.Model(lambda theta, seed: linear(theta | {"a": seen(theta["a"])}, seed), BOUNDS)).summary()
    )


def test_check_model_passes_a_sound_model_and_projects_its_cost():
    found = mm.check_model(CURVED, size=1_000, workers=4)
    assert found.problems == ()
    assert found.projected_seconds == pytest.approx(250 * found.seconds_per_draw)


def test_none_and_complex_values_are_failed_draws():
    model = mm.Model(lambda theta, seed: None if theta["a"] < 0.5 else {"m": (theta["a"] - 1) ** 0.5}, BOUNDS)
    assert set(mm.simulate(model, 20).failures) == {
        "",
        "the model returned None",
        "m is a complex, not one real number",
    }


def test_a_misspelt_outcome_stops_at_the_first_draw(tmp_path):
    def counted(theta, seed):
        with (tmp_path / "solves").open("a") as log:
            log.write("x")
        time.sleep(0.05)
        return linear(theta, seed)

    with pytest.raises(mm.MomentmapError, match="did you mean 'welfare'"):
        mm.simulate(mm.Model(counted, BOUNDS, outcomes=["welfar"]), 50, workers=1)
    assert len((tmp_path / "solves").read_text()) <= 2
