import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.core.shrinkage import intensity
from tests.support import draws_of, exactly, warned

NAMES = [f"m{place}" for place in range(12)]
DRAWS = draws_of(lambda theta: dict.fromkeys(NAMES, theta["a"]), a=(-9, 9))


def sample(clusters, seed=0):
    root = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(12), range(12))))
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(clusters, 12)) @ root.T, columns=NAMES)


def targets_of(rows):
    return mm.Targets.of(rows.mean().to_dict(), covariance=rows.cov() / len(rows), clusters=len(rows))


def test_shrinking_fades_with_the_clusters_and_is_whole_without_correlation():
    shares = [intensity(sample(clusters).cov().to_numpy(), clusters) for clusters in (10, 100, 10_000)]
    assert 1 > shares[0] > shares[1] > shares[2]
    assert shares[2] < 0.002
    assert intensity(np.diag([1.0, 4.0]), 10) == 1


def test_shrunk_weights_cover_the_truth_with_fewer_clusters_than_moments():
    results = [exactly(DRAWS, targets_of(sample(10, seed)), weights="shrunk") for seed in range(200)]
    assert 0.91 <= np.mean([abs(each.parameters["a"]) < each.margins["a"] for each in results]) <= 0.99


def test_conditions_are_weighted_by_the_shrunk_covariance_too():
    rows = sample(30)
    model = mm.Conditions(lambda theta, panel: {name: panel[name] - theta["a"] for name in NAMES}, {"a": (-9, 9)})
    ours, theirs = (
        mm.estimate(model, rows, weights="shrunk", centred=True),
        exactly(DRAWS, targets_of(rows), weights="shrunk"),
    )
    assert ours.parameters == pytest.approx(theirs.parameters, abs=1e-6)
    assert ours.std_errors == pytest.approx(theirs.std_errors, rel=0.1)


def test_the_user_is_told_when_to_shrink():
    assert warned(exactly(DRAWS, targets_of(sample(20))), "shrunk")
    assert not warned(exactly(DRAWS, targets_of(sample(200))), "shrunk")
    with pytest.raises(mm.MomentmapError, match="shrunk ones"):
        exactly(DRAWS, targets_of(sample(10)))
    with pytest.raises(mm.MomentmapError, match="number of clusters"):
        exactly(DRAWS, mm.Targets.of(dict.fromkeys(NAMES, 0.0)), weights="shrunk")
