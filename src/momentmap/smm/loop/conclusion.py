"""From the end of a pursuit to an estimate, with what a reader must know of the model's roughness and its failures."""

from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.inference.diagnostics import diagnosed
from momentmap.inference.gaps import MISFIT, Curvature
from momentmap.inference.result import Estimate
from momentmap.smm.accuracy import approximation_covariances
from momentmap.smm.linearisation import Linearisation
from momentmap.smm.locating import AS_GOOD, DISTINCT
from momentmap.smm.loop.bends import bends_at
from momentmap.smm.loop.checks import NEAR
from momentmap.smm.loop.pursuit import Pursuit
from momentmap.smm.match import UNSURE, Match, Precision, curvature_of
from momentmap.smm.problem import Problem
from momentmap.smm.true_model import TrueModel
from momentmap.surrogates.base import Surrogate

COARSE = 3.0  # standard errors of roughness, from which the model's own numerical error outweighs the data's
NEAREST = 40  # solves, among which equal values show steps


def concluded(
    method: str,
    pursuit: Pursuit,
    truth: TrueModel,
    problem: Problem,
    surrogate: Surrogate,
    converged: bool,
    model: Model | None,
) -> Estimate:
    """A smooth model's estimate is a point that was solved. A rough one's is the minimum of its trend."""
    now, visit = pursuit.now, pursuit.visit
    point, values = now.point, now.spot.values[0]
    if not now.is_rough:
        best = visit if converged and visit is not None and not now.at_wall else pursuit.best
        point, values = pursuit.solves.points[best], pursuit.solves.values[best]
    local = Linearisation(problem, now.spot.jacobians[0], slope_errors=now.errors.slopes[0])
    steps, approximation = _steps(pursuit), None
    stepped = steps > 0
    if now.is_rough:
        estimated = np.append(problem.free, [True] * len(problem.outcome_columns)).astype(bool)
        shifts = (now.roughness * stepped)[:, problem.focus.columns] @ local.sensitivity.T
        [of_trend] = approximation_covariances(problem, now.spot)
        # Solves that crowd on one step understate it. The truth may lie at its other end, so two errors span it.
        along = local.sensitivity * steps[problem.focus.columns] / 2
        approximation = of_trend[np.ix_(estimated, estimated)] + shifts.T @ shifts / len(shifts) + along @ along.T
    with np.errstate(all="ignore"):
        bends = bends_at(now)
    believed = problem.objective_noise * bends.hessian[problem.free][:, problem.free]
    curvature = partial(_believed, curvature_of(now.fitted.surface, problem, point), believed)
    doubts = np.hypot(now.slopes.doubts, np.nan_to_num(bends.doubts[problem.free]) * now.is_rejected(MISFIT))
    doubts = np.where(local.unidentified[: pursuit.count], 0.0, doubts)
    match = Match(
        surrogate,
        point,
        values,
        local,
        () if local.unidentified.any() else _rivals(pursuit),
        curvature,
        approximation,
        path=truth.path,
        precision=Precision(now.slopes.roughness, float(doubts.max()), now.is_rough),
        model=model,
    )
    checking = min(pursuit.checks.spent, truth.solves - 1)
    result = Estimate(method, match, converged, model_solves=truth.solves - checking, derivative_solves=checking)
    unsolved = [f"The model fails at the estimate itself ({truth.failure}), though it solves around it."]
    unfinished = [f"The loop stopped after {truth.solves:,} solves, with {pursuit.error_left}. It needs more."]
    remarks = [*([] if converged else unfinished), *_remarks(pursuit, truth, stepped, doubts)]
    return diagnosed(result, unsolved if converged and visit is None else [], remarks)


def _believed(curvature: Curvature, hessian: Array, weights: Array) -> Array:
    """The map's own stays only across the free parameters and the calibrated ones."""
    return np.hstack([hessian, curvature(weights)[:, len(hessian) :]])


def _steps(pursuit: Pursuit) -> Array:
    """The jump to its next value, for a targeted moment that stays put while its trend moves by a standard error."""
    now, solves, problem = pursuit.now, pursuit.solves, pursuit.problem
    steps, columns = np.zeros(solves.values.shape[1]), problem.focus.columns
    near = np.argsort(now.distances(solves.points))[:NEAREST]
    values, trend = solves.values[near][:, columns], now.fitted.surface.values(solves.points[near])[:, columns]
    moved = np.abs(trend[:, None] - trend) > np.linalg.norm(problem.noise_factor, axis=1)
    stepped = now.is_rough & np.any((values[:, None] == values) & moved, axis=(0, 1))
    jumps = np.where(np.isclose(values, values[0], rtol=1e-9, atol=0), np.inf, np.abs(values - values[0])).min(axis=0)
    steps[columns] = np.where(stepped & np.isfinite(jumps), jumps, 0.0)
    return steps


def _rivals(pursuit: Pursuit) -> tuple[Array, ...]:
    """The best solve that fits about as well, at a point that the standard errors rule out."""
    now, solves, focus = pursuit.now, pursuit.solves, pursuit.problem.focus
    heights, distances = pursuit.rows.heights(solves.values), now.distances(solves.points)
    is_rival = (heights < now.height + AS_GOOD) & (np.abs(solves.points - now.point).max(axis=1) > DISTINCT)
    is_rival &= (distances > 4 + 4 * now.slopes.roughness) & focus.holds(solves.points)
    return (solves.points[np.where(is_rival, heights, np.inf).argmin()],) if is_rival.any() else ()


def _remarks(pursuit: Pursuit, truth: TrueModel, stepped: Mask, doubts: Array) -> Iterator[str]:
    now = pursuit.now
    problem, roughness, names = pursuit.problem, now.slopes.roughness, pursuit.problem.training.names
    if now.at_wall:
        cause = f"the model fails ({truth.failure})" if truth.failure else "the moments jump"
        yield f"The estimate lies on an edge, beyond which {cause}. Its standard errors take no account of that."
    elif now.distances(now.beyond).min(initial=np.inf) < NEAR:
        yield "The moments jump near the estimate. Its standard errors are those of its own side."
    if stepped.any():
        yield (
            f"These move in steps that are wider than their standard errors: {listed(compress(names, stepped))}. The "
            "intervals allow for a step, and a finer grid would narrow them."
        )
    elif roughness > COARSE * len(problem.focus.columns) ** 0.5:
        yield "The model's roughness is far above the data's sampling error. Use a finer grid, or simulate more."
    if (unsure := doubts > UNSURE).any():
        yield (
            f"The standard error of {listed(np.array(problem.space.names)[problem.free][unsure])} may be off by over "
            f"{UNSURE:.0%}, since the model's slopes or its curvature are not known well enough."
        )
