"""A covariance from few clusters, drawn towards its diagonal so that its inverse can weight many moments."""

import numpy as np

from momentmap.core.arrays import Array

LEAST = 1e-3  # keeps the inverse finite where moments are collinear


def intensity(covariance: Array, clusters: int) -> float:
    """The share of the correlations to take away: the sum of their variances over that of their squares (Schäfer and
    Strimmer 2005). A correlation r has variance (1 - r²)² / (clusters - 1), as it does for normal errors."""
    errors = np.sqrt(np.diag(covariance))
    squares = (covariance / np.outer(errors, errors))[np.triu_indices(len(errors), 1)] ** 2
    noise, size = np.sum((1 - squares) ** 2) / (clusters - 1), squares.sum()
    return float(max(noise / size, LEAST)) if noise < size else 1.0


def shrunk(covariance: Array, share: float) -> Array:
    return (1 - share) * covariance + share * np.diag(np.diag(covariance))
