"""The generalised method of moments, on conditions that hold for each row in expectation (Hansen 1982)."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.counts import MOST_MOMENTS, require_at_most
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.matrices import NamedMatrix, aligned, require_symmetric, square_root
from momentmap.core.names import listed, locate, require_distinct
from momentmap.core.shrinkage import intensity, shrunk
from momentmap.core.steps import moved
from momentmap.direct.calling import named
from momentmap.direct.constrained import least_squares_within
from momentmap.direct.differences import CENTRAL, finite, first_stage_error, newton_step, slope
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel
from momentmap.direct.plateaus import End, escaped, involved, onto_bounds, plateau_doubts, rivals_among
from momentmap.direct.problem import Problem
from momentmap.inference.sandwich import response, sandwich

MOST_ITERATIONS = 200
SETTLED = 1e-7  # standard errors: iterating ends when new weights move the estimate less
CONVERGED = 1e-2  # standard errors: the longest Gauss-Newton step that may be left
TIE = 1e-3  # standard errors: two searches whose conditions differ by less have found the same fit
FAR = 3.0  # standard errors: conditions that are left so far from zero on a bound may be met elsewhere
UNSEEN = 1e-8  # the slope of the scaled conditions that differences cannot tell from zero
COLLINEAR = 1e-13  # an eigenvalue of their scaled second moments
NOT_LINEAR = 0.3  # the share of the conditions' change over half a standard error that their slopes may miss


@dataclass(frozen=True, eq=False)
class Conditions(DirectModel):
    """`function(theta, panel)` gives, by name, a value for each row whose mean is zero at the true parameters.

    It takes the keywords of `DirectModel`.
    """

    method = "GMM"
    kinds_of_errors = ("sandwich", "bootstrap")

    def fitted(self, problem: Problem) -> "ConditionsFit":
        problem.require_observations()
        system = System(problem)
        theta = problem.first_start(system.every_condition, "The conditions are")
        names, options = system.names, problem.options
        if len(names) < (free := int(problem.free.sum())):
            raise MomentmapError(
                f"There are {free} parameters to estimate ({listed(problem.names(problem.free))}) and only "
                f"{len(names)} conditions ({listed(names)}). Add conditions, or fix parameters."
            )
        scheme = options.weights if isinstance(options.weights, str) else "given"
        given = options.first_weights if isinstance(options.weights, str) else options.weights
        root = np.eye(len(names)) if given is None else _given_root(given, names)
        starts = [theta, *problem.further_starts()]
        if len(names) == free:  # the weights change nothing, so take those that suit the search
            theta, converged = system.lowest(np.diag(1 / system.sizes(theta)), starts)
            fit = system.described(theta, system.optimal_root(theta, "diagonal"), converged, is_optimal=False)
            if not fit.walls.names:  # one that binds leaves a condition to spare
                return fit
        theta, converged = system.lowest(root, starts)
        if scheme in ("identity", "one_step", "given"):
            return system.described(theta, root, converged, is_optimal=False)
        for _ in range(MOST_ITERATIONS if scheme == "iterated" else 1):
            root, last = system.optimal_root(theta, scheme), theta
            theta, settled = system.lowest(root, [theta, *starts[1:]])
            if np.linalg.norm(root @ (system.means(theta) - system.means(last))) * np.sqrt(len(problem)) < SETTLED:
                break
        else:
            settled = settled and scheme != "iterated"
        return system.described(theta, root, converged and settled, is_optimal=scheme not in ("diagonal", "shrunk"))


@dataclass(frozen=True, eq=False)
class ConditionsFit(Fit):
    """A row contributes (g + D f) / n, and the response is -(G'WG)^-1 G'W, with g its conditions and G their slope.

    There f is the row's influence on the first stage, and D the slope of the summed conditions in its parameters.

    Attributes:
        names: The conditions that are used.
        means: Theirs at the estimate.
        jacobian: G, as [condition, free parameter].
        sizes: Each condition's root mean square.
        root: R, with W = R'R.
        is_optimal: Whether W estimates the inverse of the conditions' covariance.
    """

    names: tuple[str, ...] = ()
    means: Array = field(default_factory=lambda: np.empty(0))
    jacobian: Array = field(default_factory=lambda: np.empty((0, 0)))
    sizes: Array = field(default_factory=lambda: np.empty(0))
    root: Array = field(default_factory=lambda: np.empty((0, 0)))
    is_optimal: bool = False

    def split(self, moving: Mask) -> tuple[Array, Array]:
        """Moves of the `moving` parameters, as columns: those that the conditions see, and those that they do not."""
        basis = np.diag(self.scale)[:, moving]
        _, values, turns = np.linalg.svd(self.jacobian @ basis / self.sizes[:, None], full_matrices=False)
        moves, is_seen = basis @ turns.T, values > UNSEEN
        return moves[:, is_seen], moves[:, ~is_seen]

    def inverted(self, held: Mask) -> tuple[Array, Array]:
        found = response(self.root @ self.jacobian, self.split(~held)[0])
        return -found.to_residuals @ self.root, found.inverse_curvature / len(self.problem)

    def gradient(self) -> Array:
        return len(self.problem) * (self.root @ self.jacobian).T @ self.root @ self.means

    def objective_at(self, theta: Array) -> float:
        try:
            return len(self.problem) * float(np.sum((self.root @ System(self.problem).means(theta)) ** 2))
        except ModelFailure:
            return np.inf


class System:
    """A model's conditions on one panel, as a function of all parameters."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.names: tuple[str, ...] = ()
        self._scale = problem.space.width / 10
        self._other_ends: list[Array] = []  # of the latest search from several starts

    def every_condition(self, theta: Array) -> Array:
        """[condition, observation], finite or not."""
        problem = self.problem
        given = named(problem.call("conditions", problem.model.function, theta), "conditions")
        wanted = self.names or problem.options.conditions or list(given)
        require_at_most(len(given), MOST_MOMENTS, "conditions", "Use fewer instruments.")
        require_distinct(wanted, "condition", "the conditions to use")
        entries = list(given.items())
        chosen = [entries[place] for place in locate(wanted, list(given), "condition", "the model")]
        self.names = tuple(name for name, _ in chosen)
        return np.array([problem.observed(values, f"condition {name}") for name, values in chosen])

    def values(self, theta: Array) -> Array:
        return finite(self.every_condition(theta))

    def means(self, theta: Array) -> Array:
        return self.problem.total(self.values(theta)) / len(self.problem)

    def sizes(self, theta: Array) -> Array:
        """Each condition's root mean square, or one if it is zero throughout."""
        sizes = np.sqrt(np.mean(self.values(theta) ** 2, axis=1))
        return np.where(sizes > 0, sizes, 1.0)

    def jacobian(self, theta: Array, free: Mask) -> Array:
        """Each step changes the rows by a set share of their size, whatever the units and the bounds."""
        problem, sizes = self.problem, self.sizes(theta)
        jacobian = np.zeros((len(sizes), len(theta)))
        for place in np.flatnonzero(free).tolist():
            for _ in range(3):
                used, width = self._scale[place], problem.space.width[place]
                slopes = slope(self.values, theta, place, CENTRAL * used, problem.space)
                felt = np.sqrt(np.max(np.einsum("cn,cn->c", slopes, slopes) / sizes**2) / len(problem))
                self._scale[place] = max(width / max(felt * width, 1.0), 1e-3 * abs(theta[place]), 1e-10 * width)
                if used < 30 * self._scale[place]:
                    break
            jacobian[:, place] = problem.total(slopes) / len(problem)
        return jacobian

    def contributions(self, theta: Array) -> tuple[Array, bool]:
        """[row, condition], and whether they hold the error of every stage."""
        problem = self.problem
        own = problem.by_row(self.values(theta)) / len(problem)
        if problem.first is None:
            return own, True
        inherited = first_stage_error(problem, self.means, theta)
        return (own, False) if inherited is None else (own + inherited, True)

    def optimal_root(self, theta: Array, scheme: str = "optimal") -> Array:
        """R such that R'R is the inverse of n times the covariance of the means, or of its diagonal or shrunk form."""
        problem = self.problem
        contributions = self.contributions(theta)[0]
        if problem.options.centred:
            contributions = contributions - problem.by_row(np.ones((1, len(problem)))) * self.means(theta) / len(
                problem
            )
        shares = problem.shares(contributions, "none")
        covariance = len(problem) * problem.dependence.combined(shares, self.names)
        self.require_independent(theta)
        if scheme == "diagonal":
            return np.diag(np.diag(covariance) ** -0.5)
        if scheme == "shrunk":
            covariance = shrunk(covariance, intensity(covariance, problem.clusters))
        elif problem.clusters <= len(self.names):
            raise MomentmapError(
                f"{len(self.names)} conditions cannot be weighted from {problem.clusters} clusters. Use fewer "
                "conditions, smaller clusters, or weights=shrunk."
            )
        return np.linalg.inv(square_root(covariance, self.names, "the covariance of the conditions")).astype(float)

    def require_independent(self, theta: Array) -> None:
        scaled = self.values(theta) / self.sizes(theta)[:, None]
        values, vectors = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
        if values[0] < COLLINEAR:
            loadings = np.abs(vectors[:, 0])
            involved = listed(np.array(self.names)[loadings > 0.05 * loadings.max()])
            raise MomentmapError(
                f"The conditions are collinear: a combination of {involved} is zero in every row. Leave one out."
            )

    def lowest(self, root: Array, starts: list[Array]) -> tuple[Array, bool]:
        """The best of the minima from each start that has a value, and whether its search converged."""
        ends = []
        for start in starts:
            with suppress(ModelFailure):
                ends.append(self._ended(root, start))
        if not ends:
            raise MomentmapError("The conditions are not finite right beside the start. Give another start.")
        best = min(ends, key=lambda end: end.objective)
        self._other_ends = [end.theta for end in ends if end.found and end is not best]
        best = escaped(self.problem, best, partial(self._distance, root), partial(self._ended, root))
        return onto_bounds(self.problem, best.theta, partial(self._distance, root), TIE * best.tie), best.found

    def described(self, theta: Array, root: Array, converged: bool, is_optimal: bool) -> ConditionsFit:
        problem, means = self.problem, self.means(theta)
        self.require_independent(theta)
        objective = len(problem) * float(np.sum((root @ means) ** 2))
        fit = ConditionsFit(problem, theta, objective, converged, names=self.names, means=means, root=root)
        try:
            jacobian, (contributions, is_whole) = self.jacobian(theta, problem.free), self.contributions(theta)
        except ModelFailure:
            edge = "The estimate lies where the conditions stop being finite, so it has no standard errors."
            return replace(fit, doubts=(edge,), is_regular=False)
        fit = replace(
            fit,
            contributions=contributions if is_whole else None,
            scale=self._scale[problem.free],
            jacobian=jacobian[:, problem.free],
            sizes=self.sizes(theta),
            is_optimal=is_optimal,
        )
        unmet = self._unmet(fit, contributions)
        flat = fit.split(~fit.pinned)[1].T
        doubts = (*unmet, *self._bent(fit, contributions), *plateau_doubts(problem, theta, flat, fit.scale, self._rank))
        unit = len(problem) * float(np.sum((contributions @ root.T) ** 2)) / len(root)
        rivals = rivals_among(self._other_ends, theta, lambda other: (fit.objective_at(other) - objective) / unit)
        flat = fit.split(np.ones_like(fit.pinned))[1].T  # a ridge is no less flat for ending on a bound
        return replace(fit, converged=converged and not unmet, flat=flat, doubts=doubts, rivals=rivals)

    def _distance(self, root: Array, theta: Array) -> float:
        try:
            return float(np.linalg.norm(root @ self.means(theta)))
        except ModelFailure:
            return np.inf

    def _ended(self, root: Array, start: Array) -> End[bool]:
        problem, (theta, converged) = self.problem, self._minimised(root, start)
        suspects, sizes = problem.free & (not converged), self.sizes(theta)
        if converged and not problem.near and problem.free.any():
            with suppress(ModelFailure):
                strengths, moves = self._directions(theta)
                # A whole range that moves the conditions by less than a few standard errors is as good as flat.
                reach = np.max(np.abs(moves) / problem.space.width[problem.free], axis=1)
                is_flat = strengths <= np.maximum(UNSEEN, 4 * reach / np.sqrt(len(problem)))
                suspects = involved(problem, moves[is_flat], self._scale[problem.free])
        noise, distance = float(np.linalg.norm(root * sizes)) / np.sqrt(len(problem)), self._distance(root, theta)
        if distance > FAR * noise and ((theta <= problem.lower) | (theta >= problem.upper))[problem.free].any():
            suspects = problem.free
        return End(theta, distance, suspects, TIE * noise, converged)

    def _directions(self, theta: Array) -> tuple[Array, Array]:
        """How far each of some moves, as [move, free parameter], takes the scaled conditions."""
        free = self.problem.free
        slopes = self.jacobian(theta, free)[:, free] / self.sizes(theta)[:, None]
        _, strengths, turns = np.linalg.svd(slopes * self._scale[free], full_matrices=False)
        return strengths, turns * self._scale[free]

    def _rank(self, theta: Array) -> int:
        return int(np.sum(self._directions(theta)[0] > 1e3 * UNSEEN))

    def _minimised(self, root: Array, start: Array) -> tuple[Array, bool]:
        """As least squares, since forming the objective would square a condition number that is often large."""
        from scipy.optimize import least_squares

        problem, free = self.problem, self.problem.free
        lower, upper, best = problem.lower[free], problem.upper[free], start.copy()
        self.values(start)
        if not free.any():
            return start, True

        def whole(point: Array) -> Array:
            theta = start.copy()
            theta[free] = point
            return theta

        def gaps(point: Array) -> Array:
            try:
                return root @ self.means(whole(point))
            except ModelFailure:
                return np.full(len(root), np.inf)

        def slopes(point: Array) -> Array:
            best[free] = point
            return root @ self.jacobian(best, free)[:, free]

        def is_short(point: Array, change: Array) -> bool:
            errors = self.sizes(whole(point)) / np.sqrt(len(problem))
            return bool(np.linalg.norm(np.linalg.solve(root, change) / errors) < CONVERGED)

        try:
            if problem.space.constraints:
                region = problem.region(start)
                point, left = least_squares_within(
                    region, start[free], gaps, lambda at: (slopes(at), self._scale[free])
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

    def _unmet(self, fit: ConditionsFit, contributions: Array) -> tuple[str, ...]:
        """With no condition to spare, an estimate inside the bounds must meet them all."""
        unmet = np.abs(fit.means) > 10 * CONVERGED * np.linalg.norm(contributions, axis=0)
        if len(fit.means) > len(fit.pinned) or fit.pinned.any() or fit.walls.names or not unmet.any():
            return ()
        names = listed(np.array(self.names)[unmet])
        return (f"The search ended without meeting {names}. Try another start, and smooth any step in a condition.",)

    def _bent(self, fit: ConditionsFit, contributions: Array) -> tuple[str, ...]:
        """Steps in the conditions escape a small difference, but not one of half a standard error."""
        problem, theta, errors = self.problem, fit.theta, np.linalg.norm(contributions, axis=0)
        covariance = sandwich(fit.inverted(fit.pinned)[0], contributions.T @ contributions)
        names, bent, move = problem.names(problem.free), [], np.zeros(len(theta))
        for place in np.flatnonzero(np.diag(covariance) > 0):
            move[problem.free] = covariance[place] / np.sqrt(covariance[place, place]) / 2
            if np.all((problem.lower <= theta - np.abs(move)) & (theta + np.abs(move) <= problem.upper)):
                try:
                    change = (self.means(theta + move) - self.means(theta - move)) / 2 / errors
                except ModelFailure:
                    continue
                miss = change - fit.jacobian @ move[problem.free] / errors
                if np.linalg.norm(miss) > NOT_LINEAR * max(float(np.linalg.norm(change)), CONVERGED):
                    bent.append(names[place])
        doubt = (
            f"Within a standard error of {listed(bent)}, the conditions are far from linear: they have steps, or bend "
            "sharply. The errors are not to be trusted. Smooth the conditions, or use the study profile."
        )
        return (doubt,) if bent else ()


def _given_root(weights: NamedMatrix, names: tuple[str, ...]) -> Array:
    matrix, what = aligned(weights, names, "the weight matrix"), "the weight matrix"
    if unweighted := [name for name, weight in zip(names, np.diag(matrix), strict=True) if not weight > 0]:
        raise MomentmapError(f"No positive weight for {listed(unweighted)}. Give one, or leave the condition out.")
    return square_root(require_symmetric(matrix, names, what), names, what).T
