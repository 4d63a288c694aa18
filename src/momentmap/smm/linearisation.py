"""The model's first-order behaviour at an estimate, and the directions that its moments identify."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.inference.gaps import LOADING
from momentmap.smm.problem import Problem

RANK_TOLERANCE = 1e-8  # of the largest singular value; below it, half the digits of a slope are rounding
# Error gives some slope in every direction. Over a parameter's whole range, a real slope is this many times the error,
CLEAR = 4.0
# and this many times, if it amounts to less than one standard error, since its estimate is then of little use anyway.
FAINT = 100.0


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

    @property
    def quantities(self) -> tuple[str, ...]:
        return (*compress(self.problem.space.names, self.problem.free), *self.problem.training.outcomes)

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
            sizes = np.sort(np.abs(self.errors[:, columns] @ seen_as.T), axis=0)
            error = (sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2  # the median, at a tenth of its cost
        elif self.slope_errors is not None:
            error = np.linalg.norm(seen_as @ self.slope_errors[columns][:, self.problem.free] * directions, axis=1)
        floor = np.maximum(CLEAR * error, np.minimum(FAINT * error, 1.0))
        return left, values, directions, values > np.maximum(floor, RANK_TOLERANCE * values[0])

    @property
    def singular_values(self) -> Array:
        return self._decomposition[1]

    @property
    def directions(self) -> Array:
        """[direction, free parameter], from the best identified to the worst."""
        return self._decomposition[2]

    @property
    def seen(self) -> Array:
        """The identified directions, as [free parameter, direction]."""
        return self.directions[self._decomposition[3]].T

    @property
    def condition(self) -> float:
        strongest, weakest = self.singular_values[[0, -1]]
        return float(strongest / weakest) if weakest else np.inf

    @property
    def weak_direction(self) -> str:
        """The change of parameters that the moments see least, in words."""
        space, free = self.problem.space, self.problem.free
        direction = self.directions[-1] / self.directions[-1][np.abs(self.directions[-1]).argmax()]
        names, changes = np.array(space.names)[free], 0.1 * direction * space.width[free]
        moves = [
            f"{'raising' if direction[place] > 0 else 'lowering'} {names[place]} by {abs(changes[place]):.2g}"
            for place in np.argsort(-np.abs(direction))
            if abs(direction[place]) >= 0.15
        ]
        effect = 0.1 * np.linalg.norm(direction) * self.singular_values[-1]
        unit = "percent of their spread" if self.problem.covariance is None else "standard errors"
        return f"Weakest direction: {' and '.join(moves)} moves the moments by {effect:.2g} {unit}."

    @property
    def rank(self) -> int:
        return int(self._decomposition[3].sum())

    @cached_property
    def unidentified(self) -> Mask:
        """The quantities that change along a direction which the targeted moments do not see."""
        flat = self.directions[~self._decomposition[3]]
        if not len(flat):
            return np.zeros(len(self.gradients), dtype=bool)
        return np.linalg.norm(self.gradients @ flat.T, axis=1) > LOADING * np.linalg.norm(self.gradients, axis=1)

    @cached_property
    def response(self) -> Array:
        """(J'WJ)^-1 J'W: how the free parameters, as shares of their ranges, move with the targets."""
        seen, root = self.seen, self.problem.focus.root
        orthogonal, triangular = np.linalg.qr(root @ self.slopes @ seen)
        return seen @ np.linalg.solve(triangular, orthogonal.T @ root)

    @cached_property
    def sensitivity(self) -> Array:
        """d quantity / d target."""
        return self.gradients @ self.response

    @cached_property
    def sampling_covariance(self) -> Array:
        """The textbook sandwich, which knows no bound and no misfit. NaN if the targets have no covariance."""
        if self.problem.covariance is None:
            return np.full((len(self.gradients),) * 2, np.nan)
        return self.sensitivity @ self.problem.covariance @ self.sensitivity.T

    def std_errors(self, covariance: Array) -> Array:
        return np.where(self.unidentified, np.inf, np.sqrt(np.abs(np.diag(covariance))))
