"""A direct model's estimate as plain arrays, and what it depends on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.direct.problem import Problem
from momentmap.inference.bounds import NO_WALLS, Walls


@dataclass(frozen=True, eq=False)
class Fit:
    """To first order, an estimate's error is a linear function of some *shocks*: summed scores, or mean conditions.

    Attributes:
        theta: The model's own parameters, then those of its first stage.
        objective: What was minimised: minus twice the log-likelihood, or n g'Wg.
        contributions: [row of the panel, shock], with what each row adds through a first stage. None if unknown.
        flat: [move, free parameter]: the moves along which the objective does not change.
        scale: For each free parameter, a move that matters to a single row.
        rivals: Other optima that fit about as well, in the form of `theta`.
        cautions: What a reader must know.
        doubts: The same, where it makes the estimate or its errors untrustworthy.
        is_regular: False at the edge of the support, where not even resampling gives errors.
    """

    problem: Problem
    theta: Array
    objective: float
    converged: bool
    contributions: Array | None = None
    flat: Array = field(default_factory=lambda: np.empty((0, 0)))
    scale: Array = field(default_factory=lambda: np.empty(0))
    cautions: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    is_regular: bool = True
    rivals: tuple[Array, ...] = ()

    @property
    def parameters(self) -> dict[str, float]:
        return self.problem.space.named(self.theta)

    @property
    def pinned(self) -> Mask:
        """Which of the free parameters lie on a bound."""
        problem = self.problem
        return ((self.theta <= problem.lower) | (self.theta >= problem.upper))[problem.free]

    @cached_property
    def walls(self) -> Walls:
        """The constraints that bind."""
        problem = self.problem
        if not problem.space.constraints or not len(self.scale):
            return NO_WALLS
        walls = problem.region(self.theta).walls(self.theta[problem.free], self.gradient(), self.scale)
        return walls.holding(self.flat.T)

    @property
    def stages(self) -> tuple["Fit", ...]:
        """This fit, and then the earlier ones."""
        return (self,) if self.problem.first is None else (self, *self.problem.first.stages)

    @cached_property
    def influence(self) -> Array | None:
        """[row of the panel, parameter], whose sum over rows is the error of `theta`. Zero for one on a bound."""
        if self.contributions is None:
            return None
        problem, influence = self.problem, np.zeros((len(self.contributions), len(self.theta)))
        influence[:, problem.free] = self.contributions @ self.walls.along(*self.inverted(self.pinned))[0].T
        if problem.first is not None:
            influence[:, len(problem.model.space) :] = problem.first.influence
        return influence

    def inverted(self, held: Mask) -> tuple[Array, Array]:
        """The free parameters' response, as [parameter, shock], and the inverse of half the objective's Hessian.

        Both are zero for the parameters that are `held`.
        """
        raise NotImplementedError

    def gradient(self) -> Array:
        """Of half the objective, in the free parameters."""
        raise NotImplementedError

    def objective_at(self, theta: Array) -> float:
        """Infinite where the model has no value."""
        raise NotImplementedError

    def statistics(self) -> dict[str, float]:
        """The numbers that belong to this kind of estimator."""
        return {}
