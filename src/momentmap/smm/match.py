"""SMM's solution: the point at which a model's moments best match the targets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from math import inf, isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.calibration import Calibration
from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import canonical
from momentmap.core.parameters import BINDS, Bounds
from momentmap.inference.bounds import NO_WALLS, Walls
from momentmap.inference.constants import through_constants
from momentmap.inference.gaps import Curvature, Gaps
from momentmap.inference.influence import APPROXIMATION, Influence, Noise
from momentmap.inference.result import Estimate
from momentmap.inference.sandwich import misfit_hessian
from momentmap.inference.sensitivity import sensitivity_of
from momentmap.inference.solution import Identity, Solution
from momentmap.smm import match_checks
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.problem import Problem
from momentmap.surrogates.base import MomentMap, Surrogate

if TYPE_CHECKING:
    import pandas as pd


UNSURE = 0.25  # the share by which a standard error may be off without a warning
FINEST = 0.1  # a few solves can hide that much roughness in a slope, so no better is claimed


class Precision(NamedTuple):
    """What the loop of solves measured at an estimate.

    Attributes:
        roughness: By how many standard errors a solve typically misses the trend, in all targeted moments together.
        slopes: The share by which the least certain standard error is likely to be off.
    """

    roughness: float
    slopes: float
    is_rough: bool

    def __str__(self) -> str:
        # Beyond that a warning names the parameters.
        errors = f" The standard errors are good to about {max(self.slopes, FINEST):.0%}." * (self.slopes <= UNSURE)
        if not self.is_rough:
            return f"The model is smooth at the scale of the sampling error.{errors}"
        return (
            f"The model is rough: a solve misses its trend by about {self.roughness:.2g} standard errors. The estimate "
            f"and its moments are those of the trend.{errors}"
        )


@dataclass(frozen=True, eq=False)
class Match(Solution):
    """Nothing is computed until it is asked for.

    Attributes:
        point, rivals: In the unit cube: the estimate, and other minima that fit about as well.
        values: All moments and outcomes at the estimate.
        curvature: Of the targeted moments, for errors under misfit. See `curvature_of`.
        approximation: The covariance of the quantities' approximation errors, if the surrogate knows it better than
            its errors at held-out draws tell.
        judged: Whether the surrogate has judged its own accuracy, so that the usual doubts are not raised.
        path: The count of solves, the objective and the point after each improvement.
        precision: Of an estimate on the true model.
        model: The one whose solves are the draws, if the estimate was made from it alone. Studies go on solving it.
    """

    surrogate: Surrogate
    point: Array
    values: Array
    linearisation: Linearisation
    rivals: tuple[Array, ...] = ()
    curvature: Curvature | None = None
    approximation: Array | None = None
    judged: bool = False
    path: Sequence[tuple[int, float, Array]] = ()
    precision: Precision | None = None
    model: Model | None = None

    @property
    def problem(self) -> Problem:
        return self.linearisation.problem

    @cached_property
    def parameters(self) -> dict[str, float]:
        return self.problem.space.named(self.problem.theta(self.point))

    @cached_property
    def bounds(self) -> Bounds:
        space, focus = self.problem.space, self.problem.focus
        limits = map(tuple, space.from_unit(np.array([focus.lower, focus.upper])).T.tolist())
        return dict(compress(zip(space.names, limits, strict=True), self.problem.free))

    @property
    def ranges(self) -> dict[str, float]:
        space = self.problem.space
        return dict(compress(zip(space.names, space.width.tolist(), strict=True), self.problem.free))

    @cached_property
    def outcomes(self) -> dict[str, float]:
        return dict(
            zip(self.problem.training.outcomes, self.values[self.problem.outcome_columns].tolist(), strict=True)
        )

    @property
    def moments(self) -> dict[str, float]:
        training = self.problem.training
        named = zip(training.names, self.values.tolist(), strict=True)
        return {name: value for name, value in named if name not in training.outcomes}

    @property
    def objective(self) -> float:
        return self.problem.objective(self.values)

    @property
    def family(self) -> str:
        return "simulated moments"

    @property
    def subject(self) -> str:
        return f"{len(self.problem.focus.target)} moments"

    @property
    def identity(self) -> Identity:
        return Identity(self.problem.model, self.problem.data_digest, self.problem.digest)

    @property
    def on_bound(self) -> tuple[str, ...]:
        return tuple(compress(self.bounds, self.gaps.pinned))

    @property
    def unidentified(self) -> Mask:
        return self.linearisation.unidentified

    @cached_property
    def effective_clusters(self) -> Array:
        """The harmonic mean of the moments' own, each weighted by the variance that it brings."""
        if (counts := self.problem.targets.effective_clusters) is None:
            return super().effective_clusters
        variances = self.influence.biases()[1] ** 2
        with np.errstate(invalid="ignore"):
            return variances.sum(axis=1) / (variances @ (1 / counts))

    @property
    def rank(self) -> int:
        return self.linearisation.rank

    @property
    def rival_optima(self) -> list[dict[str, float]]:
        return [self.problem.space.named(self.problem.theta(rival)) for rival in self.rivals]

    @property
    def is_exact(self) -> bool:
        return self.linearisation.errors is None

    @property
    def first_order(self) -> Linearisation:
        return self.linearisation

    @cached_property
    def gaps(self) -> Gaps:
        problem, local = self.problem, self.linearisation
        names, columns, rows, targeted = problem.shared
        own = np.eye(len(problem.targets.names))[rows]
        loadings = {noise: -own if noise.kind == "data" else own for noise in problem.noises}
        freedom = inf if problem.targets.clusters is None else problem.targets.clusters - 1
        if problem.calibration:
            loadings |= through_constants(problem.calibration, local.jacobian[columns] @ self._constant_moves).loadings
        return Gaps(
            names,
            self.values[columns],
            problem.targets.values[rows],
            targeted,
            Influence(loadings | self._map_errors(columns), freedom),
            local.jacobian[columns][:, problem.free],
            problem.focus.root,
            problem.on_bound(self.point)[problem.free],
            local.seen,
            self.curvature,
            has_estimated_weights=isfinite(freedom) and problem.is_optimally_weighted,
            shrinkage=problem.shrinkage,
            walls=self._walls,
        )

    @property
    def calibrated(self) -> Calibration:
        return self.problem.calibration

    @cached_property
    def _constant_moves(self) -> Array:
        """[parameter, constant], in the unit cube: a unit of each constant, with what keeps the binding constraints."""
        problem, space = self.problem, self.problem.space
        moves = (np.eye(len(space)) / space.width)[:, problem.calibration.positions]
        if self._walls.names:
            binds = [each.text in self._walls.names for each in space.inequalities]
            normals, loose = space.walls(self.point)[1][binds], problem.free & ~problem.on_bound(self.point)
            moves[loose] = -np.linalg.lstsq(normals[:, loose], normals @ moves)[0]
        return moves

    def _beside_the_gaps(self, inverse_curvature: Array) -> Array:
        """[quantity, constant]: what a constant does other than through the gaps. It moves outcomes, and under misfit
        the slopes by which the gaps pull."""
        problem, moves, widths = self.problem, self._constant_moves, self.linearisation.widths
        outcomes = self.linearisation.jacobian[problem.outcome_columns] @ moves
        slopes = np.vstack([widths[:, None] * moves[problem.free], outcomes])
        if self.gaps.hessian is None or not self.gaps.allows_for_misfit:
            return slopes
        pulls = self.gaps.hessian @ np.vstack([moves[problem.free], moves[problem.calibration.positions]])
        return slopes - inverse_curvature[:, : len(widths)] / widths @ pulls

    @cached_property
    def _walls(self) -> Walls:
        problem, local, focus = self.problem, self.linearisation, self.problem.focus
        if not problem.space.constraints:
            return NO_WALLS
        gradient = (focus.root @ local.slopes).T @ focus.root @ (self.values[focus.columns] - focus.target)
        pinned, widths = problem.on_bound(self.point)[problem.free], problem.space.width[problem.free]
        walls = Walls.at(
            problem.space, problem.theta(self.point), problem.free, pinned, gradient, widths, BINDS * widths
        )
        return walls.holding(local.directions.axes[~local.directions.is_seen].T)

    @cached_property
    def influence(self) -> Influence:
        carried = self._carried[0]
        if self.approximation is not None:
            own = Influence({Noise(self.approximation, "approximation"): np.eye(len(carried))})
            return carried.without(APPROXIMATION) + own
        if self.is_exact or not self.outcomes:
            return carried
        direct = Influence(self._map_errors(self.problem.outcome_columns))
        return carried + np.eye(len(carried))[:, len(self.bounds) :] @ direct

    @property
    def inverse_curvature(self) -> Array:
        return self._carried[1]

    @property
    def improvements(self) -> list[tuple[int, float, Array]]:
        return [(solves, objective, self.problem.theta(point)) for solves, objective, point in self.path]

    @property
    def notes(self) -> tuple[str, ...]:
        is_told = self.precision is not None and self.problem.covariance is not None
        return (*self.problem.targets.notes, *([str(self.precision)] if is_told else []))

    @property
    def provenance(self) -> str:
        training = self.problem.training
        return (
            f"The training set has {len(training):,} draws, of which {len(training.usable):,} are usable (hash "
            f"{training.digest}). The surrogate is {self.surrogate}, and the weights are {self._weights}."
        )

    def doubts(self) -> Iterable[str]:
        if self.is_exact:
            return ()
        return (*self.problem.training.doubts, *(() if self.judged else match_checks.doubts(self)))

    def cautions(self) -> Iterable[str]:
        return match_checks.cautions(self)

    def facts(self) -> dict[str, Any]:
        training, local = self.problem.training, self.linearisation
        return {
            "observations": self.problem.targets.observations,
            "weights": self._weights,
            "simulation_factor": self.problem.simulation_factor,
            "surrogate": str(self.surrogate),
            "training": {"size": len(training), "usable": len(training.usable), "hash": training.digest},
            "jacobian": {"rank": local.rank, "condition": local.condition, "weak_direction": local.weak_direction},
        } | (
            {"roughness": self.precision.roughness, "std_error_accuracy": self.precision.slopes}
            if self.precision
            else {}
        )

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        points = [
            (name, curve.along, position, moment)
            for name, curve in self.problem.targets.curves.items()
            for position, moment in zip(curve.positions, curve.moments, strict=True)
        ]
        modelled = {canonical(name): name for name in self.gaps.names}
        rows = [(*point, modelled[canonical(moment)]) for *point, moment in points if canonical(moment) in modelled]
        curves = {"curves": pd.DataFrame(rows, columns=["curve", "index", "position", "moment"])} if rows else {}
        return curves | {"sensitivity": sensitivity_of(self).to_frame()}

    def taken_as_exact(self) -> "Match":
        """The same match, with no allowance for the surrogate's error."""
        return replace(self, linearisation=Linearisation(self.problem, self.linearisation.jacobian), approximation=None)

    @cached_property
    def _carried(self) -> tuple[Influence, Array]:
        influence, inverse_curvature = self.gaps.carried(self.linearisation.gradients)
        if self.calibrated:
            influence += through_constants(self.calibrated, self._beside_the_gaps(inverse_curvature))
        return influence, inverse_curvature

    @cached_property
    def _map_noise(self) -> Noise:
        return Noise(None, "approximation")

    def _map_errors(self, columns: Iterable[int]) -> dict[Noise, Array]:
        """Each held-out draw is one shock, so that a variance is the mean square error over them."""
        errors = self.linearisation.errors
        return {} if errors is None else {self._map_noise: errors[:, list(columns)].T / np.sqrt(len(errors))}

    @property
    def _weights(self) -> str:
        return self.problem.weights if isinstance(self.problem.weights, str) else "given"


def match_of(estimate: Estimate, what: str) -> Match:
    """The solution of an estimate by simulated moments. `what` begins the refusal of any other."""
    if not isinstance(estimate, Estimate):
        raise MomentmapError(f"{what} starts from an estimate, not a {type(estimate).__name__}. Call estimate first.")
    if not isinstance(estimate.solution, Match):
        raise MomentmapError(
            f"{what} needs an estimate by simulated moments. One by {estimate.method} is exact, and has no surrogate."
        )
    return estimate.solution


def curvature_of(moment_map: MomentMap, problem: Problem, point: Array) -> Curvature:
    """By central differences of the map's Jacobian, within the unit cube."""
    return partial(_hessian, moment_map, problem, point)


def _hessian(moment_map: MomentMap, problem: Problem, point: Array, weights: Array) -> Array:
    hessian = misfit_hessian(lambda points: moment_map(points)[1][:, problem.focus.columns], point, weights)
    return known_curvature(problem, hessian, weights)


def known_curvature(problem: Problem, hessian: Array, weights: Array) -> Array:
    """From the Hessian in all parameters under these very weights."""
    return hessian[problem.free][:, [*np.flatnonzero(problem.free), *problem.calibration.positions]]
