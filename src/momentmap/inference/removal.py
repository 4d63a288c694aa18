"""The estimates' variances when one moment is left out, for every moment at once, as [quantity, moment].

Leaving one out changes J'WJ and J'WVWJ by terms of low rank, so nothing of the moments' size is factorised again. The
few moments that carry nearly all of some direction would cancel in those terms, and are worked out in full.
A variance is infinite for a quantity that the other moments do not identify.
"""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.sandwich import directions_of, response, sandwich_variances, unidentified

CANCELLED = 1e-4  # the share of a curvature or a variance that must be left for an update to be accurate
ROUNDING = 1e-6  # of a quantity's gradient


def variances_without_each(local: FirstOrder, root: Array, covariance: Array) -> Array:
    """Under the weights W = A'A that `root` gives, less the moment's row and column."""
    basis = _orthonormalising(local, root)
    slopes, weights = local.slopes @ basis, root.T @ root
    weighted, mixed = weights @ slopes, covariance @ weights
    rest = weighted - np.diag(weights)[:, None] * slopes
    curvatures = np.eye(basis.shape[1]) - _outer(slopes, weighted) - _outer(rest, slopes)

    # WJ becomes WJ - W_k J_k - e_k rest_k.
    spread = covariance @ weighted
    first = weights @ spread - np.sum(weights * mixed, axis=0)[:, None] * slopes / 2 - np.diag(mixed)[:, None] * rest
    half = _outer(first, slopes) + _outer(spread - np.diag(covariance)[:, None] * rest / 2, rest)
    middles = weighted.T @ spread - half - half.mT

    def in_full(moment: int) -> Array:
        kept = np.arange(len(slopes)) != moment
        found, is_lost = _response(local, root @ (kept[:, None] * local.slopes))
        return np.where(is_lost, np.inf, sandwich_variances(found @ root * kept, covariance))

    gradients = local.gradients @ basis
    return _sandwiches(gradients, curvatures, middles, sandwich_variances(gradients, weighted.T @ spread), in_full)


def optimal_variances_without_each(local: FirstOrder, root: Array) -> Array:
    """Under the optimal weights for the other moments. `root` gives those for all."""
    basis, whole = _orthonormalising(local, root), root @ local.slopes
    columns = root / np.linalg.norm(root, axis=0)
    shares = columns.T @ whole @ basis
    curvatures = np.eye(basis.shape[1]) - _outer(shares, shares)

    def in_full(moment: int) -> Array:
        others = root @ ((np.arange(len(shares)) != moment)[:, None] * local.slopes)
        found, is_lost = _response(local, others - np.outer(columns[:, moment], columns[:, moment] @ others))
        return np.where(is_lost, np.inf, np.vecdot(found, found))

    gradients = local.gradients @ basis
    return _sandwiches(gradients, curvatures, curvatures, np.vecdot(gradients, gradients), in_full)


def _sandwiches(
    gradients: Array, curvatures: Array, middles: Array, with_all: Array, in_full: Callable[[int], Array]
) -> Array:
    is_safe = np.linalg.eigvalsh(curvatures).min(axis=1, initial=1.0) > CANCELLED
    variances = np.zeros((len(curvatures), len(gradients)))
    variances[is_safe] = sandwich_variances(gradients @ np.linalg.inv(curvatures[is_safe]), middles[is_safe])
    for moment in np.flatnonzero(~is_safe | (variances < CANCELLED * with_all).any(axis=1)).tolist():
        variances[moment] = in_full(moment)
    return variances.T


def _response(local: FirstOrder, slopes: Array) -> tuple[Array, Mask]:
    """The quantities' loadings on the weighted gaps, and which of them these slopes do not identify."""
    directions = directions_of(slopes)
    loadings = local.gradients @ response(slopes, directions.seen).to_residuals
    return loadings, unidentified(local.gradients, directions.flat, ROUNDING)


def _orthonormalising(local: FirstOrder, root: Array) -> Array:
    """Identified moves of the parameters, as columns, in which J'WJ is the identity."""
    return local.seen @ np.linalg.inv(np.linalg.qr(root @ local.slopes @ local.seen, mode="r"))


def _outer(left: Array, right: Array) -> Array:
    return left[:, :, None] * right[:, None, :]
