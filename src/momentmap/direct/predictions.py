"""A direct model's moments and outcomes away from its estimate."""

from collections.abc import Callable

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.direct.solution import DirectSolution
from momentmap.inference.hook import Prediction


class DirectPredictor:
    """A direct model's own functions, on its data. The errors include those of a first stage."""

    method, is_solving = "solved", False

    def __init__(self, solution: DirectSolution) -> None:
        self._solution = solution
        self.space, self.theta = self._solution.model.whole_space, self._solution.fitted.theta
        try:
            self.quantities = tuple(self._solution.quantities_at(self.theta))
        except ModelFailure as failure:
            raise MomentmapError(f"The model has no solution at the estimate: {failure}. Narrow the bounds.") from None

    def predicted(self, move: Callable[[Array], Array], columns: list[int]) -> Prediction:
        def values_at(theta: Array) -> Array:
            return np.array(list(self._solution.quantities_at(move(theta[None])[0]).values()))[columns]

        try:
            values = values_at(self.theta)
        except ModelFailure as failure:
            raise MomentmapError(f"The model has no solution here: {failure}. Narrow the span.") from None
        influence, _, unidentified = self._solution.propagated(self._solution.gradients(values_at, len(columns)))
        return Prediction(values, np.where(unidentified, np.inf, influence.variances()), np.zeros(len(columns)))
