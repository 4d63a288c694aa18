"""The model's first-order behaviour at an estimate by simulated moments."""

from itertools import compress

import numpy as np

from momentmap.core.arrays import Array
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.sandwich import directions_of
from momentmap.smm.problem import Problem


class Linearisation(FirstOrder):
    """A Jacobian, seen through one problem's targets.

    Attributes:
        jacobian: Of all moments and outcomes, as [name, parameter], over each parameter's whole range.
        errors: A surrogate's errors at held-out draws, as [draw, name]. None for the true model.
        slope_errors: For the true model, likely errors of `jacobian`, as [case, name, parameter].
    """

    def __init__(
        self, problem: Problem, jacobian: Array, errors: Array | None = None, slope_errors: Array | None = None
    ) -> None:
        self.problem, self.jacobian, self.errors, self.slope_errors = problem, jacobian, errors, slope_errors
        free, columns, whitening = problem.free, problem.focus.columns, problem.noise_root
        self.quantities = (*compress(problem.space.names, free), *problem.training.outcomes)
        self.targeted, self.root, self.covariance = problem.targets.targeted, problem.focus.root, problem.covariance
        self.slopes = jacobian[columns][:, free]
        self.gradients = np.vstack([np.diag(problem.space.width[free]), jacobian[problem.outcome_columns][:, free]])
        self.directions = directions_of(
            whitening @ self.slopes,
            None if errors is None else errors[:, columns] @ whitening.T,
            None if slope_errors is None else whitening @ slope_errors[:, columns][:, :, free],
        )

    @property
    def has_blurred_slope(self) -> bool:
        """Whether a direction that moves the moments by over a standard error is lost in the surrogate's error."""
        return bool(np.count_nonzero(self.directions.sizes > 1) > self.rank)
