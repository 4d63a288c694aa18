"""The model's first-order behaviour at an estimate, on which all inference rests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.estimation.problem import Problem

RANK_TOLERANCE = 1e-8  # of the largest singular value
LOADING = 0.02  # a quantity that moves by this share of its gradient along a flat direction is not identified


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The *quantities* are the free parameters and then the outcomes, in their own units.

    Attributes:
        jacobian: Of all moments and outcomes, as [name, parameter], over each parameter's whole range.
        errors: A surrogate's errors at held-out draws, as [draw, name]. None for the true model.
        slope_errors: For the true model, the error of its finite differences, in the form of `jacobian`.
    """

    problem: Problem
    jacobian: Array
    errors: Array | None = None
    slope_errors: Array | None = None

    @cached_property
    def slopes(self) -> Array:
        """The Jacobian of the targeted moments in the free parameters."""
        return self.jacobian[self.problem.focus.columns][:, self.problem.free]

    @cached_property
    def gradients(self) -> Array:
        """Of the quantities, in the free parameters."""
        free = self.problem.free
        return np.vstack(
            [np.diag(self.problem.space.width[free]), self.jacobian[self.problem.outcome_columns][:, free]]
        )

    @cached_property
    def _decomposition(self) -> tuple[Array, Array, Array, Mask]:
        """The singular value decomposition of the Jacobian in standard errors, and which directions are seen."""
        left, values, directions = np.linalg.svd(self.problem.noise_root @ self.slopes, full_matrices=False)
        seen_as, columns = left.T @ self.problem.noise_root, self.problem.focus.columns
        error = np.zeros(len(values))
        if self.errors is not None:
            error = np.median(np.abs(self.errors[:, columns] @ seen_as.T), axis=0)
        elif self.slope_errors is not None:
            error = np.linalg.norm(seen_as @ self.slope_errors[columns][:, self.problem.free] * directions, axis=1)
        # Error gives some slope in every direction. A slope is real only if, over the whole range, it well outdoes
        # the error; and by far, if it amounts to less than one standard error.
        floor = np.maximum(4 * error, np.minimum(100 * error, 1.0))
        return left, values, directions, values > np.maximum(floor, RANK_TOLERANCE * values[0])

    @property
    def singular_values(self) -> Array:
        return self._decomposition[1]

    @property
    def directions(self) -> Array:
        """[direction, free parameter], from the best identified to the worst."""
        return self._decomposition[2]

    @property
    def rank(self) -> int:
        return int(self._decomposition[3].sum())

    @cached_property
    def unidentified(self) -> Mask:
        """The quantities that change along a direction which the targeted moments do not see."""
        flat = self.directions[~self._decomposition[3]]
        return np.linalg.norm(self.gradients @ flat.T, axis=1) > LOADING * np.linalg.norm(self.gradients, axis=1)

    @cached_property
    def response(self) -> Array:
        """(J'WJ)^-1 J'W: how the free parameters, as shares of their ranges, move with the targets."""
        seen, root = self.directions[self._decomposition[3]].T, self.problem.focus.root
        orthogonal, triangular = np.linalg.qr(root @ self.slopes @ seen)
        return seen @ np.linalg.solve(triangular, orthogonal.T @ root)

    @cached_property
    def sensitivity(self) -> Array:
        """d quantity / d target."""
        return self.gradients @ self.response

    @cached_property
    def sampling_covariance(self) -> Array:
        """The sandwich, with the delta method for outcomes. NaN if the targets have no covariance."""
        if self.problem.covariance is None:
            return np.full((len(self.gradients),) * 2, np.nan)
        return self.sensitivity @ self.problem.covariance @ self.sensitivity.T

    @cached_property
    def approximation_covariance(self) -> Array:
        """The mean square error of the estimates that held-out draws would get, to first order."""
        if self.errors is None:
            return np.zeros((len(self.gradients),) * 2)
        misses = -self.errors[:, self.problem.focus.columns] @ self.sensitivity.T
        misses[:, self.slopes.shape[1] :] += self.errors[:, self.problem.outcome_columns]
        return misses.T @ misses / len(misses)

    def std_errors(self, covariance: Array) -> Array:
        return np.where(self.unidentified, np.inf, np.sqrt(np.abs(np.diag(covariance))))
