import numpy as np

from momentmap.inference.gaps import Gaps
from momentmap.inference.influence import Influence, Noise


def test_a_search_that_stops_just_short_gives_no_large_t_statistic():
    noise = Influence({Noise(np.eye(2)): np.eye(2)})
    slopes, short = np.array([[1.0], [0.003]]), 0.01
    gaps = Gaps(
        ("x", "y"), slopes[:, 0] * short, np.zeros(2), np.arange(2), noise, slopes, np.eye(2), np.zeros(1, bool)
    )
    np.testing.assert_allclose(gaps.t_statistics, 0, atol=1e-9)
