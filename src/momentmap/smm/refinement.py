"""From a surrogate's estimate to the exact SMM estimate, in a few true solves.

The surrogate keeps supplying the curvature. True solves correct its level and, by Broyden's rule, its slope, and a
trust region decides how far the corrected map is believed.
"""

from dataclasses import dataclass, replace

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.result import Estimate
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.match import Match, curvature_of
from momentmap.smm.search import minimise
from momentmap.smm.true_model import TrueModel
from momentmap.surrogates.base import Anchor, MomentMap

FIRST_RADIUS = 0.1  # of each parameter's range
SMALLEST_RADIUS = 1e-6
FAR = 0.05  # from where the surrogate was fitted: fit it again
FLAT = 1e-5  # a gain below this share of the objective is lost in a simulation's rounding
NOISY = 1e-3  # and one below this share may be, if no step realises it
OTHER_STARTS = 2


def refine(
    estimate: Estimate, model: Model, *, max_solves: int = 200, tolerance: float = 0.02, workers: int | None = None
) -> Estimate:
    """The exact SMM estimate on the same targets, weights and bounds, with errors from the true Jacobian.

    Args:
        estimate: Where to start.
        model: The model of the training set, or the same model at a higher precision.
        max_solves: Give up after about this many, and say so.
        tolerance: Stop when the next step would move the moments by less than this many standard errors.
        workers: Processes for the Jacobian's solves, if those are slow.
    """
    if max_solves < 1 or not tolerance > 0:
        raise MomentmapError(f"max_solves is {max_solves} and tolerance {tolerance}. Both must be positive.")
    truth = TrueModel(model, estimate, workers)
    problem = truth.problem
    draws = problem.training.usable
    nearest = draws.points[np.argsort(problem.focus.objectives(draws))[:OTHER_STARTS]]
    starts = [estimate.point, *estimate.rivals, *np.clip(nearest, problem.focus.lower, problem.focus.upper)]
    descents: list[_Descent] = []
    for number, start in enumerate(starts):
        if descents and (truth.solves >= max_solves or _is_settled(descents, number > len(estimate.rivals))):
            break
        if (values := truth.at(start)) is not None:
            descents.append(_Descent(estimate, truth, start, values, tolerance))
            descents[-1].run(max_solves)
    if not descents:
        raise MomentmapError(
            f"The model fails at the estimate and at the draws near it: {truth.failure}. Fix the model."
        )

    best = min(descents, key=lambda descent: descent.objective)
    local = best.linearised()
    unvisited = estimate.rivals if best is descents[0] and len(descents) == 1 else ()
    rivals = [other.point for other in descents if other is not best and other.rivals(best)]
    curvature = curvature_of(best.map, problem, best.point)
    result = Estimate(
        "refined",
        Match(estimate.surrogate, best.point, best.values, local, (*unvisited, *rivals), curvature, path=best.path),
        best.converged,
        model_solves=truth.solves - best.jacobian_solves,
        derivative_solves=best.jacobian_solves,
    )
    return diagnosed(result, [], truth.remarks())


def _is_settled(descents: list["_Descent"], rivals_tried: bool) -> bool:
    return any(descent.is_exact or (descent.converged and rivals_tried) for descent in descents)


@dataclass(frozen=True)
class _Corrected:
    """guide(x) + level + slope (x - centre)."""

    guide: MomentMap
    centre: Array
    level: Array
    slope: Array

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values, jacobians = self.guide(points)
        return values + self.level + (points - self.centre) @ self.slope.T, jacobians + self.slope

    def through(self, point: Array, values: Array, jacobian: Array | None = None) -> "_Corrected":
        """The map with these values at `point`, and this Jacobian if one is given."""
        [guided], [guide_jacobian] = self.guide(point[None])
        return _Corrected(
            self.guide, point, values - guided, self.slope if jacobian is None else jacobian - guide_jacobian
        )

    def also_through(self, point: Array, values: Array) -> "_Corrected":
        """Broyden's update: the least change of slope that also meets these values."""
        step, miss = point - self.centre, np.nan_to_num(values - self(point[None])[0][0])
        return replace(self, slope=self.slope + np.outer(miss, step) / (step @ step))


class _Descent:
    """A trust-region search from one start."""

    map: _Corrected

    def __init__(self, estimate: Estimate, truth: TrueModel, point: Array, values: Array, tolerance: float) -> None:
        self.problem, self.surrogate, self.truth, self.tolerance = (
            truth.problem,
            estimate.surrogate,
            truth,
            tolerance,
        )
        self.point, self.values, self.objective = point, values, self.problem.objective(values)
        self.path = [(truth.solves, self.objective, point)]
        self.radius = FIRST_RADIUS
        self.converged = False
        self.local: Linearisation | None = None  # with the true Jacobian, while the point stays where it was taken
        self.jacobian_solves = 0
        self._refit()

    @property
    def is_exact(self) -> bool:
        """A perfect fit is a minimum whatever the Jacobian."""
        gaps = self.values[self.problem.focus.columns] - self.problem.focus.target
        return bool(np.linalg.norm(self.problem.noise_root @ gaps) < self.tolerance)

    def run(self, max_solves: int) -> None:
        rejections = 0
        while not self.is_exact:
            proposal, predicted = self._proposal(self.radius)
            stuck = self._is_negligible(predicted) or self.radius < SMALLEST_RADIUS
            if stuck and self.local is not None:
                _, predicted = self._proposal(FIRST_RADIUS)
                self.converged = self._is_negligible(predicted, NOISY)
                return
            if self.truth.solves >= max_solves:
                return
            if self.local is None and (stuck or rejections >= 3):
                # Secants cannot tell the slope across the path, on which a minimum with a gap left depends.
                self.linearised()
                self.radius, rejections = max(self.radius, FIRST_RADIUS / 4), 0
            else:
                rejections = 0 if self._try(proposal, predicted) else rejections + 1
        self.converged = True

    def linearised(self) -> Linearisation:
        if self.local is None:
            before = self.truth.solves
            self.local = self.truth.linearised(self.point, self.values, self.map.guide)
            self.jacobian_solves = self.truth.solves - before
            self.map = self.map.through(self.point, self.values, self.local.jacobian)
        return self.local

    def rivals(self, best: "_Descent") -> bool:
        as_good = self.objective <= best.objective + 3.84 * self.problem.objective_noise
        return as_good and self.problem.in_std_errors(best.linearised().jacobian @ (self.point - best.point)) > 4

    def _proposal(self, radius: float) -> tuple[Array, Array]:
        focus = self.problem.focus
        region = replace(
            focus,
            lower=np.maximum(focus.lower, self.point - radius),
            upper=np.minimum(focus.upper, self.point + radius),
        )
        least_gain = (self.tolerance / 100) ** 2 * self.problem.objective_noise
        [proposal] = minimise(self.map, region, self.point[None], least_gain).points
        return proposal, self.map(proposal[None])[0][0]

    def _is_negligible(self, predicted: Array, share: float = FLAT) -> bool:
        gain = self.objective - self.problem.objective(predicted)
        return self.problem.in_std_errors(predicted - self.values) < self.tolerance / 2 or gain < share * self.objective

    def _try(self, proposal: Array, predicted: Array) -> bool:
        """Solve the model at the proposal, learn from it, and move there if it is better."""
        length, values = np.abs(proposal - self.point).max(), self.truth.at(proposal)
        if values is None:
            self.radius = length / 4
            return False
        objective = self.problem.objective(values)
        realised = (self.objective - objective) / (self.objective - self.problem.objective(predicted))
        if realised > 0 or self.local is None:
            self.map = self.map.also_through(proposal, values)
        if realised <= 0:
            self.radius = length / 2 if self.local is None else length / 4
            return False
        if realised > 0.5:
            self.radius = max(self.radius, 2 * length)
        self.point, self.values, self.objective = proposal, values, objective
        self.local, self.jacobian_solves = None, 0
        self.path.append((self.truth.solves, objective, proposal))
        self.map = self.map.through(proposal, values)
        if np.abs(proposal - self.fitted_at).max() > FAR:
            self._refit()
        return True

    def _refit(self) -> None:
        fit = self.surrogate.fit(self.problem.training.usable, self.problem.focus, Anchor(self.point, self.values))
        no_slope = np.zeros((len(self.values), len(self.point)))
        self.map = _Corrected(fit.map, self.point, self.values, no_slope).through(self.point, self.values)
        self.fitted_at = self.point
