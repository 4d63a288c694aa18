from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import momentmap as mm
from momentmap.core.parameters import ParameterSpace
from momentmap.training.design import gap_points, halton_within
from tests.solving.conftest import Log
from tests.support import BOUNDS, CURVED, curved, linear, targets_at

WIDER = BOUNDS | {"a": (0.0, 2.5)}


def logged(log, function, theta, seed):
    log()
    return function(theta, seed)


def shifted(theta, seed):
    return linear(theta, seed, theta["shift"] - 0.3)


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path / "solves.log")


@pytest.fixture(scope="module")
def earlier():
    return mm.simulate(mm.Model(linear, BOUNDS), 40, workers=1)


@pytest.mark.parametrize("has_cache", [True, False])
def test_a_wider_bound_costs_only_the_draws_that_are_added(log, tmp_path, has_cache):
    model = mm.Model(partial(logged, log, curved), BOUNDS, cache=tmp_path / "cache" if has_cache else None)
    first = mm.simulate(model, 100, workers=1)
    log.taken()
    wider = mm.simulate(replace(model, parameters=WIDER), 125, include=first, workers=1)
    assert log.taken() <= 30
    assert (len(wider), wider.space.bounds) == (125, WIDER)
    np.testing.assert_array_equal(wider.values[:100], first.values)
    assert (wider.theta[100:, 0] > 2).sum() >= 20
    assert wider.values[-1].tolist() == list(curved(wider.space.named(wider.theta[-1]), 0).values())


@pytest.mark.parametrize("count", [2, 7, 20])
def test_the_gaps_are_filled_as_evenly_as_a_new_design_would_be(count):
    from scipy.stats import qmc

    space = ParameterSpace.from_bounds({f"p{place}": (0, 1) for place in range(count)})
    taken = halton_within(space, 100, 0) * np.r_[0.8, np.ones(count - 1)]
    added = gap_points(space, taken, 25, 0)
    assert (added[:, 0] > 0.8).sum() > 15
    assert qmc.discrepancy(np.vstack([taken, added])) < qmc.discrepancy(np.vstack([taken, halton_within(space, 25, 1)]))
    np.testing.assert_array_equal(gap_points(space, taken, 30, 0)[:25], added)


def test_a_narrower_box_keeps_the_draws_within_it_and_each_only_once(earlier):
    model = mm.Model(linear, BOUNDS | {"a": (0, 1)}, constraints=["b <= a"])
    inside = earlier.theta[(earlier.theta[:, 0] <= 1) & (earlier.theta[:, 1] <= earlier.theta[:, 0])]
    np.testing.assert_array_equal(mm.simulate(model, 1, include=[earlier, earlier], workers=1).theta, inside)


def test_a_constant_that_becomes_a_parameter_keeps_its_draws(earlier, log):
    model = mm.Model(partial(logged, log, shifted), {"shift": (0, 1), **dict(reversed(BOUNDS.items()))})
    draws = mm.simulate(model, 50, include=earlier, nested_at={"Shift": 0.3}, workers=1)
    assert log.taken() <= 10 + 3 + 2
    assert draws.model_hash == model.fingerprint()
    truths = [list(shifted(draws.space.named(theta), 0).values()) for theta in draws.theta]
    np.testing.assert_allclose(draws.values, truths)
    assert np.ptp(draws.theta[40:, 0]) > 0.5


@pytest.mark.parametrize(
    ("function", "bounds", "nested_at", "message", "solves"),
    [
        (shifted, BOUNDS | {"shift": (0, 1)}, {"shift": 0.0}, "does not repeat.*m1 was.*nested_at", 4),
        (shifted, BOUNDS | {"shift": (0, 1)}, {}, "lack shift", 0),
        (shifted, BOUNDS | {"shift": (0, 1)}, {"shifd": 0.3}, "did you mean 'shift'", 0),
        (shifted, BOUNDS | {"shift": (0, 1)}, {"shift": 2}, "outside its bounds", 0),
        (linear, BOUNDS, {"a": 1}, "no draws are included that lack it", 0),
        (linear, {"a": (0, 1), "b": (0, 1)}, {}, "vary c", 0),
        (curved, BOUNDS, {}, "does not repeat", 4),
        (lambda theta, seed: linear(theta, seed) | {"m6": 1}, BOUNDS, {}, "m6, which the included draws lack", 4),
    ],
)
def test_a_false_claim_is_refused_before_the_set_is_solved(earlier, log, function, bounds, nested_at, message, solves):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.simulate(mm.Model(partial(logged, log, function), bounds), 80, include=earlier, nested_at=nested_at)
    assert log.taken() <= solves


def test_included_draws_are_screened_by_the_new_plausible_ranges():
    model = mm.Model(linear, BOUNDS, plausible={"m1": (0, 4)})
    strict = mm.simulate(model, 20, workers=1)
    assert not strict.succeeded.all()
    assert mm.simulate(replace(model, plausible={}), 20, include=strict, workers=1).succeeded.all()


def test_an_optimum_that_a_revision_leaves_in_place_costs_little_more_than_the_spot_check(log):
    model, targets = mm.Model(partial(logged, log, curved), BOUNDS), targets_at(CURVED, gaps=[0.01, 0, 0, -0.02, 0])
    first = mm.estimate(model, targets, workers=1)
    log.taken()
    again = mm.estimate(replace(model, parameters=WIDER), targets, include=first.problem.training, workers=1)
    assert log.taken() <= 4
    assert again.parameters == pytest.approx(first.parameters, abs=1e-3)
    assert again.std_errors == pytest.approx(first.std_errors, rel=0.05)
