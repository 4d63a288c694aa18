"""How far the exact minimum of each objective may lie from its minimum on a map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.inference.sandwich import (
    directions_of,
    in_flat_directions,
    misfit_hessian,
    movable,
    response,
    sandwich_variances,
)
from momentmap.smm.problem import Problem
from momentmap.smm.search import Objectives
from momentmap.surrogates.emulator.errors import MapErrors
from momentmap.surrogates.emulator.interpolation import Judged

SLIP = 2.0  # errors of the objective's slope, within which it may not truly hold a parameter on a bound
FLATTEST = 0.5  # of J'WJ: the least curvature that is believed, since a rough map's own is noisy
_QUARTILE = 0.6745  # of the standard normal


@dataclass(frozen=True, eq=False)
class Rows:
    """Estimations, as arrays.

    Attributes:
        objectives: Scaled so that sampling noise adds one for each residual.
        noise: The covariance of those residuals.
        whitening: In the form of the objectives' roots, the matrices that put the moments in standard errors.
    """

    objectives: Objectives
    noise: Array
    whitening: Array

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> Self:
        objectives = Objectives.of([problem.focus for problem in problems])
        whitening = np.zeros_like(objectives.roots)
        noise = np.zeros((len(problems), objectives.roots.shape[1], objectives.roots.shape[1]))
        for row, problem in enumerate(problems):
            places = objectives.columns.searchsorted(problem.focus.columns)
            objectives.roots[row] /= problem.objective_noise**0.5
            shocks = objectives.roots[row][:, places] @ problem.noise_factor
            noise[row], whitening[row][: len(places), places] = shocks @ shocks.T, problem.noise_root
        return cls(objectives, noise, whitening)

    def heights(self, values: Array) -> Array:
        """The first row's objective at each of [draw, name]."""
        box = self.objectives
        with np.errstate(all="ignore"):
            heights = np.sum(((values[:, box.columns] - box.targets[0]) @ box.roots[0].T) ** 2, axis=1)
        return np.nan_to_num(heights, nan=np.inf, posinf=np.inf)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Rows":
        return Rows(self.objectives[rows], self.noise[rows], self.whitening[rows])


class Spots(NamedTuple):
    """The map at one point for each row, and what its error there does to that row. Parameters are in the unit cube.

    Attributes:
        values, jacobians, levels: Of all moments and outcomes; `levels` are as in `MapErrors`.
        heights: The objectives, in units of one moment that is off by one standard error.
        height_errors: Their approximation errors.
        information, hessians: J'WJ, and H or zero for a row that fits, in those units: [row, parameter, parameter].
        drifts: Likely errors of the estimate, whose squares sum to its mean square error, as [row, case, parameter].
            The first cases go with the witnesses' `levels`.
        std_errors: At most one, which is a parameter's range. Infinite for one that cannot move.
        stakes: The matrices S for which a row's squared gaps sum to tr(S C), if C is the covariance of the process's
            level and slopes at its point.
    """

    points: Array
    values: Array
    jacobians: Array
    levels: Array
    heights: Array
    height_errors: Array
    information: Array
    hessians: Array
    drifts: Array
    std_errors: Array
    stakes: Array

    @property
    def gaps(self) -> Array:
        """Each parameter's approximation error over its standard error."""
        return np.nan_to_num(np.linalg.norm(self.drifts, axis=1) / self.std_errors, nan=np.inf)

    def of(self, rows: Indices | Mask | slice) -> "Spots":
        return Spots(*(part[rows] for part in self))


def spots(judged: Judged, rows: Rows, points: Array) -> Spots:
    objectives, surface = rows.objectives, judged.surface
    values, jacobians = surface(points)
    every = judged.errors_at(points, values)
    columns, free, levels = objectives.columns, objectives.lower < objectives.upper, every.levels
    residuals, slopes = objectives.residuals(values), _finite(objectives.roots @ jacobians[:, columns])
    heights, gradients = np.vecdot(residuals, residuals), (residuals[:, None] @ slopes)[:, 0]
    weighted_gaps, hessians = (residuals[:, None] @ objectives.roots)[:, 0], np.zeros((*points.shape, points.shape[1]))
    if (missed := heights > 1).any():
        hessians[missed] = misfit_hessian(lambda at: surface(at)[1][:, columns], points[missed], weighted_gaps[missed])

    pressed = ((points <= objectives.lower) & (gradients > 0)) | ((points >= objectives.upper) & (gradients < 0))
    targeted, weighted_slopes = every.of(columns), objectives.roots.mT @ slopes
    errors = _gradient_errors(targeted, weighted_slopes, weighted_gaps)
    whitened = _finite(rows.whitening @ jacobians[:, columns] * free[:, None])
    # Weights can make a parameter's standard error count for next to nothing in the objective.
    weights = 10 * (np.linalg.norm(slopes, axis=1) + 1e-9) / (np.linalg.norm(whitened, axis=1) + 1e-9)
    inverse = _inverse_curvatures(errors, gradients, slopes, hessians, np.minimum(weights, 1.0), free, pressed)

    directions = directions_of(whitened, _finite(levels[:, :, columns] @ rows.whitening.mT))
    moves = response(slopes, movable(directions.seen, pressed | ~free), hessians).to_residuals
    # Along a flat direction an estimate may lie anywhere in its range.
    is_lost = in_flat_directions(np.eye(points.shape[1]), directions)
    variances = np.where(is_lost, 1.0, sandwich_variances(moves, rows.noise).clip(1e-30, 1.0))
    std_errors = np.where(free & ~pressed, np.sqrt(variances), np.inf)
    stakes = _stakes(targeted.surprises, weighted_slopes, weighted_gaps, inverse / std_errors[:, None])
    return Spots(
        points,
        values,
        jacobians,
        levels,
        heights,
        height_errors(objectives, values, levels),
        slopes.mT @ slopes,
        hessians,
        -errors @ inverse,
        std_errors,
        _finite(stakes),
    )


def height_errors(objectives: Objectives, values: Array, levels: Array) -> Array:
    misses = levels[:, :, objectives.columns] @ objectives.roots.mT
    changes = np.vecdot(misses, misses - 2 * objectives.residuals(values)[:, None])
    return np.sqrt(np.mean(changes**2, axis=1))


def approximation_covariances(problem: Problem, best: Spots) -> Array:
    """[row, quantity, quantity], for all parameters and then the outcomes, which have an error of their own too."""
    outcomes, witnesses = problem.outcome_columns, best.levels.shape[1]
    with np.errstate(all="ignore"):
        carried = best.drifts @ best.jacobians[:, outcomes].mT
        carried[:, :witnesses] += best.levels[:, :, outcomes] / witnesses**0.5
        errors = np.concatenate([best.drifts * problem.space.width, carried], axis=2)
        return errors.mT @ errors


def _gradient_errors(errors: MapErrors, weighted_slopes: Array, weighted_gaps: Array) -> Array:
    """J'We + E'Wr for an error e in the moments, with slope E, and gaps r: as [row, case, parameter].

    The second term is why a model that misses its targets needs accurate slopes.
    """
    surprises, roots = errors
    (rows, witnesses, _), count = surprises.shape, roots.shape[-1] - 1
    pulls = surprises * weighted_gaps[:, None]
    if roots.shape[1] == 1:
        pulls = pulls.sum(axis=2, keepdims=True)
    tilts = (pulls @ roots[:, :, 1:].mT.reshape(rows, roots.shape[1], -1)).reshape(rows, witnesses, count + 1, count)
    # One kink among the witnesses would set a mean square, yet tilt the map only right beside it.
    sizes = np.linalg.norm(tilts, axis=(2, 3))
    tilts *= _finite(np.median(sizes, axis=1) / _QUARTILE / np.sqrt(np.mean(sizes**2, axis=1)))[:, None, None, None]
    tilts[:, :, 0] += errors.levels @ weighted_slopes
    return tilts.swapaxes(1, 2).reshape(rows, -1, count) / witnesses**0.5


def _inverse_curvatures(
    errors: Array, gradients: Array, slopes: Array, hessians: Array, weights: Array, free: Mask, pressed: Mask
) -> Array:
    """An error e in the objective's gradient moves a minimum by -(J'WJ + H + I)^-1 e. I keeps it within its range."""
    identity, loose = np.broadcast_to(np.eye(slopes.shape[2]), hessians.shape), free & ~pressed
    damped = np.concatenate([slopes, identity * weights[:, None]], axis=1)
    if (free & pressed).any():
        # Where the map's error could outweigh what presses a parameter against its bound, it may truly lie inside.
        straight = response(damped, identity * loose[:, None]).inverse_curvature
        left = np.linalg.norm(errors - errors @ straight @ slopes.mT @ slopes, axis=1)
        loose = loose | (free & (np.abs(gradients) < SLIP * left))
    return response(damped, identity * loose[:, None], hessians, FLATTEST).inverse_curvature


def _stakes(surprises: Array, weighted_slopes: Array, weighted_gaps: Array, to_gaps: Array) -> Array:
    """The same two terms for a unit error of the process, each carried to the gaps by [row, gradient, parameter]."""
    levels, pulls = surprises @ weighted_slopes @ to_gaps, surprises @ weighted_gaps[:, :, None]
    stakes = np.zeros((len(surprises), to_gaps.shape[1] + 1, to_gaps.shape[1] + 1))
    stakes[:, 0, 0] = np.mean(np.sum(levels**2, axis=2), axis=1)
    stakes[:, 0, 1:] = stakes[:, 1:, 0] = (to_gaps @ np.mean(pulls * levels, axis=1)[:, :, None])[:, :, 0]
    stakes[:, 1:, 1:] = np.mean(pulls**2, axis=1)[:, :, None] * to_gaps @ to_gaps.mT
    return stakes


def _finite(numbers: Array) -> Array:
    return np.nan_to_num(numbers, posinf=0.0, neginf=0.0)
