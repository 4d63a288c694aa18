import tracemalloc

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from tests.support import draws_of, exactly

NAMES, RANDOM = [f"m{place}" for place in range(120)], np.random.default_rng(0)
SLOPES, MIXING = RANDOM.normal(size=(120, 2)), 0.01 * (np.eye(120) + 0.05 * RANDOM.normal(size=(120, 120)))
COVARIANCE, VALUES = MIXING @ MIXING.T, SLOPES @ [0.4, 0.6] + MIXING @ RANDOM.normal(size=120)


@pytest.fixture(scope="module")
def result():
    draws = draws_of(lambda theta: dict(zip(NAMES, SLOPES @ [theta["a"], theta["b"]], strict=True)), a=(0, 1), b=(0, 1))
    return exactly(draws, mm.Targets.of(pd.Series(VALUES, NAMES), covariance=pd.DataFrame(COVARIANCE, NAMES, NAMES)))


def test_many_moments_give_generalised_least_squares(result):
    weighted = np.linalg.solve(COVARIANCE, SLOPES)
    variance = np.linalg.inv(SLOPES.T @ weighted)
    gaps = SLOPES @ variance @ weighted.T @ VALUES - VALUES
    np.testing.assert_allclose(result.covariance, variance, rtol=1e-6)
    assert mm.j_test(result).statistic == pytest.approx(gaps @ np.linalg.solve(COVARIANCE, gaps))


def test_the_rounds_of_a_bootstrap_share_their_matrices(result):
    peaks = []
    for rounds in (2, 20, 40):
        tracemalloc.start()
        mm.bootstrap(result, rounds=rounds, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 20 < COVARIANCE.nbytes / 2
