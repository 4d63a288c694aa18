import numpy as np
import pytest

import momentmap as mm
from momentmap.moments import Mean, Recipe
from tests.support import BOUNDS, LINEAR, linear

MANY = [f"m{place}" for place in range(5_001)]


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: mm.Targets.of(dict.fromkeys(MANY, 1.0)), "5,001 targets, and the limit is 5,000"),
        (lambda: Recipe(dict.fromkeys(MANY, Mean("x"))), "5,001 moments, and the limit is 5,000"),
        (
            lambda: mm.estimate(mm.Conditions(lambda *_: dict.fromkeys(MANY), BOUNDS), {"x": range(9)}),
            "5,001 conditions",
        ),
        (lambda: mm.Model(linear, dict.fromkeys(MANY, (0, 1))), "parameters, and the limit is 1,000"),
        (
            lambda: mm.Choices(lambda _: {0: np.zeros(10**6 + 1), 1: 0}, "frequencies", BOUNDS, discount=0),
            "1,000,001 states",
        ),
        (lambda: mm.simulate(LINEAR, 5, workers=10**6), "workers, and the limit is 10,000"),
        (lambda: mm.Model(linear, BOUNDS, observations=-1), "observations is -1"),
        (lambda: mm.Targets.of({"m": 1}, observations=-1), "observations is -1"),
    ],
)
def test_an_absurd_size_is_refused_with_its_limit(ask, words):
    with pytest.raises(mm.MomentmapError, match=words):
        ask()
