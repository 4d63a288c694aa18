from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from tests.support import BOUNDS, CURVED, LINEAR, SLOPES, TRUTH, curved, drawn, rough, targets_at, warned

UNSEEN = np.random.default_rng(1).random((200, 3))


@pytest.fixture(scope="module")
def rough_map():
    return mm.Emulator().learn(drawn(rough, BOUNDS, 300))


def true_values(function, space, points):
    return np.array([list(function(space.named(theta), 0).values()) for theta in space.from_unit(points)])


def test_a_linear_model_is_learned_exactly_without_a_network(linear_draws):
    learned = mm.Emulator().learn(linear_draws)
    assert learned.surface.base.network is None
    assert learned.moments(TRUTH) == pytest.approx(LINEAR.moments(TRUTH), abs=1e-10)
    np.testing.assert_allclose(learned.jacobian(TRUTH).loc[:"m5", list(BOUNDS)], SLOPES, atol=1e-10)
    assert max(learned.errors(TRUTH).values()) < 1e-10


def test_forty_parameters_need_only_a_few_hundred_draws():
    rng, bounds = np.random.default_rng(0), {f"p{place}": (0, 1) for place in range(40)}
    slopes, truth = np.eye(40) + 0.1 * rng.standard_normal((40, 40)), dict(zip(bounds, rng.random(40), strict=True))

    def function(theta, seed):
        return {f"m{place}": value for place, value in enumerate(slopes @ list(theta.values()))}

    values = function(truth, 0)
    result = mm.estimate(drawn(function, bounds, 200), mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.01)))
    assert result.trusted
    assert result.parameters == pytest.approx(truth, abs=1e-5)


def test_the_jacobian_is_that_of_the_map(rough_map):
    surface, point = rough_map.surface, np.array([0.41, 0.58, 0.39])
    assert surface.base.network is not None
    assert surface.processes
    differences = (surface(point + 1e-5 * np.eye(3))[0] - surface(point - 1e-5 * np.eye(3))[0]) / 2e-5
    np.testing.assert_allclose(surface(point[None])[1][0], differences.T, atol=1e-4)


def test_the_map_knows_its_error_on_kinked_and_censored_moments(rough_map):
    values = rough_map.surface(UNSEEN)[0]
    misses = np.abs(values - true_values(rough, rough_map.draws.space, UNSEEN))
    stated = np.sqrt(np.mean(rough_map.errors_at(UNSEEN, values).levels ** 2, axis=1))
    assert np.all(np.median(misses, axis=0) < 0.01 * rough_map.draws.spreads)
    assert np.mean(misses < 2 * stated) > 0.85
    assert np.median(misses / stated) > 0.1


def test_further_draws_make_the_map_accurate_near_them(rough_map):
    space, rng = rough_map.draws.space, np.random.default_rng(2)
    cloud, near = (np.array([0.4, 0.55, 0.4]) + 0.03 * rng.standard_normal((size, 3)) for size in (80, 30))
    values = true_values(rough, space, cloud)
    more = replace(rough_map.draws, theta=space.from_unit(cloud), values=values, failures=np.full(80, "", object))
    before, after = (
        np.abs(each.surface(near)[0] - true_values(rough, space, near)).mean()
        for each in (rough_map, rough_map.extended(more, steps=200))
    )
    assert after < before / 2


def test_a_saved_map_is_the_same_map_and_the_same_bytes(rough_map, tmp_path):
    mm.save_map(rough_map, tmp_path / "map.npz")
    loaded = mm.load_map(tmp_path)
    mm.save_map(loaded, tmp_path / "again.npz")
    assert (tmp_path / "map.npz").read_bytes() == (tmp_path / "again.npz").read_bytes()
    frames = [mm.estimate(each.draws, targets_at(CURVED), surrogate=each).to_frame() for each in (rough_map, loaded)]
    pd.testing.assert_frame_equal(*frames)


def test_a_damaged_or_pickled_map_is_refused(rough_map, tmp_path):
    mm.save_map(rough_map, tmp_path / "map.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "map.npz").read_bytes()[:5_000])
    np.savez(tmp_path / "pickled.npz", description=np.array([{}], dtype=object))
    for name, cause in (("cut", "damaged"), ("pickled", "no map"), ("absent", "no such file")):
        with pytest.raises(mm.MomentmapError, match=cause):
            mm.load_map(tmp_path / f"{name}.npz")


def test_a_map_serves_only_its_own_draws(linear_draws, curved_draws):
    with pytest.raises(mm.MomentmapError, match="other draws"):
        mm.estimate(curved_draws, targets_at(CURVED), surrogate=mm.Emulator().learn(linear_draws))


def test_a_repeated_draw_cannot_vouch_for_itself():
    learned = mm.Emulator().learn(drawn(curved, BOUNDS, 150).rows(np.tile(np.arange(150), 3)))
    assert not learned.roles.held_out[150:].any()
    assert "300 draws are not fitted" in learned.summary()


@pytest.mark.parametrize("surrogate", [mm.Emulator(), mm.Local(2)], ids=str)
def test_a_grid_is_not_trusted_between_its_values(surrogate):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 3), axis=-1).reshape(-1, 3)
    result = mm.estimate(drawn(LINEAR.function, BOUNDS, grid), targets_at(LINEAR), surrogate=surrogate)
    assert warned(result, "grid", "a (5), b (5), c (5)")
    assert not result.trusted


@pytest.mark.parametrize("tie", [lambda a, b: (1 - (a + b) / 2).round(3), lambda a, b: a * b], ids=["sum", "product"])
@pytest.mark.parametrize("surrogate", [mm.Emulator(), mm.Local(2)], ids=str)
def test_parameters_that_depend_on_each_other_are_named(surrogate, tie):
    points = np.column_stack([UNSEEN[:, :2], tie(*UNSEEN[:, :2].T), UNSEEN[:, 2]])
    draws = drawn(LINEAR.function, BOUNDS | {"d": (0, 1)}, points)
    with pytest.raises(mm.MomentmapError, match="parameters a, b, c depend"):
        mm.estimate(draws, targets_at(LINEAR), surrogate=surrogate)


@pytest.mark.parametrize(
    ("settings", "size", "message"),
    [({}, 8, "at least 9"), ({"units": 0}, 99, "units is 0"), ({"steps": 1.5}, 99, "steps")],
)
def test_an_impossible_map_says_what_it_needs(settings, size, message, linear_draws):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.Emulator(**settings).learn(linear_draws.rows(slice(size)))


def test_a_map_that_validation_asked_for_first_still_knows_the_failed_draws(linear_draws):
    holed = replace(linear_draws, failures=np.where(abs(linear_draws.theta[:, 0] - 0.8) < 0.2, "no", "").astype(object))
    mm.Emulator().learn(holed.usable)
    assert warned(mm.estimate(holed, targets_at(LINEAR)), "were left out (no)")
