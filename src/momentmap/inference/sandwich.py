"""The first-order algebra of an estimate that makes gaps small, for one estimate or for a stack of them.

With gaps g, their Jacobian J and weights W = A'A, the estimate solves J'Wg = 0. So it moves by -(J'WJ + H)^-1 J'W dg,
where H, the sum of (Wg)_k times moment k's Hessian, vanishes for a model that fits (Hall and Inoue 2003).

Every function takes plain arrays, with any leading axes. Estimates of unlike size share a stack by padding with zeros:
a row for a moment that one does not target, and a column for a parameter or direction that it does not have.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Mask

RANK_TOLERANCE = 1e-8  # of the largest singular value; below it, half the digits of a slope are rounding
# Error gives some slope in every direction. Over a parameter's whole range, a real slope is this many times the error,
CLEAR = 4.0
# and this many times, if it amounts to less than one standard error, since its estimate is then of little use anyway.
FAINT = 100.0
SIGNIFICANT = 2.5  # a measured slope is real if it is this many times its own error
FELT = 0.05  # standard errors, by which a quantity must change from one end of a flat direction to the other
LOADING = 0.02  # a direction with less than this share in a subspace, which an error of slope can give it, has none
CURVATURE_STEP = 0.01  # of each parameter's range


class Directions(NamedTuple):
    """The singular value decomposition of a Jacobian, from the best identified direction to the worst.

    Attributes:
        axes: Orthonormal changes of the parameters, as [direction, parameter].
        sizes: How far each moves the moments.
        is_seen: Whether that stands clear of the Jacobian's own error.
        errors: The size of that error along each.
    """

    axes: Array
    sizes: Array
    is_seen: Mask
    errors: Array

    @property
    def seen(self) -> Array:
        """[parameter, direction], with zeros for the flat ones."""
        return (self.axes * self.is_seen[..., None]).mT

    @property
    def flat(self) -> Array:
        """[parameter, direction], with zeros for those that are seen."""
        return (self.axes * ~self.is_seen[..., None]).mT


class Response(NamedTuple):
    """How a minimum moves.

    Attributes:
        to_residuals: (J'WJ + H)^-1 J'A', as [parameter, residual]. Times A, it is the response to the data's moments.
        inverse_curvature: (J'WJ + H)^-1.
        allows_for_misfit: Whether H is in them.
    """

    to_residuals: Array
    inverse_curvature: Array
    allows_for_misfit: Mask


def directions_of(slopes: Array, level_errors: Array | None = None, slope_errors: Array | None = None) -> Directions:
    """Which changes of the parameters the moments see. All arguments have the moments in standard errors.

    Args:
        slopes: [moment, parameter], over each parameter's whole range.
        level_errors: A surrogate's errors at held-out draws, as [draw, moment].
        slope_errors: Or likely errors of the slopes themselves, as [case, moment, parameter], whose squares add up.
    """
    moments, parameters = slopes.shape[-2:]
    images, sizes, axes = np.linalg.svd(slopes, full_matrices=moments < parameters)
    errors = floor = np.zeros(sizes.shape)
    if level_errors is not None:
        ranked = np.sort(np.abs(level_errors @ images), axis=-2)  # the median, at a tenth of its cost
        typical = (ranked[..., ranked.shape[-2] // 2, :] + ranked[..., (ranked.shape[-2] - 1) // 2, :]) / 2
        floor = np.maximum(CLEAR * typical, np.minimum(FAINT * typical, 1.0))
        errors = np.broadcast_to(CLEAR * typical.max(axis=-1, keepdims=True), sizes.shape)
    elif slope_errors is not None:
        along = slope_errors @ axes[..., None, : sizes.shape[-1], :].mT
        errors = np.sqrt(np.sum(along**2, axis=(-3, -2)))
        # What stronger directions could make up for tilts a direction, and does not add to its size.
        absorbed = np.sum(np.triu(np.sum((images.mT[..., None, :, :] @ along) ** 2, axis=-3), 1), axis=-2)
        floor = SIGNIFICANT * np.sqrt(np.maximum(errors**2 - absorbed, 0))
    rounding = RANK_TOLERANCE * sizes[..., :1]
    is_seen, errors = sizes > np.maximum(floor, rounding), np.maximum(errors, rounding)
    if moments < parameters:
        padding = [(0, 0)] * (sizes.ndim - 1) + [(0, parameters - moments)]
        sizes, is_seen, errors = np.pad(sizes, padding), np.pad(is_seen, padding), np.pad(errors, padding, "maximum")
    return Directions(axes, sizes, is_seen, errors)


def unidentified(gradients: Array, flat: Array, share: float = LOADING) -> Mask:
    """The quantities with over `share` of their gradient along a flat direction.

    Args:
        gradients: [quantity, parameter].
        flat: Orthonormal, as [parameter, direction].
    """
    return np.linalg.norm(gradients @ flat, axis=-1) > share * np.linalg.norm(gradients, axis=-1)


def in_flat_directions(gradients: Array, directions: Directions) -> Mask:
    """The quantities that lose their errors to a flat direction. `gradients` are [quantity, parameter].

    An error e in the slopes tilts a flat direction so that any quantity seems to move along it, by e times the standard
    error that the other directions give it. One that moves clearly more is in it. No bound enters that comparison.
    """
    axes, sizes, is_seen, errors = directions
    along = gradients @ axes.mT
    std_errors = np.linalg.norm(along / np.where(is_seen, sizes, np.inf)[..., None, :], axis=-1, keepdims=True)
    tilts = np.maximum(SIGNIFICANT * np.maximum(errors, sizes), FELT)[..., None, :] * std_errors
    rounding = RANK_TOLERANCE * np.linalg.norm(along, axis=-1, keepdims=True)
    return np.asarray(np.any((np.abs(along) > np.maximum(tilts, rounding)) & ~is_seen[..., None, :], axis=-1))


def movable(seen: Array, held: Mask) -> Array:
    """The directions in which an estimate can move, as [parameter, direction]: `seen`, with `held` parameters still."""
    if not held.any():
        return seen
    axes, shares, _ = np.linalg.svd(seen * ~held[..., None], full_matrices=False)
    return axes * (shares > LOADING)[..., None, :] * ~held[..., None]


def misfit_hessian(jacobians_at: Callable[[Array], Array], points: Array, weighted_gaps: Array) -> Array:
    """H, by central differences of the Jacobian that stay within the unit cube.

    Args:
        jacobians_at: From [point, parameter] to [point, moment, parameter].
        weighted_gaps: Wg.
    """
    count = points.shape[-1]
    steps = CURVATURE_STEP * np.eye(count)
    sides = np.clip(points[..., None, :] + np.vstack([steps, -steps]), 0.0, 1.0)
    jacobians = jacobians_at(sides.reshape(-1, count)).reshape(*sides.shape[:-1], -1, count)
    gradients = (weighted_gaps[..., None, None, :] @ jacobians)[..., 0, :]
    widths = np.sum(sides[..., :count, :] - sides[..., count:, :], axis=-1, keepdims=True)
    hessian = (gradients[..., :count, :] - gradients[..., count:, :]) / widths
    return (hessian + hessian.mT) / 2


def response(slopes: Array, directions: Array, hessian: Array | None = None, flattest: float = 0.0) -> Response:
    """Of the minimum along `directions`. H is left out where it says that the point is no minimum.

    Args:
        slopes: AJ, as [residual, parameter].
        directions: [parameter, direction].
        hessian: H.
        flattest: If positive, H is never left out, but cannot take the curvature below this share of J'WJ.
    """
    orthogonal, half = _factored(slopes, directions)
    bent, is_minimum = half, np.zeros(half.shape[:-2], dtype=bool)
    if hessian is not None:
        is_finite = np.isfinite(hessian.sum(axis=(-2, -1)))
        added, axes = np.linalg.eigh(half.mT @ np.where(is_finite[..., None, None], hessian, 0.0) @ half)
        shares = np.maximum(1 + added, flattest)  # the curvature along each axis, as a share of J'WJ
        is_minimum = is_finite & (shares > 0).all(axis=-1)
        bent = half @ (axes / np.where(is_minimum[..., None], shares, 1.0)[..., None, :]) @ axes.mT
    return Response(bent @ orthogonal.mT, bent @ half.mT, is_minimum)


def sandwich(loadings: Array, covariance: Array) -> Array:
    """L V L': the covariance of numbers that move by L with shocks of covariance V."""
    return loadings @ covariance @ loadings.mT


def sandwich_variances(loadings: Array, covariance: Array) -> Array:
    """The diagonal of the sandwich."""
    return np.vecdot(loadings @ covariance, loadings)


def _factored(slopes: Array, directions: Array) -> tuple[Array, Array]:
    """Q and R, with RR' = (J'WJ)^-1 along the directions and Q = AJR. QR keeps badly scaled weights accurate."""
    projected, is_padding = slopes @ directions, np.count_nonzero(directions, axis=-2) == 0
    if is_padding.any():  # a residual of its own for each keeps the triangle invertible, and changes nothing else
        projected = np.concatenate([projected, is_padding[..., None] * np.eye(is_padding.shape[-1])], axis=-2)
    orthogonal, triangular = np.linalg.qr(projected)
    return orthogonal[..., : slopes.shape[-2], :], directions @ np.linalg.inv(triangular)
