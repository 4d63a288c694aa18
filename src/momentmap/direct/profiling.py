"""The objective of an estimator that can evaluate it anywhere, such as a likelihood."""

from functools import cached_property, lru_cache

import numpy as np

from momentmap.core.arrays import Array
from momentmap.direct.solution import DirectSolution
from momentmap.inference.profiling.tracing import Axis, Spot

WALL = 1e8  # the rise that stands for no value at all, which the search needs finite
STEP = 1e-4  # of a standard error, for derivatives
PRECISION = 1e-6  # of the objective, in chi-squares
MOST_ITERATIONS = 100
HELD = 1e-2  # of a standard error
FINISHED = (0, 8)  # SLSQP has converged, or has no step left that its differences can tell from noise
LEAST_EIGENVALUE = 1e-6  # of the parameters' correlations; it shapes the search, and no result


class OnSurface:
    """Searches in coordinates in which the objective is a round bowl near the estimate, and so needs few steps."""

    def __init__(self, solution: DirectSolution) -> None:
        self.region = solution.fitted.problem.region(solution.fitted.theta)
        self.solution, count = solution, len(solution.bounds)
        self.lower, self.upper = np.array(list(solution.bounds.values())).T
        softness = np.nan_to_num(solution.inverse_curvature[:count, :count])
        known = (np.diag(softness) > 0) & ~solution.unidentified[:count]
        width = np.minimum(self.upper - self.lower, np.finfo(float).max ** 0.25)
        scales = np.where(known, np.minimum(np.sqrt(np.abs(np.diag(softness))), width), width / 10)
        correlations = np.where(known[:, None] & known, softness / np.outer(scales, scales), 0.0)
        np.fill_diagonal(correlations, 1.0)
        sizes, axes = np.linalg.eigh(correlations.clip(-1, 1))
        self.shape = scales[:, None] * axes * np.sqrt(sizes.clip(LEAST_EIGENVALUE))

    @cached_property
    def centre(self) -> Spot:
        return self._spot(np.array([self.solution.parameters[name] for name in self.solution.bounds]))

    def held(self, axis: Axis, value: float, start: Spot) -> Spot:
        from scipy.optimize import LinearConstraint, minimize

        origin, floor = start.values[: len(self.lower)], self.centre.objective

        @lru_cache(maxsize=4 * len(origin))  # the objective and the constraint ask for the same points
        def at(*moves: float) -> Spot:
            return self._spot(np.clip(origin + self.shape @ moves, self.lower, self.upper))

        def rise(moves: Array) -> float:
            return min((at(*moves).objective - floor) / 2, WALL)

        def miss(moves: Array) -> float:
            return float(np.nan_to_num((at(*moves).values[axis.place] - value) / axis.error, nan=WALL))

        first = np.zeros(len(origin))
        if axis.place < len(origin):  # where a linear model would have its minimum
            row = self.shape[axis.place]
            first = row * (value - origin[axis.place]) / (row @ row)
        scales = np.linalg.norm(self.shape, axis=1)
        inside = LinearConstraint(
            self.shape / scales[:, None], (self.lower - origin) / scales, (self.upper - origin) / scales
        )
        options = {"ftol": PRECISION * axis.unit, "eps": STEP, "maxiter": MOST_ITERATIONS}
        limits = [inside, {"type": "eq", "fun": miss}]
        if self.region.space.constraints:
            limits.append({"type": "ineq", "fun": lambda moves: self.region.slack(origin + self.shape @ moves, scales)})
        found = minimize(rise, first, method="SLSQP", constraints=limits, options=options)
        spot = at(*found.x)
        point = spot.values[: len(origin)]
        if not np.isfinite(spot.objective) or self.region.slack(point, scales).min(initial=0) < -HELD:
            return Spot(np.where(np.arange(len(spot.values)) == axis.place, value, start.values), np.inf, True)
        is_held = abs(miss(found.x)) < HELD
        if axis.place >= len(origin) and not is_held:
            return start  # the outcome does not reach that value
        return spot._replace(trusted=is_held and found.status in FINISHED)

    def beyond(self, axis: Axis, side: int, value: float) -> tuple[Spot, ...]:
        return ()

    def _spot(self, theta: Array) -> Spot:
        """A search steps over a constraint, where the model is not asked. There it sees the slope from within go on."""
        objective, outcomes = self.solution.surface(edge := self.region.inside(theta))
        if (edge != theta).any():
            within = self.solution.surface(self.region.inside(np.clip(2 * edge - theta, self.lower, self.upper)))
            objective, outcomes = 2 * objective - within[0], 2 * outcomes - within[1]
        return Spot(np.append(theta, outcomes), objective if np.isfinite(objective) else np.inf, True)
