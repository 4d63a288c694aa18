"""Bounded least squares for many objectives and many starts at once.

A surrogate is so cheap that the overhead of a general optimiser would be most of an estimation's time. Here each
Levenberg-Marquardt step is one batch of array operations for all the searches that are still running.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.parameters import BINDS, ParameterSpace
from momentmap.core.steps import step_within
from momentmap.surrogates.base import Focus, MomentMap

MOST_STEPS = 200
HOPELESS = 0.02  # a start that gains less than this share of its lag behind the row's best will not catch up
MOST_POLISHING, ROUNDING = 15, 1e-7
PATIENCE = 6  # steps
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Objectives:
    """A stack of SMM objectives, |root (moments - target)|², each in its own box. Each is a *row*.

    Attributes:
        columns: The moments that any row targets, as columns of the draws.
        roots: [row, residual, column], with zeros for what a row does not target.
        targets: [row, column].
        lower, upper: [row, parameter].
        space: The parameters, if there are constraints between them, which all rows keep.
    """

    columns: Indices
    roots: Array
    targets: Array
    lower: Array
    upper: Array
    space: ParameterSpace | None = None

    @classmethod
    def of(cls, foci: Sequence[Focus]) -> Self:
        columns = np.unique(np.concatenate([focus.columns for focus in foci]))
        roots = np.zeros((len(foci), max(len(focus.root) for focus in foci), len(columns)))
        targets = np.zeros((len(foci), len(columns)))
        for root, target, focus in zip(roots, targets, foci, strict=True):
            places = columns.searchsorted(focus.columns)
            root[: len(focus.root), places], target[places] = focus.root, focus.target
        lower, upper = np.array([focus.lower for focus in foci]), np.array([focus.upper for focus in foci])
        return cls(columns, roots, targets, lower, upper, foci[0].space)

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Objectives":
        return Objectives(
            self.columns, self.roots[rows], self.targets[rows], self.lower[rows], self.upper[rows], self.space
        )

    def residuals(self, values: Array) -> Array:
        """[row, residual], from each row's own values of all moments."""
        return (self.roots @ (values[:, self.columns] - self.targets)[:, :, None])[:, :, 0]

    def linearised(self, moment_map: MomentMap, points: Array) -> tuple[Array, Array]:
        """The residuals at each row's own point, and their Jacobians as [row, residual, parameter]."""
        values, jacobians = moment_map(points)
        if self.space is not None:
            values = np.where(self.space.allows(self.space.from_unit(points))[:, None], values, np.nan)
        return self.residuals(values), self.roots @ jacobians[:, self.columns]


class Minima(NamedTuple):
    points: Array
    objectives: Array
    converged: Mask


def minimise(moment_map: MomentMap, focus: Focus, starts: Array, least_gain: float) -> Minima:
    """The local minimum of one objective from each start. A step that gains under `least_gain` is the last."""
    each = Objectives.of([focus])[np.zeros(len(starts), dtype=np.intp)]
    points, objectives, converged = minimise_all(moment_map, each, starts[:, None], np.full(len(starts), least_gain))
    return Minima(points[:, 0], objectives[:, 0], converged[:, 0])


def minimise_all(
    moment_map: MomentMap, objectives: Objectives, starts: Array, least_gains: Array, best: Array | None = None
) -> Minima:
    """The local minima of every row from its own starts, which are [row, start, parameter], as the results are.

    A start that lags far behind the row's others, or behind a known `best` value, is not taken to the last digit.
    """
    rows, count, parameters = starts.shape
    live, owners = np.arange(rows * count), np.repeat(np.arange(rows), count)
    own = objectives[owners]
    points = np.clip(starts.reshape(-1, parameters), own.lower, own.upper)
    if own.space is not None:
        points = own.space.pulled_inside(points, own.lower, own.upper)
    with np.errstate(all="ignore"):  # moments can overflow in a far corner, and a step there is just rejected
        state = _State.at(points, own, moment_map)
        found = Minima(points.copy(), state.heights.copy(), np.zeros(len(live), dtype=bool))
        for step in range(MOST_STEPS):
            trial = state.proposal(own)
            gains, stuck = state.advance(trial, *own.linearised(moment_map, trial))
            found.points[live], found.objectives[live] = state.points, state.heights
            lowest = found.objectives.reshape(rows, count).min(axis=1)
            lags = state.heights - (lowest if best is None else np.minimum(lowest, best))[owners]
            done = stuck | (np.abs(gains) < least_gains[owners])
            found.converged[live] = done
            done |= (gains > 0) & (gains < HOPELESS * lags)
            if step >= PATIENCE:  # nothing beats a perfect fit, so a start that is still far from one is given up
                done |= (state.heights - lags < least_gains[owners]) & (lags > 1e6 * least_gains[owners])
            if done.all():
                break
            if done.any():
                live, owners, own, state = live[~done], owners[~done], own[~done], state[~done]
    points, heights, converged = found
    return Minima(points.reshape(starts.shape), heights.reshape(rows, count), converged.reshape(rows, count))


def polished(moment_map: MomentMap, objectives: Objectives, points: Array) -> Array:
    """Each row's minimum, for weights under which one moment dwarfs another. The objective then has no digits left
    for the small one. Steps of Gauss and Newton need none, and are kept while they shrink."""
    best, shortest, ceilings = points.copy(), np.full(len(points), np.inf), None
    with np.errstate(all="ignore"):
        for _ in range(MOST_POLISHING):
            residuals, slopes = objectives.linearised(moment_map, points)
            heights, gradients = np.vecdot(residuals, residuals), (residuals[:, None] @ slopes)[:, 0]
            ceilings = heights * (1 + ROUNDING) if ceilings is None else ceilings
            held = ((points <= objectives.lower) & (gradients >= 0)) | ((points >= objectives.upper) & (gradients <= 0))
            sizes = np.maximum(np.linalg.norm(slopes, axis=1), _TINY)
            scaled = np.nan_to_num(slopes * ~held[:, None] / sizes[:, None], posinf=0.0, neginf=0.0)
            steps = (
                -(np.linalg.pinv(scaled, rtol=1e-10) @ np.nan_to_num(residuals)[:, :, None])[:, :, 0] / sizes * ~held
            )
            lengths = np.abs(steps).max(axis=1)
            is_better = (lengths < shortest) & (heights <= ceilings)
            best[is_better], shortest[is_better] = points[is_better], lengths[is_better]
            if not np.any((lengths > 1e-9) & (lengths < 3 * shortest)):
                break
            points = np.clip(
                points + steps * (0.3 / np.maximum(lengths, 0.3))[:, None], objectives.lower, objectives.upper
            )
    return best


@dataclass
class _State:
    """The searches that are running. For residuals r with Jacobian J, `gradients` are J'r.

    Where the model misses its targets, J'J is not the objective's curvature, and Gauss-Newton steps crawl. `bends` is
    a secant estimate of the rest, which is used while it predicts better (after Dennis, Gay and Welsch 1981).
    """

    points: Array
    heights: Array
    gradients: Array
    jacobians: Array
    bends: Array
    bent: Mask
    damping: Array

    @classmethod
    def at(cls, points: Array, box: Objectives, moment_map: MomentMap) -> Self:
        """The first damping grows with the gradient, so a start near its minimum takes Newton's own step."""
        residuals, jacobians = box.linearised(moment_map, points)
        count, parameters = points.shape
        heights = np.nan_to_num(np.vecdot(residuals, residuals), nan=np.inf, posinf=np.inf)
        gradients, bends = (residuals[:, None, :] @ jacobians)[:, 0], np.zeros((count, parameters, parameters))
        inside = (points > box.lower) & (points < box.upper)
        reach = np.linalg.norm(gradients * inside, axis=1) / np.sum(jacobians**2, axis=(1, 2))
        damping = np.nan_to_num(reach).clip(1e-7, 1e-2)
        return cls(points, heights, gradients, jacobians, bends, np.zeros(count, dtype=bool), damping)

    def __getitem__(self, chosen: Mask) -> "_State":
        return _State(*(array[chosen] for array in vars(self).values()))

    def proposal(self, box: Objectives) -> Array:
        """The damped Newton step. A parameter that it would take past a bound stops there, and the rest adapt."""
        points, gradients = self.points, self.gradients
        held = ((points <= box.lower) & (gradients >= 0)) | ((points >= box.upper) & (gradients <= 0))
        curvatures = self.jacobians.swapaxes(1, 2) @ self.jacobians
        diagonals = np.einsum("spp->sp", curvatures)
        diagonals += (self.damping * np.vecdot(diagonals, ~held) / points.shape[1] + _TINY)[:, None]
        curvatures += self.bends * self.bent[:, None, None]
        wanted = points + _solved(curvatures, -gradients, held, 0.0)
        trial = np.minimum(np.maximum(wanted, box.lower), box.upper)
        if (stopped := trial != wanted).any():
            wanted = points + _solved(curvatures, -gradients, held | stopped, trial - points)
            trial = np.where(stopped, trial, np.minimum(np.maximum(wanted, box.lower), box.upper))
        trial = np.where(np.isfinite(trial), trial, points)
        if (space := box.space) is not None:
            for row in np.flatnonzero(~space.allows(space.from_unit(trial)) | (space.walls(points)[0] < BINDS).any(1)):
                limits = box.lower[row], box.upper[row]
                trial[row] = step_within(space, points[row], gradients[row], curvatures[row], *limits)
        return trial

    def advance(self, trial: Array, residuals: Array, jacobians: Array) -> tuple[Array, Mask]:
        """Move where the trial is better. Gives the gains, and which searches can no longer move."""
        steps, heights = trial - self.points, np.vecdot(residuals, residuals)
        gains, moved = self.heights - heights, np.vecdot(self.jacobians, steps[:, None, :])
        expected = -2 * np.vecdot(self.gradients, steps) - np.vecdot(moved, moved)
        bending = np.vecdot(self.bends, steps[:, None, :])
        bend, better = np.vecdot(bending, steps), gains > 0
        promised = expected - bend * self.bent
        self.bent = (np.abs(gains - expected + bend) < np.abs(gains - expected)) & (promised > 0)

        gradients = (residuals[:, None, :] @ jacobians)[:, 0]
        surprise = gradients - (residuals[:, None, :] @ self.jacobians)[:, 0] - bending
        along = np.vecdot(surprise, steps)
        sound = better & (along**2 > 1e-6 * np.vecdot(surprise, surprise) * np.vecdot(steps, steps))
        self.bends += np.where(sound[:, None, None], surprise[:, :, None] * (surprise / along[:, None])[:, None], 0.0)

        if better.all():
            self.points, self.heights, self.gradients, self.jacobians = trial, heights, gradients, jacobians
        else:
            self.points[better], self.heights[better] = trial[better], heights[better]
            self.gradients[better], self.jacobians[better] = gradients[better], jacobians[better]
        eased = np.where(gains > promised / 2, 0.1, np.where(gains > promised / 4, 1.0, 3.0))
        self.damping *= np.where(better, eased, np.where(self.damping < 1e-5, 30.0, 8.0))
        np.maximum(self.damping, 1e-15, out=self.damping)
        return gains, np.abs(steps).max(axis=1) < 1e-10


def _solved(matrices: Array, wanted: Array, held: Mask, given: Array | float) -> Array:
    """The x for which `matrices` x = `wanted`, but for the entries that are `held` at what is `given`."""
    systems = np.where(held[:, :, None], np.eye(held.shape[1]), matrices)
    sides = np.where(held, given, wanted)[:, :, None]
    try:
        solution = np.linalg.solve(systems, sides)
    except np.linalg.LinAlgError:  # one flat or overflowing search must not end the others
        solution = np.linalg.pinv(np.nan_to_num(systems, posinf=0.0, neginf=0.0)) @ sides
    return np.where(held, given, solution[:, :, 0])
