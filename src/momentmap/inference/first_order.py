"""An estimate's first-order behaviour in its targets, and the directions that they identify."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.inference.sandwich import Directions, in_flat_directions, response, sandwich


class FirstOrder:
    """An estimator that matches moments supplies the attributes. Parameters are measured as shares of their ranges.

    Attributes:
        quantities: The free parameters, then the outcomes.
        targeted: The moments in the objective.
        slopes: Of those moments, as [moment, free parameter].
        gradients: Of the quantities in their own units, as [quantity, free parameter].
        root: The matrix A for which the objective is |A gaps|^2.
        covariance: Of the targeted moments; None if it is unknown.
        directions: Of the slopes, with the moments in standard errors.
    """

    quantities: Sequence[str]
    targeted: Sequence[str]
    slopes: Array
    gradients: Array
    root: Array
    covariance: Array | None
    directions: Directions

    @property
    def widths(self) -> Array:
        """The range of each free parameter."""
        return np.diag(self.gradients)

    @property
    def seen(self) -> Array:
        """The identified directions, as [free parameter, direction]."""
        return self.directions.axes[self.directions.is_seen].T

    @property
    def rank(self) -> int:
        return int(self.directions.is_seen.sum())

    @property
    def condition(self) -> float:
        strongest, weakest = self.directions.sizes[[0, -1]]
        return float(strongest / weakest) if weakest else np.inf

    @property
    def weak_direction(self) -> str:
        """The change of parameters that the moments see least, in words."""
        weakest = self.directions.axes[-1]
        direction = weakest / weakest[np.abs(weakest).argmax()]
        changes = np.abs(0.1 * direction * self.widths)
        moves = [
            f"{'raising' if direction[place] > 0 else 'lowering'} {self.quantities[place]} by {changes[place]:.2g}"
            for place in np.argsort(-np.abs(direction))
            if abs(direction[place]) >= 0.15
        ]
        effect = 0.1 * np.linalg.norm(direction) * self.directions.sizes[-1]
        unit = "percent of their spread" if self.covariance is None else "standard errors"
        return f"Weakest direction: {' and '.join(moves)} moves the moments by {effect:.2g} {unit}."

    @cached_property
    def unidentified(self) -> Mask:
        """Of the quantities."""
        return in_flat_directions(self.gradients, self.directions)

    @cached_property
    def response(self) -> Array:
        """(J'WJ)^-1 J'W: how the free parameters move with the targets."""
        return response(self.root @ self.slopes, self.seen).to_residuals @ self.root

    @cached_property
    def sensitivity(self) -> Array:
        """d quantity / d target."""
        return self.gradients @ self.response

    @cached_property
    def sampling_covariance(self) -> Array:
        """The textbook sandwich, which knows no bound and no misfit. NaN if the targets have no covariance."""
        if self.covariance is None:
            return np.full((len(self.gradients),) * 2, np.nan)
        return sandwich(self.sensitivity, self.covariance)

    def elasticities(self, theta: Array, moments: Array) -> Array:
        """[free parameter, moment], at these values of both."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.slopes * theta / self.widths / moments[:, None]).T
