from functools import partial

import numpy as np
import pytest

import momentmap as mm
from tests.support import warned

TRUTH = {"a": 0.83, "b": 0.21, "held": 0.5}


def rippled(theta, seed):
    """Six minima in a and b, told apart by two weak moments. It fails in one corner."""
    if theta["a"] < 0.15 and theta["b"] > 0.8:
        raise mm.ModelFailure("no equilibrium")
    a, b = 6 * np.pi * theta["a"], 4 * np.pi * theta["b"]
    waves = {"sin_a": np.sin(a), "cos_a": np.cos(a), "sin_b": np.sin(b), "cos_b": np.cos(b)}
    return waves | {"level_a": 2 * theta["a"] + theta["held"], "level_b": 2 * theta["b"]}


MODEL = mm.Model(rippled, dict.fromkeys(TRUTH, (0, 1)))
SEARCHES = {
    "tiktak": partial(mm.tiktak, starts=12, evaluations=30),
    "annealing": partial(mm.annealing, solves=400),
    "evolution": partial(mm.differential_evolution, solves=400, population=16),
    "swarm": partial(mm.particle_swarm, solves=400, population=16),
}


@pytest.fixture(scope="module")
def start():
    values = rippled(TRUTH, 0)
    targets = mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.05))
    training = mm.simulate(MODEL, 200, workers=1)
    return mm.estimate(training, targets, surrogate=mm.Paper(1, 0), fixed={"held": 0.5}, bounds={"b": (0.1, 0.95)})


@pytest.mark.parametrize("name", SEARCHES)
def test_each_search_finds_the_lowest_of_several_minima(start, name):
    result = SEARCHES[name](start, MODEL, workers=1)
    assert result.parameters == pytest.approx(TRUTH, abs=1e-4)
    assert result.std_errors["a"] == pytest.approx(0.05 / np.hypot(6 * np.pi, 2), rel=0.02)
    assert (result.method, result.converged) == (name, True)
    trace = result.trace()
    assert trace["objective"].is_monotonic_decreasing
    assert trace["b"].between(0.1, 0.95).all()


def test_a_population_that_has_not_gathered_says_so(start):
    assert warned(mm.differential_evolution(start, MODEL, solves=20, population=10, workers=1), "still scattered")


@pytest.mark.parametrize("search", [mm.annealing, mm.differential_evolution, mm.particle_swarm])
def test_a_model_that_always_fails_and_an_absurd_budget_are_errors(start, search):
    with pytest.raises(mm.MomentmapError, match="10,000,000"):
        search(start, MODEL, solves=10**10)
    with pytest.raises(mm.MomentmapError, match=r"failed wherever .*ZeroDivisionError"):
        search(start, mm.Model(lambda theta, seed: 1 / 0, MODEL.parameters), solves=80, workers=1)
