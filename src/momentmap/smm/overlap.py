"""What samples share with the whole, where their targets do not carry their clusters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.shares import Shares
from momentmap.core.targets import Targets

VALUES = 0.5  # standard errors, by which pooling may miss the whole's moments, since few are plain means
VARIANCES = 0.25  # and the share by which it may miss their variances


def as_parts(whole: Targets, samples: Sequence[Targets]) -> tuple[Targets, list[Targets]]:
    """The same targets, correlated as parts are with their whole if pooling the samples gives the whole.

    Targets that know their clusters need no such evidence. Any others stay independent of the whole, which for
    overlapping data overstates the error of a difference.
    """
    every = [whole, *samples]
    if len(samples) < 2 or all(each.shares for each in every) or any(each.covariance is None for each in every):
        return whole, list(samples)
    (values, covariance), *parts = map(_targeted, every)
    sizes = np.array([1 / np.diag(own) for _, own in parts])
    if all(sample.observations for sample in samples):
        sizes = np.array([[sample.observations] for sample in samples], dtype=float)
    weights, roots = sizes / sizes.sum(axis=0), [_root(own) for _, own in parts]
    miss = values - np.sum(weights * [own for own, _ in parts], axis=0)
    pooled = np.vstack([root * weight for root, weight in zip(roots, weights, strict=True)])
    variances = np.diag(covariance)
    if (miss**2 > VALUES**2 * variances).any() or (np.abs((pooled**2).sum(axis=0) / variances - 1) > VARIANCES).any():
        return whole, list(samples)
    starts = range(0, len(pooled), len(values))
    # What pooling leaves unexplained counts as noise of the whole alone.
    return _with_shares(whole, np.vstack([pooled, miss]), 0), list(map(_with_shares, samples, roots, starts))


def with_clusters_of(measured: Targets, stored: Targets) -> Targets:
    """Targets from a file, with the clusters' shares of a new measurement if that gives the same numbers."""
    if stored.covariance is None or not set(stored.names) <= set(measured.names) or measured.shares is None:
        return stored
    places = measured.positions(stored.names)
    pairs = (measured.values[places], stored.values), (measured.std_errors[places], stored.std_errors)
    if not all(np.allclose(*pair, rtol=1e-6, atol=0) for pair in pairs):
        return stored
    return replace(stored, shares=replace(measured.shares, values=measured.shares.values[:, places]))


def _targeted(targets: Targets) -> tuple[Array, Array]:
    assert targets.covariance is not None
    rows = targets.positions(targets.targeted)
    return targets.values[rows], targets.covariance[np.ix_(rows, rows)]


def _root(covariance: Array) -> Array:
    """R with R'R = covariance. Its rows stand in for the sample's clusters."""
    scales = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    return (axes * np.sqrt(variances.clip(0))).T * scales


def _with_shares(targets: Targets, of_targeted: Array, first_label: int) -> Targets:
    values = np.zeros((len(of_targeted), len(targets.names)))
    values[:, targets.positions(targets.targeted)] = of_targeted
    return replace(targets, shares=Shares(first_label + np.arange(len(values)), values))
