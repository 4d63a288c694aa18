"""Maximum likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import locate
from momentmap.core.parameters import Bounds
from momentmap.direct.calling import called, named
from momentmap.direct.climbing import Summit, climb, inside
from momentmap.direct.differences import first_stage_error
from momentmap.direct.fit import Fit
from momentmap.direct.model import DirectModel, Theta
from momentmap.direct.options import Options
from momentmap.direct.plateaus import End, escaped, involved, onto_bounds, plateau_doubts, rivals_among
from momentmap.direct.problem import Problem
from momentmap.direct.separation import require_overlap
from momentmap.direct.surface import MANY, Shape, Surface, spread
from momentmap.moments import Panel

REHEARSAL = 25  # on MANY rows, the search is first run on one unit in so many
CLEAR = 1e-5  # of the scaled outer product of a row's scores: far above the error of differences
AT_THE_EDGE = (
    "The maximum lies on the edge of the support: right beside it the log-likelihood is not finite. Neither standard "
    "errors nor resampling hold there, so none are given. Add measurement error to the model, or use GMM."
)
NOT_SMOOTH = (
    "The log-likelihood is not smooth at its maximum, so it has no Hessian: it has a kink, or much numerical noise. "
    "Tighten the model's tolerances, and draw any random numbers once, with a seed."
)


@dataclass(frozen=True, eq=False)
class Likelihood(DirectModel):
    """`function(theta, panel)` gives each row's log density. Outside the support: -inf, or `ModelFailure`.

    It takes the keywords of `DirectModel`, and these.

    Attributes:
        scores: `scores(theta, data)` gives, for each parameter, the derivative of each row's log density. Without it
            they are found by differences.
        search: `search(start, data, bounds)` is a maximiser of the model's own, such as EM. A fixed parameter has equal
            bounds. It gives the parameters, from which Newton steps go on until they prove a maximum.
        score_corrections: `score_corrections(theta, data)` gives, in the form of `scores`, what each row adds to the
            summed scores through estimates that `prepare` made. Their error then enters as a first stage's does.
    """

    method = "likelihood"
    kinds_of_errors = ("sandwich", "hessian", "outer_product", "bootstrap")

    _: KW_ONLY
    scores: Callable[[Theta, Any], Mapping[str, Any]] | None = None
    search: Callable[[Theta, Any, Bounds], Mapping[str, float]] | None = None
    score_corrections: Callable[[Theta, Any], Mapping[str, Any]] | None = None

    def fitted(self, problem: Problem) -> "LikelihoodFit":
        options = problem.options
        if (
            options.conditions
            or options.centred
            or options.first_weights is not None
            or not _is_default(options.weights)
        ):
            raise MomentmapError("A likelihood has no conditions to choose or to weight. Leave those options out.")
        problem.require_observations()
        surface = Surface(problem, problem.lower)
        theta = surface.begin()
        start = theta[problem.free]
        if not len(start):
            height, values = surface.height(start)
            return LikelihoodFit(problem, theta, -2 * height, True, values=values)
        summits = [climb(surface, *self._head_start(surface, theta))]
        for other in problem.further_starts()[:, problem.free]:
            if np.isfinite(surface.height(other)[0]):
                summits.append(climb(surface, self._searched(surface, surface.theta(other))))
        tie = 1e-4 * spread(summits[0].values)
        best = max(summits, key=lambda summit: summit.height + tie * summit.converged)
        best = _off_any_plateau(surface, best, lambda theta: climb(surface, self._searched(surface, theta)))
        best = _on_level_bounds(surface, best)
        if best.shape is not None and _is_suspect(surface, best):  # the edge of the support is a maximum
            require_overlap(surface, start, best.point, best.values)
        lower = sum(summit.converged and summit.height < best.height - 100 * tie for summit in summits)
        several = f"The likelihood has several maxima: {lower} of {len(summits)} searches ended at a lower one."
        fit = _described(surface, best)
        doubts = plateau_doubts(problem, fit.theta, fit.flat, fit.scale, partial(_rank, problem))
        if fit.shape is not None and fit.pinned.any():  # a ridge is no less flat for ending on a bound
            fit = replace(fit, flat=max(fit.flat, fit.shape.split(np.ones_like(fit.pinned))[1].T, key=len))
        ends = [surface.theta(summit.point) for summit in summits if summit.converged and summit is not best]
        unit = min(spread(best.values), 1.0)
        rivals = rivals_among(ends, fit.theta, lambda theta: (fit.objective_at(theta) - fit.objective) / unit)
        return replace(fit, cautions=(several,) if lower else (), doubts=(*fit.doubts, *doubts), rivals=rivals)

    def exact_hessian(self, theta: Theta, data: Any) -> Array | None:
        """In the model's own parameters, for a subclass that derives it. Its scores are then believed too."""
        return None

    def row_scores(self, theta: Mapping[str, float], panel: Panel) -> Array:
        """The weighted scores in the model's own parameters, as [row of the panel, parameter]."""
        problem = Problem.of(self, panel, Options(), {})
        whole = np.append(self.space.vector(theta), problem.lower[len(self.space) :])
        return problem.by_row(shape_at(Surface(problem, whole), whole).scores)

    def _head_start(self, surface: Surface, theta: Array) -> tuple[Array, Array | None]:
        """Where to climb from, and on many rows the curvature there too, from a rehearsal on some of the units."""
        problem = surface.problem
        if self.search is not None or len(problem) < MANY:
            return self._searched(surface, theta), None
        units = problem.panel.codes("unit")
        try:
            # A plain seed could be the one that simulated the data, and would then pick a tail of them.
            ranks = np.random.default_rng([REHEARSAL, len(units)]).random(units[-1] + 1)
            some = problem.panel.where(ranks[units] < 1 / REHEARSAL)
            data = some if self.prepare is None else called("prepare", self.prepare, some)
            small = Surface(problem.on(some, data), theta)
            small.values(theta[problem.free])
            summit = climb(small, theta[problem.free])
        except (MomentmapError, ModelFailure):  # the function may be tied to the whole panel
            return theta[problem.free], None
        if _is_suspect(small, summit) or not np.isfinite(surface.height(summit.point)[0]):
            return theta[problem.free], None
        assert summit.shape is not None
        surface.scale, surface.noise = small.scale, small.noise
        return summit.point, -summit.shape.hessian * len(problem) / len(small.problem)

    def _searched(self, surface: Surface, theta: Array) -> Array:
        """The answer of the model's own search, unless it has none or is no better than the start."""
        problem, start = surface.problem, theta[surface.free]
        if self.search is None:
            return start
        try:
            bounds = dict(zip(problem.space.names, zip(problem.lower, problem.upper, strict=True), strict=True))
            found = named(called("search", self.search, problem.space.named(theta), problem.data, bounds), "search")
        except ModelFailure:
            return start
        answer = theta.copy()
        answer[locate(found, problem.space.names, "parameter", "what the search returned")] = list(found.values())
        point = np.clip(answer[surface.free], surface.lower, surface.upper)
        return point if surface.height(start)[0] <= surface.height(point)[0] else start


@dataclass(frozen=True, eq=False)
class LikelihoodFit(Fit):
    """A row contributes s + D f, and the response is -H^-1, with s its score and H the Hessian.

    There f is the row's influence on the first stage, and D the slope of the summed scores in its parameters.

    Attributes:
        values: Each observation's log density.
        shape: The derivatives in the free parameters.
    """

    values: Array = field(default_factory=lambda: np.empty(0))
    shape: Shape | None = None

    @property
    def log_likelihood(self) -> float:
        return -self.objective / 2

    def inverted(self, held: Mask) -> tuple[Array, Array]:
        assert self.shape is not None
        inverse = inverse_on(self.shape.split(~held)[0], -self.shape.hessian)
        return inverse, inverse

    def gradient(self) -> Array:
        assert self.shape is not None
        return -self.shape.gradient

    def objective_at(self, theta: Array) -> float:
        return -2 * Surface(self.problem, theta).height(theta[self.problem.free])[0]

    def information(self, kind: str) -> Array:
        """The covariance of the summed scores under which the estimate's is -H^-1, or the inverse outer product."""
        assert self.shape is not None
        hessian = self.shape.hessian
        if kind == "hessian":
            return -hessian
        seen = self.shape.split(~self.pinned)[0]
        information = hessian @ inverse_on(seen, self.shape.outer_product) @ hessian
        # A parameter on a bound keeps the part of its score's variance that the others do not explain.
        return information - hessian + hessian @ inverse_on(seen, hessian) @ hessian

    def statistics(self) -> dict[str, float]:
        return {"log_likelihood": self.log_likelihood}


def shape_at(surface: Surface, theta: Array) -> Shape:
    """The derivatives at any `theta`."""
    free = surface.free
    try:
        values = surface.values(theta[free])
        return surface.shape(theta[free], values, surface.scores(theta[free], values)[1])
    except ModelFailure as failure:
        raise MomentmapError(f"The log-likelihood has no derivative at these parameters: {failure}.") from None


def inverse_on(moves: Array, matrix: Array) -> Array:
    """The inverse of a matrix over the span of some moves, and zero across it."""
    try:
        return moves @ np.linalg.solve(moves.T @ matrix @ moves, moves.T)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def _off_any_plateau(surface: Surface, summit: Summit, search: Callable[[Array], Summit]) -> Summit:
    problem = surface.problem

    def ended(summit: Summit) -> End[tuple[Summit, Array, float]]:
        suspects = problem.free & (not summit.converged)
        if (shape := summit.shape) is not None and summit.converged:
            seen, flat = shape.split(inside(surface, summit.point))
            suspects = involved(problem, flat.T, shape.scale)
            suspects[problem.free] |= np.diag(inverse_on(seen, -shape.hessian)) > (surface.width / 4) ** 2
        tie, found = 1e-3 * min(spread(summit.values), 1.0), (summit, surface.scale, surface.noise)
        return End(surface.theta(summit.point), -summit.height, suspects, tie, found)

    def searched(theta: Array) -> End[tuple[Summit, Array, float]]:
        surface.scale, surface.noise = surface.width / 10, 0.0
        return ended(search(theta))

    end = escaped(problem, ended(summit), lambda theta: -surface.height(theta[surface.free])[0], searched)
    summit, surface.scale, surface.noise = end.found
    return summit


def _on_level_bounds(surface: Surface, summit: Summit) -> Summit:
    theta, tie = surface.theta(summit.point), 1e-7 * spread(summit.values)
    there = onto_bounds(surface.problem, theta, lambda theta: -surface.height(theta[surface.free])[0], tie)
    if there is theta or summit.shape is None:
        return summit
    height, values = surface.height(there[surface.free])
    return summit._replace(point=there[surface.free], height=height, values=values)


def _rank(problem: Problem, theta: Array) -> int:
    """How many directions the scores clearly see."""
    surface = Surface(problem, theta)
    point = theta[surface.free]
    outer_product = surface.scores(point, values := surface.values(point))[1] * np.outer(surface.scale, surface.scale)
    return int(np.sum(np.linalg.eigvalsh(outer_product) > CLEAR * len(values) * spread(values) ** 2))


def _described(surface: Surface, summit: Summit) -> LikelihoodFit:
    problem, shape, theta = surface.problem, summit.shape, surface.theta(summit.point)
    fit = LikelihoodFit(problem, theta, -2 * summit.height, summit.converged, values=summit.values)
    if shape is None:
        return replace(fit, doubts=(AT_THE_EDGE,), is_regular=False)
    fit = replace(fit, flat=shape.split(inside(surface, summit.point))[1].T, scale=surface.scale, shape=shape)
    errors = problem.model.kind_of_errors(problem.options.errors)
    is_corrected = errors not in ("hessian", "outer_product")
    if not shape.is_smooth and errors in ("sandwich", "hessian"):
        return replace(fit, doubts=(NOT_SMOOTH,))
    try:
        return replace(fit, contributions=contributions_of(surface, theta, shape, is_corrected))
    except ModelFailure:
        return replace(fit, doubts=(AT_THE_EDGE,), is_regular=False)


def contributions_of(surface: Surface, theta: Array, shape: Shape, is_corrected: bool = True) -> Array | None:
    """[row, free parameter]: s + D f. None if the first stage has no influence."""
    problem, scores = surface.problem, shape.scores
    if is_corrected and (corrections := getattr(problem.model, "score_corrections", None)) is not None:
        scores = scores + surface.given("score corrections", corrections, theta)
    if problem.first is None:
        return problem.by_row(scores)
    inherited = first_stage_error(problem, surface.gradient, theta)
    return None if inherited is None else problem.by_row(scores) + inherited


def _is_suspect(surface: Surface, summit: Summit) -> bool:
    """Whether the search ended as it would if there were no maximum: on a bound, on a plain, or not at all."""
    moving = inside(surface, summit.point)
    if summit.shape is None or not (summit.converged and summit.shape.is_smooth and moving.all()):
        return True
    seen, unseen = summit.shape.split(moving)
    # Where outcomes near certainty, the scores' outer product vanishes faster than the curvature that it should equal.
    ratios = np.linalg.eigvals(inverse_on(seen, -summit.shape.hessian) @ summit.shape.outer_product)
    return bool(unseen.size or ratios.real.min() < 0.01)


def _is_default(weights: object) -> bool:
    return isinstance(weights, str) and weights == "optimal"
