"""Minimising a GMM objective within bounds."""

from contextlib import suppress
from functools import partial

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.steps import moved
from momentmap.direct.condition_system import UNSEEN, System
from momentmap.direct.constrained import least_squares_within
from momentmap.direct.differences import newton_step
from momentmap.direct.plateaus import End, escaped, involved, onto_bounds

CONVERGED = 1e-2  # standard errors: the longest Gauss-Newton step that may be left
TIE = 1e-3  # standard errors: two searches whose conditions differ by less have found the same fit
FAR = 3.0  # standard errors: conditions that are left so far from zero on a bound may be met elsewhere


class Search:
    """`other_ends` are where the latest search from several starts converged, besides the best."""

    def __init__(self, system: System) -> None:
        self.system, self.problem = system, system.problem
        self.other_ends: list[Array] = []

    def lowest(self, root: Array, starts: list[Array]) -> tuple[Array, bool]:
        """The best of the minima from each start that has a value, and whether its search converged."""
        ends = []
        for start in starts:
            with suppress(ModelFailure):
                ends.append(self._ended(root, start))
        if not ends:
            raise MomentmapError("The conditions are not finite right beside the start. Give another start.")
        best = min(ends, key=lambda end: end.objective)
        self.other_ends = [end.theta for end in ends if end.found and end is not best]
        best = escaped(self.problem, best, partial(self._distance, root), partial(self._ended, root))
        return onto_bounds(self.problem, best.theta, partial(self._distance, root), TIE * best.tie), best.found

    def _distance(self, root: Array, theta: Array) -> float:
        try:
            return float(np.linalg.norm(root @ self.system.means(theta)))
        except ModelFailure:
            return np.inf

    def _ended(self, root: Array, start: Array) -> End[bool]:
        problem, (theta, converged) = self.problem, self._minimised(root, start)
        suspects, sizes = problem.free & (not converged), self.system.sizes(theta)
        if converged and not problem.near and problem.free.any():
            with suppress(ModelFailure):
                strengths, moves = self._directions(theta)
                # A whole range that moves the conditions by less than a few standard errors is as good as flat.
                reach = np.max(np.abs(moves) / problem.space.width[problem.free], axis=1)
                is_flat = strengths <= np.maximum(UNSEEN, 4 * reach / np.sqrt(len(problem)))
                suspects = involved(problem, moves[is_flat], self.system.scale[problem.free])
        noise, distance = float(np.linalg.norm(root * sizes)) / np.sqrt(len(problem)), self._distance(root, theta)
        if distance > FAR * noise and ((theta <= problem.lower) | (theta >= problem.upper))[problem.free].any():
            suspects = problem.free
        return End(theta, distance, suspects, TIE * noise, converged)

    def _directions(self, theta: Array) -> tuple[Array, Array]:
        """How far each of some moves, as [move, free parameter], takes the scaled conditions."""
        free = self.problem.free
        slopes = self.system.jacobian(theta, free)[:, free] / self.system.sizes(theta)[:, None]
        _, strengths, turns = np.linalg.svd(slopes * self.system.scale[free], full_matrices=False)
        return strengths, turns * self.system.scale[free]

    def rank(self, theta: Array) -> int:
        """How many directions the conditions clearly see."""
        return int(np.sum(self._directions(theta)[0] > 1e3 * UNSEEN))

    def _minimised(self, root: Array, start: Array) -> tuple[Array, bool]:
        """As least squares, since forming the objective would square a condition number that is often large."""
        from scipy.optimize import least_squares

        problem, free = self.problem, self.problem.free
        lower, upper, best = problem.lower[free], problem.upper[free], start.copy()
        self.system.values(start)
        if not free.any():
            return start, True

        def whole(point: Array) -> Array:
            theta = start.copy()
            theta[free] = point
            return theta

        def gaps(point: Array) -> Array:
            try:
                return root @ self.system.means(whole(point))
            except ModelFailure:
                return np.full(len(root), np.inf)

        def slopes(point: Array) -> Array:
            best[free] = point
            return root @ self.system.jacobian(best, free)[:, free]

        def is_short(point: Array, change: Array) -> bool:
            errors = self.system.sizes(whole(point)) / np.sqrt(len(problem))
            return bool(np.linalg.norm(np.linalg.solve(root, change) / errors) < CONVERGED)

        try:
            if problem.space.constraints:
                region = problem.region(start)
                point, left = least_squares_within(
                    region, start[free], gaps, lambda at: (slopes(at), self.system.scale[free])
                )
                return whole(point), is_short(point, left)
            with np.errstate(all="ignore"):
                found = least_squares(
                    gaps, start[free], slopes, (lower, upper), x_scale="jac", ftol=1e-15, xtol=1e-13, gtol=None
                )
        except (ModelFailure, ValueError):
            return best, False
        # That search stays strictly inside the bounds, and stops for reasons of its own. This step does neither.
        step = newton_step(-found.jac.T @ found.fun, found.jac.T @ found.jac, lower - found.x, upper - found.x)
        point = moved(found.x, step, lower, upper)
        converged = is_short(found.x, found.jac @ step)
        is_better = np.linalg.norm(gaps(point)) <= np.linalg.norm(found.fun) * (1 + 1e-9)
        return whole(point if converged and is_better else found.x), converged
