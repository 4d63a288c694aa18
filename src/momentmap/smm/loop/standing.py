"""Where one estimate stands after a round: its place on the map, within a trust region and short of any failures."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from momentmap.core.arrays import Array, Indices
from momentmap.inference.sandwich import response
from momentmap.smm.accuracy import Rows, Spots, spots
from momentmap.smm.locating import matched_on_learned_scale
from momentmap.smm.loop.slopes import Slopes
from momentmap.smm.loop.solves import Solves
from momentmap.smm.loop.walls import Wall
from momentmap.smm.problem import Problem
from momentmap.smm.search import Objectives, minimise_all, polished
from momentmap.surrogates.emulator.errors import MapErrors
from momentmap.surrogates.emulator.interpolation import Interpolant
from momentmap.surrogates.emulator.surface import Surface

FINE = 1e-5  # the gain, in squared standard errors, at which a search on the map ends
FAR = 100.0  # an objective from which the learned scale may show a better way down
ROUGH = 0.1  # standard errors: a model is rough if its solves miss the trend by more, in all moments together
CONTENDERS = 10
LIKELY = 0.9  # the chance of success at which a point counts as short of the wall
SLIGHT = 0.0005  # the expected gain, in squared standard errors, for which no solve is risked beside a wall


@dataclass(frozen=True, eq=False)
class Standing:
    """The map of one round, and the estimate on it.

    Attributes:
        centre: The best solve, by the trend.
        promised: How much lower the map is at the estimate.
        at_edge: Whether the trust region holds the estimate back.
        at_wall: Whether failures do.
        beyond: The solves that lie beyond a jump, and that the map leaves out.
    """

    problem: Problem
    fitted: Interpolant
    spot: Spots
    centre: Array
    promised: float
    at_edge: bool
    wall: Wall | None
    at_wall: bool
    beyond: Array

    @property
    def point(self) -> Array:
        return self.spot.points[0]

    @property
    def height(self) -> float:
        return float(self.spot.heights[0])

    @cached_property
    def gap(self) -> float:
        """The largest approximation error, in the parameter's own standard errors."""
        return float(self.spot.gaps.max())

    @property
    def is_sure(self) -> bool:
        """Whether there are solves to spare, by which the map can tell its error."""
        return len(self.fitted.process.design.spectrum[0]) > 1

    @property
    def is_rough(self) -> bool:
        return self.slopes.roughness > ROUGH

    @cached_property
    def errors(self) -> MapErrors:
        return self.fitted.errors_at(self.spot.points, self.spot.values)

    @cached_property
    def roughness(self) -> Array:
        """Likely gaps between a solve and the trend, as [witness, name]."""
        return self.errors.surprises[0] * np.sqrt(self.fitted.process.nuggets)

    @cached_property
    def nugget(self) -> float:
        """One that is typical of the targeted moments, each of which counts by the size of its errors."""
        columns, whitening = self.problem.focus.columns, self.problem.noise_root
        weights = np.mean(self.errors.surprises[0][:, columns] ** 2, axis=0) * np.sum(whitening**2, axis=0)
        return float(np.average(self.fitted.process.nuggets[columns], weights=np.nan_to_num(weights) + 1e-300))

    @cached_property
    def slopes(self) -> Slopes:
        columns, whitening, free = self.problem.focus.columns, self.problem.noise_root, self.problem.free
        return Slopes(
            np.nan_to_num(whitening @ self.spot.jacobians[0][columns][:, free]),
            np.nan_to_num(whitening @ self.errors.of(columns).slopes[0][:, :, free]),
            float(np.linalg.norm(self.roughness[:, columns] @ whitening.T) / len(self.roughness) ** 0.5),
        )

    def is_rejected(self, level: float) -> bool:
        """Whether the gaps that are left are too large for sampling noise. With no moment to spare, any gap is."""
        focus = self.problem.focus
        gaps = self.problem.noise_root @ (self.spot.values[0, focus.columns] - focus.target)
        spare = len(gaps) - self.problem.free.sum()
        return bool(
            gaps @ gaps > (chdtri(spare, level) if spare else (2 * self.gap + ROUGH + self.slopes.roughness) ** 2)
        )

    def distances(self, points: Array) -> Array:
        """From the estimate, in standard errors: of the parameter that moves most, or of the moments if more."""
        free, slopes = self.problem.free, self.slopes
        steps, errors = (points - self.point)[:, free], np.minimum(slopes.std_errors, self.spot.std_errors[0, free])
        moves = np.linalg.norm(steps @ slopes.jacobian.T, axis=1) / free.sum() ** 0.5
        return np.where(
            np.abs(points - self.point)[:, ~free].any(axis=1),
            np.inf,
            np.maximum(np.abs(steps / errors).max(axis=1), moves),
        )

    def chances(self, points: Array) -> Array:
        """That the model solves."""
        allowed = self.problem.space.allows(self.problem.space.from_unit(points))
        return np.where(allowed, 1.0 if self.wall is None else self.wall.chances(points), 0.0)


def contenders(rows: Rows, solves: Solves) -> Indices:
    """The positions of the solves that fit best, among those within the row's bounds if there are any."""
    box = rows.objectives
    inside = np.all((box.lower - 1e-9 <= solves.points) & (solves.points <= box.upper + 1e-9), axis=1)
    return np.lexsort((rows.heights(solves.values), ~inside))[: min(CONTENDERS, inside.sum() or 1)]


def best_by_trend(rows: Rows, fitted: Interpolant, points: Array) -> tuple[Array, float]:
    """A solve in a pit of the roughness is no better than the trend there."""
    points = np.clip(points, rows.objectives.lower, rows.objectives.upper)
    heights = rows.heights(fitted.surface.values(points))
    return points[heights.argmin()], float(heights.min())


def standing(
    problem: Problem,
    rows: Rows,
    fitted: Interpolant,
    starts: Array,
    lowest: float,
    radius: float,
    wall: Wall | None,
    beyond: Array,
) -> Standing:
    """The first of `starts` is the centre of the trust region, where the objective is `lowest`."""
    centre, box, surface = starts[0], rows.objectives, fitted.surface
    region = replace(box, lower=np.maximum(centre - radius, box.lower), upper=np.minimum(centre + radius, box.upper))
    if lowest > FAR:
        starts = np.vstack([starts, matched_on_learned_scale(surface, region, centre[None, None])])
    found = minimise_all(surface, region, starts[None], np.array([FINE]))
    # Along a flat direction all is equal but for the map's error, so the estimate stays where the solves are.
    point = found.points[0, np.argmax(found.objectives[0] <= found.objectives[0].min() + 100 * FINE)]
    if problem.has_uneven_weights:
        [point] = polished(surface, region, point[None])
    at_wall = wall is not None and wall.chances(point[None])[0] < LIKELY
    if wall is not None and at_wall:
        point = _short_of(wall, surface, rows, region, point, lowest)
    at_edge = np.any(((point <= region.lower) & (point > box.lower)) | ((point >= region.upper) & (point < box.upper)))
    spot = spots(fitted, rows, point[None])
    return Standing(problem, fitted, spot, centre, lowest - spot.heights[0], bool(at_edge), wall, at_wall, beyond)


def _short_of(wall: Wall, surface: Surface, rows: Rows, region: Objectives, point: Array, lowest: float) -> Array:
    """The point whose gain times its chance is greatest, or the centre if that is slight."""
    [residuals], [slopes] = region.linearised(surface, wall.centre[None])
    box, centre, gradient, identity = rows.objectives, wall.centre, residuals @ slopes, np.eye(len(point))
    loose = ((centre > box.lower[0]) | (point > centre)) & ((centre < box.upper[0]) | (point < centre))
    inverse = response(np.vstack([slopes, identity]), identity * loose).inverse_curvature
    steps = wall.minima(centre - inverse @ gradient, inverse) - centre
    steps /= np.maximum(
        np.abs(steps).max(axis=1, keepdims=True) / np.max(region.upper - centre, initial=np.max(centre - region.lower)),
        1,
    )
    candidates = np.clip(
        centre + np.vstack([steps, steps / 2, steps / 4, steps / 10, point - centre]), region.lower, region.upper
    )
    hopes = (lowest - rows.heights(surface.values(candidates))) * wall.chances(candidates)
    return candidates[hopes.argmax()] if hopes.max() > SLIGHT else wall.centre
