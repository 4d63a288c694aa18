"""A log-likelihood as a function of its free parameters, with derivatives from the rows' values alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, locate
from momentmap.core.steps import moved
from momentmap.direct.calling import named
from momentmap.direct.constrained import Region
from momentmap.direct.differences import CENTRAL, FLAT, finite, slope
from momentmap.direct.problem import Problem

# Steps, as shares of the move that changes a typical row's log density by as much as rows differ.
FORWARD = 1e-7
SECOND = 3e-4  # for second differences: about the fourth root of rounding error
ONE_SIDED = 5e-6  # for them on MANY rows, over which rounding error averages out
MANY = 50_000
PROBE = 3.0  # times such a step, where the second derivatives are checked
ROUGH = 0.05  # the error there above which the surface is not smooth
FINE = 1e-4  # and above which one-sided differences will not do
MOST_STRETCH = 1e6  # of a step along a near-collinearity
LEAST_NOISE, MOST_NOISE = 1e-12, 1e-4  # in a row's value: what calls for wider steps, and what they can make up for
NO_CURVATURE = 1e-5  # of the largest curvature: less is the error of second differences
WRONG_SCORE = 1e-3  # the share by which the model's own scores may differ from differences


@dataclass(frozen=True, eq=False)
class Shape:
    """The log-likelihood around a point, in the free parameters.

    Attributes:
        scores: [parameter, observation].
        scale: For each parameter, the move that changes a typical row by as much as rows differ.
        basis: The moves along which the derivatives were measured, as columns.
        measured: The outer product and the Hessian along those, where rounding has not yet blurred what is flat.
        is_smooth: Whether the Hessian also describes a wider step than the one that measured it.
    """

    scores: Array
    gradient: Array
    hessian: Array
    outer_product: Array
    scale: Array
    basis: Array
    measured: tuple[Array, Array]
    is_smooth: bool = True

    def split(self, moving: Mask) -> tuple[Array, Array]:
        """Moves of the `moving` parameters, as columns: those that the likelihood sees, and those that it does not."""
        basis, (outer_product, hessian) = self.basis, self.measured
        if not moving.all():
            basis = np.diag(self.scale)[:, moving]
            outer_product, hessian = basis.T @ self.outer_product @ basis, basis.T @ self.hessian @ basis
        values, vectors = np.linalg.eigh(outer_product)
        bends = np.abs(np.einsum("pd,pq,qd->d", vectors, hessian, vectors))
        # A dummy for one row has no score at the maximum, but it does have curvature.
        flat = (values <= FLAT * values.max(initial=0)) & (bends <= NO_CURVATURE * bends.max(initial=0))
        if not flat.any():
            return basis, basis[:, :0]
        across = np.linalg.qr((basis @ vectors[:, flat] / self.scale[:, None])[moving], mode="complete")[0]
        moves = np.diag(self.scale)[:, moving] @ across
        return moves[:, flat.sum() :], moves[:, : flat.sum()]


class Surface:
    """Points hold the free parameters. `theta` gives the others."""

    def __init__(self, problem: Problem, theta: Array, free: Mask | None = None) -> None:
        self.problem, self._theta = problem, theta
        self.free = problem.free if free is None else free
        box = problem if free is None else problem.space
        self.lower, self.upper = box.lower[self.free], box.upper[self.free]
        self.width = self.upper - self.lower
        self.scale = self.width / 10  # of each parameter: renewed by every call of `scores`
        self.noise = 0.0  # of a row's value, as a share of the rows' spread, once that has been measured
        self._analytic = getattr(problem.model, "scores", None)
        self._latest: tuple[Array, Array] = np.empty(0), np.empty(0)

    def begin(self) -> Array:
        """Find the start, at which the parameters that are not free then stay."""
        self._theta = self.problem.first_start(self.log_densities, "The log-likelihood is")
        return self._theta

    def theta(self, point: Array) -> Array:
        theta = self._theta.copy()
        theta[self.free] = point
        return theta

    @property
    def region(self) -> Region:
        return Region(self.problem.space, self._theta, self.free, self.lower, self.upper)

    def moved(self, point: Array, step: Array) -> Array:
        """Within the bounds and the constraints."""
        return self.region.inside(moved(point, step, self.lower, self.upper))

    def log_densities(self, theta: Array) -> Array:
        if not np.array_equal(theta, self._latest[0]):
            problem, role = self.problem, "log density"
            self._latest = theta.copy(), problem.observed(problem.call(role, problem.model.function, theta), role)
        return self._latest[1]

    def values(self, point: Array) -> Array:
        """Of each observation. Raises `ModelFailure` outside the support."""
        return finite(self.log_densities(self.theta(point)))

    def height(self, point: Array) -> tuple[float, Array]:
        """The log-likelihood, which is minus infinity outside the support, and the observations' values."""
        try:
            values = self.values(point)
        except ModelFailure:
            return -np.inf, np.empty(0)
        return float(self.problem.total(values)), values

    def scores(self, point: Array, values: Array) -> tuple[Array, Array]:
        """Quick scores, by forward differences, and their outer product."""
        size = spread(values)
        for _ in range(3):
            scores = self._given_scores(self.theta(point)) if self._analytic else self._forward(point, values)
            outer_product, used = self._outer_product(scores), self.scale
            with np.errstate(divide="ignore"):
                self.scale = np.clip(
                    size / np.sqrt(np.diag(outer_product) / len(values)), 1e-13 * self.width, self.width
                )
            if self._analytic or np.all(used < 1e4 * self.scale):
                break
        return scores, outer_product

    def gradient(self, theta: Array) -> Array:
        """In the free parameters, at any values of the others."""
        if self._analytic:
            return self.problem.total(self._given_scores(theta))
        places = zip(np.flatnonzero(self.free).tolist(), SECOND * self.scale, strict=True)
        slopes = [slope(self._finite_values, theta, place, step, self.problem.space) for place, step in places]
        return self.problem.total(np.array(slopes))

    def shape(self, point: Array, values: Array, outer_product: Array) -> Shape:
        """Accurate derivatives. `outer_product` is from nearby. Raises `ModelFailure` at the edge of the support."""
        if self._analytic:
            theta, steps = self.theta(point), CENTRAL * self.scale
            scores, places = self._given_scores(theta), zip(np.flatnonzero(self.free).tolist(), steps, strict=True)
            if (hessian := self.exact_hessian(point)) is None:
                hessian = np.array([slope(self.gradient, theta, *place, self.problem.space) for place in places])
            hessian, outer_product, scale = (hessian + hessian.T) / 2, self._outer_product(scores), self.scale
            measured = outer_product * np.outer(scale, scale), hessian * np.outer(scale, scale)
            return Shape(scores, self.problem.total(scores), hessian, outer_product, scale, np.diag(scale), measured)
        # Along these axes a near-collinearity is one small derivative, not the difference of large ones.
        axes = self.scale[:, None] * np.linalg.eigh(outer_product * np.outer(self.scale, self.scale))[1]
        if len(values) >= MANY and not self.noise and (quick := self._differenced(point, values, axes, True)).is_smooth:
            return quick
        return self._differenced(point, values, axes, False)

    def exact_hessian(self, point: Array) -> Array | None:
        problem, own = self.problem, len(self.problem.model.space)
        if (derived := getattr(problem.model, "exact_hessian", None)) is None or self.free[own:].any():
            return None
        hessian = problem.call("Hessian", derived, self.theta(point))
        return None if hessian is None else hessian[self.free[:own]][:, self.free[:own]]

    def allow_for_noise(self, point: Array, values: Array) -> bool:
        """Widen the steps if the function is noisy, as after a solver with a loose tolerance. Says if it is.

        Fourth differences remove what is smooth (Moré and Wild 2011), and their median ignores a kink in a few rows.
        """
        if self.noise or self._analytic:
            return False
        move = (
            SECOND * np.minimum(self.scale, self.width / 10) * np.where(self.upper - point > point - self.lower, 1, -1)
        )
        try:
            line = np.array([values, *(self.values(point + count / len(point) * move) for count in range(1, 7))])
        except ModelFailure:
            return False
        noise = np.median(np.sqrt(np.mean(np.diff(line, 4, axis=0) ** 2, axis=0) / 70)) / spread(values)
        if is_noisy := bool(LEAST_NOISE < noise < MOST_NOISE):
            self.noise, self.scale = float(noise), self.width / 10
        return is_noisy

    def given(self, role: str, function: Callable[..., Any], theta: Array) -> Array:
        """[free parameter, observation], from a function of the model that gives values by parameter."""
        problem = self.problem
        given = named(problem.call(role, function, theta), role)
        columns = list(given.values())
        places = locate(problem.names(self.free), list(given), "parameter", f"the model's {role}")
        return finite(np.array([problem.observed(columns[place], role) for place in places]))

    def require_true_scores(self, point: Array, values: Array) -> None:
        """Compare the model's own scores with differences: along one move, and if that fails, along each."""
        if not self._analytic:
            return
        scores, steps = self._given_scores(self.theta(point)), SECOND * self.scale / 10
        steps = np.where(point + 2 * steps <= self.upper, steps, -steps)

        def is_wrong(move: Array) -> bool:
            try:
                change = (4 * self.values(point + move) - self.values(point + 2 * move) - 3 * values) / 2
            except ModelFailure:
                return False
            return _rms(change - move @ scores) > WRONG_SCORE * max(_rms(change), SECOND / 100 * spread(values))

        if is_wrong(steps * np.linspace(0.5, 1, len(steps))):
            names = self.problem.names(self.free)
            if wrong := [name for name, move in zip(names, np.diag(steps), strict=True) if is_wrong(move)]:
                raise MomentmapError(
                    f"The model's scores for {listed(wrong)} are not the derivatives of its log density. Fix them, "
                    "or leave them out."
                )

    def _finite_values(self, theta: Array) -> Array:
        return finite(self.log_densities(theta))

    def _outer_product(self, scores: Array) -> Array:
        return (scores if self.problem.weight is None else scores * self.problem.weight) @ scores.T

    def _given_scores(self, theta: Array) -> Array:
        assert self._analytic is not None
        return self.given("scores", self._analytic, theta)

    def _forward(self, point: Array, values: Array) -> Array:
        steps = np.maximum(max(FORWARD, self.noise**0.5) * self.scale, 1e-12 * np.abs(point))
        if self.problem.space.constraints:
            values = self.values(point := self.region.inside(point, steps))
        scores = np.empty((len(point), len(values)))
        for place, move in enumerate(np.diag(np.where(point + steps <= self.upper, steps, -steps))):
            try:
                there = self.values(beside := point + move)
            except ModelFailure:
                if not self.lower[place] <= (beside := point - move)[place] <= self.upper[place]:
                    raise
                there = self.values(beside)
            np.subtract(there, values, out=scores[place])
            scores[place] /= beside[place] - point[place]
        return scores

    def _differenced(self, point: Array, values: Array, axes: Array, is_quick: bool) -> Shape:
        """Quick mixed derivatives are one-sided, which nearly halves the number of evaluations."""
        total, count = self.problem.total, len(point)
        step, reach = max(ONE_SIDED if is_quick else SECOND, self.noise**0.25), PROBE * np.sqrt(count) + 2
        margin = np.minimum(reach * step * np.abs(axes).max(axis=1), self.width / 2)
        within = replace(self.region, lower=self.lower + margin, upper=self.upper - margin)
        centre = within.inside(np.clip(point, within.lower, within.upper), margin)
        middle = values if np.array_equal(centre, point) else self.values(centre)
        room, size = np.minimum(centre - self.lower, self.upper - centre) / reach, spread(middle)
        if self.problem.space.constraints:
            room = np.minimum(room, self.region.room(centre, margin) * margin / reach)

        def change(move: Array) -> Array:
            return self.values(np.clip(centre + move, self.lower, self.upper)) - middle

        moves, firsts = step * axes, np.empty((count, len(values)))
        ahead, behind = np.empty(count), np.empty(count)
        for axis, move in enumerate(moves.T):
            up, down, most = change(move), change(-move), MOST_STRETCH
            while True:
                # A move that hardly changes the rows, in first or second order, is lost in rounding error.
                felt = max(_rms(up - down) / 2 / size, np.sqrt(_rms(up + down) / size))
                if (stretch := 1 / max(felt / step, np.max(np.abs(move) / room), 1 / most)) < 10:
                    break
                try:
                    up, down = change(stretch * move), change(-stretch * move)
                except ModelFailure:
                    break
                move *= stretch
                most /= stretch
            ahead[axis], behind[axis] = total(up), total(down)
            np.subtract(up, down, out=firsts[axis])

        bends = np.diag(ahead + behind)
        for one, other in combinations(range(count), 2):
            move = moves[:, one] + moves[:, other]
            mixed = total(change(move)) - ahead[one] - ahead[other]
            if not is_quick:
                mixed = (mixed + total(change(-move)) - behind[one] - behind[other]) / 2
            bends[one, other] = bends[other, one] = mixed
        mix = PROBE * np.linspace(0.5, 1, count) / np.sqrt(count)
        miss = total(change(moves @ mix) + change(-moves @ mix)) - mix @ bends @ mix
        allowed = FINE if is_quick else ROUGH
        is_smooth = abs(miss) <= allowed * (mix**2 @ np.abs(np.diag(bends))) + 1e-14 * np.linalg.norm(middle)

        inverse = np.linalg.inv(moves / self.scale[:, None]) / self.scale
        scores, hessian = (inverse.T / 2) @ firsts, inverse.T @ bends @ inverse
        gradient = total(scores) + hessian @ (point - centre)
        spreads = self._outer_product(firsts) / 4
        outer_product, measured = inverse.T @ spreads @ inverse, (spreads / step**2, bends / step**2)
        return Shape(scores, gradient, hessian, outer_product, self.scale, moves / step, measured, bool(is_smooth))


def spread(values: Array) -> float:
    """By how much the observations' values differ: about one for a log density, but anything for a sum of squares."""
    some = values[:: len(values) // 20_000 + 1] if len(values) else np.zeros(1)
    return max(float(some.std()), min(float(np.abs(some).mean()), 1.0)) or 1.0


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / len(values)))
