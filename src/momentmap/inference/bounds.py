"""A parameter on a bound counts as fixed."""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array, Mask

NEGLIGIBLE = 1e-9  # of a quantity's gradient


def held_on_bounds(
    gradients: Array, pinned: Mask, inverted: Callable[[Mask], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The quantities' loadings and inverse curvature, with each parameter that is on a bound counted as fixed.

    What depends on such parameters alone would have no error at all, and keeps the one that it has without bounds.

    Args:
        gradients: Of the quantities, in the free parameters.
        inverted: Given which parameters are held, the response [parameter, shock] of all free ones and their inverse
            curvature, both zero for those held.
    """

    def carried(held: Mask) -> tuple[Array, Array]:
        response, inverse_curvature = inverted(held)
        return gradients @ response, gradients @ inverse_curvature @ gradients.T

    loadings, inverse_curvature = carried(pinned)
    if not pinned.any():
        return loadings, inverse_curvature
    stuck = np.linalg.norm(gradients[:, ~pinned], axis=1) <= NEGLIGIBLE * np.linalg.norm(gradients, axis=1)
    unbounded, unbounded_curvature = carried(np.zeros_like(pinned))
    return (
        np.where(stuck[:, None], unbounded, loadings),
        np.where(stuck[:, None] & stuck, unbounded_curvature, inverse_curvature),
    )
