"""Inference for an estimator that makes gaps between a model and data small: SMM and GMM alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite, nan

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.matrices import whitened
from momentmap.inference.bounds import NO_WALLS, Walls, held_on_bounds
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.influence import APPROXIMATION, DATA, SAMPLING, Influence, Noise
from momentmap.inference.sandwich import movable, response

# The misfit's Hessian, H, is left out until the J test rejects at this level: before that it is noise.
MISFIT = 0.01
LAST_STEP = 0.05  # standard errors of a moment, by which a search that has converged may stop short
PLENTY = 50  # clusters for each moment, from which the textbook's formulas are right to within two percent

Curvature = Callable[[Array], Array]
"""From a weight for each targeted moment, the Hessian of their weighted sum: as rows the free parameters, and as
columns those and then the calibrated ones."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """The moments that both the model and the data have, at an estimate. A gap is the model less the data.

    Attributes:
        targeted: The places of the moments in the objective, in the order of `root`.
        noise: The influence of the gaps at given parameters.
        slopes: Of the gaps, as [moment, free parameter].
        root: The matrix A for which the objective is |A gaps|^2.
        pinned: The free parameters that lie on a bound.
        seen: The identified directions, orthonormal, as [free parameter, direction]. By default all.
        curvature: Without it, errors take the model to fit even where it does not.
        has_estimated_weights: Whether the weights invert a covariance that few clusters gave.
        walls: The constraints that bind.
        shrinkage: If the weights invert the covariance with its correlations shrunk, the share that they lost.
    """

    names: tuple[str, ...]
    model: Array
    data: Array
    targeted: Indices
    noise: Influence
    slopes: Array
    root: Array
    pinned: Mask
    seen: Array | None = None
    curvature: Curvature | None = None
    has_estimated_weights: bool = False
    walls: Walls = NO_WALLS
    shrinkage: float | None = None

    @cached_property
    def values(self) -> Array:
        return self.model - self.data

    @cached_property
    def std_errors(self) -> Array:
        """Of the data's moments."""
        return np.sqrt(self.noise.variances(DATA))

    @cached_property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.std_errors).all())

    @cached_property
    def lacks_correlations(self) -> bool:
        """Whether several moments are targeted, and all that is known of their covariance is its diagonal."""
        if len(self.targeted) < 2 or not self.has_errors:
            return False
        return np.count_nonzero(self.noise.covariance(DATA)) == len(self.names)

    def carried(self, gradients: Array) -> tuple[Influence, Array]:
        """The influence and inverse curvature of quantities with these gradients in the free parameters."""
        loadings, inverse_curvature = held_on_bounds(gradients, self.pinned, self._inverted, self.walls)
        freedom, inflation = self._cost_of_weights
        return replace(-loadings @ self._targeted_noise, freedom=freedom, inflation=inflation), inverse_curvature

    @cached_property
    def influence(self) -> Influence:
        """Of the gaps at the estimate, which moves with the data to close them."""
        moves = self.slopes @ self.walls.along(*self._held[:2])[0] @ self._targeted_noise
        left, inflation = replace(self.noise - moves, freedom=self._freedom), self._cost_of_weights[1]
        if inflation == 1:
            return left
        # The noise of the weights reaches an untargeted moment through the estimate.
        untargeted = np.delete(np.eye(len(self.names)), self.targeted, axis=1)
        added = Noise((inflation - 1) * (untargeted.T @ moves).covariance(SAMPLING), "simulation")
        return left + Influence({added: untargeted})

    @property
    def t_statistics(self) -> Array:
        """A moment that the estimator is free to match has no variance left; a gap there is set against its own.

        One that it is almost free to match has so little that the search's last, unmade step could pass for a gap.
        """
        left, own = self.influence.variances(), self.noise.variances()
        unmade = self.slopes @ self.walls.along(*self._held[:2])[0] @ self.values[self.targeted]
        at_minimum = self.values - np.clip(unmade, -LAST_STEP * np.sqrt(own), LAST_STEP * np.sqrt(own))
        return np.where(left > 1e-6 * own, at_minimum, self.values) / np.sqrt(np.where(left > 1e-6 * own, left, own))

    @cached_property
    def j_test(self) -> ChiSquared:
        """g'N (N'VN)^+ N'g, where V is the gaps' covariance and N spans what no change of the parameters reaches."""
        directions = self.walls.tangent(self._directions(self.pinned))
        count, freedom = len(self.targeted) - directions.shape[1], self._freedom
        if count == 0 or not self.has_errors:
            return ChiSquared("J", nan if count else 0.0, count)
        if len(self.targeted) > freedom:
            reason = f"The J test needs more clusters than the {len(self.targeted)} moments. Target fewer moments."
            return ChiSquared("J", nan, count, warnings=(reason,))
        gaps, warnings = self.values[self.targeted], []
        varying, constant = whitened(self._targeted_noise.covariance(SAMPLING))
        if (np.abs(constant @ gaps) > 1).any():
            warnings.append(
                "The model misses a combination of the moments that has no sampling error, which the J test leaves "
                "out. Check that the data and the model obey the same identities."
            )
        reached = varying @ self.slopes[self.targeted] @ directions
        within, noise = np.linalg.qr(reached)[0], self._targeted_noise.loadings
        # The surrogate's errors have the covariance EE', and r'(I + EE')^-1 r is what a ridge regression leaves.
        errors = [source.factor_of(loadings) for source, loadings in noise.items() if source.kind in APPROXIMATION]
        beyond = varying @ np.column_stack([gaps, *errors])
        beyond -= within @ (within.T @ beyond)
        axes, sizes, _ = np.linalg.svd(beyond[:, 1:], full_matrices=False)
        along = axes.T @ beyond[:, 0]
        statistic = np.sum((beyond[:, 0] - axes @ along) ** 2) + np.sum(along**2 / (1 + sizes**2))
        count = max(len(varying) - directions.shape[1], 0)
        return ChiSquared("J", float(statistic), count, freedom=freedom, warnings=tuple(warnings))

    @cached_property
    def is_rejected(self) -> bool:
        return self.j_test.p_value < MISFIT

    @cached_property
    def hessian(self) -> Array | None:
        """H, in the form of `Curvature`, if the fit is bad enough for it to count."""
        if self.curvature is None or not self.is_rejected:
            return None
        return self.curvature(self.root.T @ self.root @ self.values[self.targeted])

    @property
    def allows_for_misfit(self) -> bool:
        """Whether H is in the errors. It is not where the curvature at hand says that the estimate is no minimum."""
        return self._held[2]

    @cached_property
    def _targeted_noise(self) -> Influence:
        return self.noise[self.targeted]

    @property
    def _freedom(self) -> float:
        return inf if self.noise.freedom >= PLENTY * len(self.names) else self.noise.freedom

    @cached_property
    def _cost_of_weights(self) -> tuple[float, float]:
        """The estimate's degrees of freedom, and the factor on its variance.

        With n degrees of freedom in the covariance and q moments to spare, these are n - q and (n + J) / (n - q),
        which is exact for normal moments (Rao 1967; Hwang and Sun 2018). Under misfit J grows with n, so the factor
        matters however many clusters there are. Shrunk weights fit the covariance's noise less: q is then their
        effective number, and the factor is (n / (n - q))², as in generalised cross-validation.
        """
        freedom, spare = self.noise.freedom, self.j_test.degrees_of_freedom
        if self.shrinkage is not None and isfinite(self._freedom):
            left = max(freedom - (1 - self.shrinkage) * self._unfitted_noise, 1.0)
            return left, (freedom / left) ** 2
        if not (self.has_estimated_weights and isfinite(freedom) and (isfinite(self._freedom) or self.is_rejected)):
            return self._freedom, 1.0
        if freedom < len(self.targeted):  # the J test says so
            return 1.0, 1.0
        return self._freedom - spare, (freedom + self.j_test.statistic) / (freedom - spare)

    @property
    def _unfitted_noise(self) -> float:
        """What the data's noise adds to the objective at its minimum, on average."""
        reached = self.root @ self.slopes[self.targeted] @ self.walls.tangent(self._directions(self.pinned))
        beyond = np.linalg.qr(reached, mode="complete")[0][:, reached.shape[1] :].T
        return float((beyond @ self.root @ self._targeted_noise).variances(DATA).sum())

    def _directions(self, held: Mask) -> Array:
        """Those in which the estimate can move: identified, and with the held parameters still."""
        if self.seen is None or self.seen.shape[1] == len(held):
            return np.eye(len(held))[:, ~held]
        directions = movable(self.seen, held)
        return directions[:, directions.any(axis=0)]

    def _inverted(self, held: Mask) -> tuple[Array, Array]:
        return (self._held if held is self.pinned else self._solved(held, None))[:2]

    @cached_property
    def _held(self) -> tuple[Array, Array, bool]:
        return self._solved(self.pinned, None if self.hessian is None else self.hessian[:, : len(self.pinned)])

    def _solved(self, held: Mask, hessian: Array | None) -> tuple[Array, Array, bool]:
        """(J'WJ + H)^-1 J'W, (J'WJ + H)^-1, and whether H is in them."""
        found = response(self.root @ self.slopes[self.targeted], self._directions(held), hessian)
        return found.to_residuals @ self.root, found.inverse_curvature, bool(found.allows_for_misfit)
