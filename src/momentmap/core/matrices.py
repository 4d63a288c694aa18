"""Square matrices over named moments: covariances and weights.

Every check works on the matrix scaled to a unit diagonal, so none depends on the moments' units.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate, require_distinct

if TYPE_CHECKING:
    import pandas as pd

NamedMatrix: TypeAlias = Union["pd.DataFrame", Mapping[str, Mapping[str, float]]]

ASYMMETRY = 1e-4  # lets through a matrix that was printed with a few digits
SINGULAR = 1e-10  # the smallest eigenvalue of a correlation matrix that is not rounding error
LARGE = 100  # moments, from which it pays to avoid a product or a factorisation


class SingularMatrix(MomentmapError):
    """A valid covariance that has no inverse."""


def aligned(matrix: NamedMatrix, names: Sequence[str], what: str) -> Array:
    """The rows and columns for `names`, in that order."""
    import pandas as pd

    if not isinstance(matrix, pd.DataFrame | Mapping):
        raise MomentmapError(f"Give {what} as a frame with the moments' names on both sides: moments match by name.")
    frame = pd.DataFrame(matrix)
    sides = []
    for side, labels in (("rows", frame.index), ("columns", frame.columns)):
        require_distinct(labels, "moment", f"the {side} of {what}")
        sides.append(locate(names, list(labels), "moment", f"the {side} of {what}"))
    return frame.iloc[sides[0], sides[1]].to_numpy(dtype=float)


def require_symmetric(matrix: Array, names: Sequence[str], what: str) -> Array:
    """The matrix made exactly symmetric, if it is so up to rounding. Its diagonal must be positive."""
    scale = np.sqrt(np.diag(matrix))
    gaps = np.abs(matrix - matrix.T) / np.outer(scale, scale)
    if not np.all(gaps <= ASYMMETRY):
        row, column = np.argwhere(~(gaps <= ASYMMETRY))[0]
        raise MomentmapError(
            f"In {what}, the entry for {names[row]} and {names[column]} is {matrix[row, column]:g} on one side of the "
            f"diagonal and {matrix[column, row]:g} on the other. Give a full, symmetric matrix."
        )
    return (matrix + matrix.T) / 2


def square_root(matrix: Array, names: Sequence[str], what: str) -> Array:
    """The lower triangular L with L L' = matrix, which must be positive definite."""
    scale = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(scale, scale)
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    if eigenvalues[0] < SINGULAR:
        loadings = np.abs(eigenvectors[:, 0])
        involved = listed(name for name, load in zip(names, loadings, strict=True) if load > 0.05 * loadings.max())
        if eigenvalues[0] < -SINGULAR:
            raise MomentmapError(
                f"{what.capitalize()} is not positive definite: the entries for {involved} give a correlation matrix "
                f"with eigenvalue {eigenvalues[0]:.2g}. Check those entries, or save them with more digits."
            )
        raise SingularMatrix(
            f"{what.capitalize()} is singular: {involved} are linearly dependent. Target fewer of them, and check "
            "that the data have more clusters than there are moments."
        )
    return scale[:, None] * np.linalg.cholesky(scaled)


def is_indefinite(covariance: Array) -> bool:
    """Whether some combination has a negative variance, by more than rounding."""
    scales = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(scales > 0, scales, 1.0)
    return bool(np.linalg.eigvalsh(covariance / np.outer(scales, scales)).min(initial=0.0) < -100 * SINGULAR)


def whitened(covariance: Array) -> tuple[Array, Array]:
    """Combinations of the moments, as rows: those that are independent with variance one, and the constant ones."""
    if len(covariance) < LARGE:
        return _whitened(covariance)
    return _whitened_again(np.asarray(covariance, dtype=np.float64).tobytes(), len(covariance))


@lru_cache(maxsize=1)  # the tests, the tables and each round of a bootstrap all ask about one matrix
def _whitened_again(entries: bytes, count: int) -> tuple[Array, Array]:
    varying, constant = _whitened(np.frombuffer(entries).reshape(count, count))
    return frozen(varying), frozen(constant)


def _whitened(covariance: Array) -> tuple[Array, Array]:
    scales = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    varies, combinations = variances > SINGULAR, axes.T / scales
    return combinations[varies] / np.sqrt(variances[varies, None]), combinations[~varies]
