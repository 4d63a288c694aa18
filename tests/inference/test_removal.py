import numpy as np
import pytest

from momentmap.inference.first_order import FirstOrder
from momentmap.inference.removal import optimal_variances_without_each, variances_without_each
from momentmap.inference.sandwich import directions_of


def least_squares_without(moment, slopes, weights, covariance):
    kept = np.delete(np.arange(len(slopes)), moment)
    covariance = covariance[kept][:, kept]
    root = np.linalg.cholesky(np.linalg.inv(covariance) if weights is None else weights[kept][:, kept]).T
    loadings = np.linalg.pinv(root @ slopes[kept]) @ root
    return np.diag(loadings @ covariance @ loadings.T)


@pytest.mark.parametrize("units", [0, 3], ids=["like units", "unlike units"])
@pytest.mark.parametrize("seed", range(3))
def test_the_variances_without_each_moment_are_those_of_estimating_again(seed, units):
    random, local = np.random.default_rng(seed), FirstOrder()
    scales = 10 ** random.uniform(-units, units, 12)[:, None]
    slopes, mixing = scales * random.normal(size=(12, 3)), scales * random.normal(size=(12, 30))
    slopes[1:, 2] = 0  # only the first moment tells of the last parameter
    local.slopes, local.gradients, local.directions = slopes, np.eye(3), directions_of(slopes / scales)
    covariance, root = mixing @ mixing.T, np.eye(12) + 0.2 * random.normal(size=(12, 12))
    for weights, found in [
        (root.T @ root, variances_without_each(local, root, covariance)),
        (None, optimal_variances_without_each(local, np.linalg.inv(np.linalg.cholesky(covariance)))),
    ]:
        right = np.column_stack([least_squares_without(moment, slopes, weights, covariance) for moment in range(12)])
        right[2, 0] = np.inf
        np.testing.assert_allclose(found, right, rtol=1e-6)
