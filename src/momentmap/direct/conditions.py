"""The generalised method of moments, on conditions that hold for each row in expectation (Hansen 1982)."""

from dataclasses import dataclass, field, replace

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.matrices import NamedMatrix, aligned, require_symmetric, square_root
from momentmap.core.names import listed
from momentmap.direct.condition_search import CONVERGED, Search
from momentmap.direct.condition_system import UNSEEN, System
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel
from momentmap.direct.plateaus import plateau_doubts, rivals_among
from momentmap.direct.problem import Problem
from momentmap.inference.sandwich import response, sandwich

MOST_ITERATIONS = 200
SETTLED = 1e-7  # standard errors: iterating ends when new weights move the estimate less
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
        search = Search(system := System(problem))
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
            theta, converged = search.lowest(np.diag(1 / system.sizes(theta)), starts)
            fit = _described(search, theta, system.optimal_root(theta, "diagonal"), converged, is_optimal=False)
            if not fit.walls.names:  # one that binds leaves a condition to spare
                return fit
        theta, converged = search.lowest(root, starts)
        if scheme in ("identity", "one_step", "given"):
            return _described(search, theta, root, converged, is_optimal=False)
        for _ in range(MOST_ITERATIONS if scheme == "iterated" else 1):
            root, last = system.optimal_root(theta, scheme), theta
            theta, settled = search.lowest(root, [theta, *starts[1:]])
            if np.linalg.norm(root @ (system.means(theta) - system.means(last))) * np.sqrt(len(problem)) < SETTLED:
                break
        else:
            settled = settled and scheme != "iterated"
        return _described(search, theta, root, converged and settled, is_optimal=scheme not in ("diagonal", "shrunk"))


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


def _described(search: Search, theta: Array, root: Array, converged: bool, is_optimal: bool) -> ConditionsFit:
    system = search.system
    problem, means = system.problem, system.means(theta)
    system.require_independent(theta)
    objective = len(problem) * float(np.sum((root @ means) ** 2))
    fit = ConditionsFit(problem, theta, objective, converged, names=system.names, means=means, root=root)
    try:
        jacobian, (contributions, is_whole) = system.jacobian(theta, problem.free), system.contributions(theta)
    except ModelFailure:
        edge = "The estimate lies where the conditions stop being finite, so it has no standard errors."
        return replace(fit, doubts=(edge,), is_regular=False)
    fit = replace(
        fit,
        contributions=contributions if is_whole else None,
        scale=system.scale[problem.free],
        jacobian=jacobian[:, problem.free],
        sizes=system.sizes(theta),
        is_optimal=is_optimal,
    )
    unmet = _unmet(fit, contributions)
    flat = fit.split(~fit.pinned)[1].T
    doubts = (*unmet, *_bent(system, fit, contributions), *plateau_doubts(problem, theta, flat, fit.scale, search.rank))
    unit = len(problem) * float(np.sum((contributions @ root.T) ** 2)) / len(root)
    rivals = rivals_among(search.other_ends, theta, lambda other: (fit.objective_at(other) - objective) / unit)
    flat = fit.split(np.ones_like(fit.pinned))[1].T  # a ridge is no less flat for ending on a bound
    return replace(fit, converged=converged and not unmet, flat=flat, doubts=doubts, rivals=rivals)


def _unmet(fit: ConditionsFit, contributions: Array) -> tuple[str, ...]:
    """With no condition to spare, an estimate inside the bounds must meet them all."""
    unmet = np.abs(fit.means) > 10 * CONVERGED * np.linalg.norm(contributions, axis=0)
    if len(fit.means) > len(fit.pinned) or fit.pinned.any() or fit.walls.names or not unmet.any():
        return ()
    names = listed(np.array(fit.names)[unmet])
    return (f"The search ended without meeting {names}. Try another start, and smooth any step in a condition.",)


def _bent(system: System, fit: ConditionsFit, contributions: Array) -> tuple[str, ...]:
    """Steps in the conditions escape a small difference, but not one of half a standard error."""
    problem, theta, errors = system.problem, fit.theta, np.linalg.norm(contributions, axis=0)
    covariance = sandwich(fit.inverted(fit.pinned)[0], contributions.T @ contributions)
    names, bent, move = problem.names(problem.free), [], np.zeros(len(theta))
    for place in np.flatnonzero(np.diag(covariance) > 0):
        move[problem.free] = covariance[place] / np.sqrt(covariance[place, place]) / 2
        if np.all((problem.lower <= theta - np.abs(move)) & (theta + np.abs(move) <= problem.upper)):
            try:
                change = (system.means(theta + move) - system.means(theta - move)) / 2 / errors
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
