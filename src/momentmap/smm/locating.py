"""Where each of many objectives is least on the learned map, and how far from there the exact minimum may lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.matrices import LARGE
from momentmap.smm.accuracy import Rows, Spots, height_errors, spots
from momentmap.smm.features import piles, unresolved
from momentmap.smm.problem import Problem
from momentmap.smm.search import Minima, Objectives, minimise_all, polished
from momentmap.surrogates.emulator.learned_map import LearnedMap
from momentmap.surrogates.emulator.scale import is_vast
from momentmap.surrogates.emulator.surface import Surface

TRUSTED = 0.6  # standard errors: a normal error of this size is under one nine times in ten
STARTS, FEW_ROWS_STARTS = 3, 6  # among the draws, for each row
FEW_ROWS = 16  # up to which more starts cost almost nothing
SHORTLIST = 40  # the best draws, from which the starts are chosen
LANDMARKS, AIMED_LANDMARKS = 3_000, 4_000  # the most spread draws, and aimed ones, that are candidates
APART = 0.15  # of a parameter's range, between two starts
DISTINCT = 0.05  # and between two minima
FINE = 1e-4  # the gain, in squared standard errors, at which a search ends
AS_GOOD = 3.84  # the 95% point of chi-squared with one degree of freedom
FLAT = 4.0  # standard errors, by which the moments move over the whole range of a parameter that has no effect
ENTRIES = 4_000_000  # in the largest array of a batch of rows


@dataclass(frozen=True, eq=False)
class Located:
    """Each row's lowest minimum, and the next lowest elsewhere.

    Attributes:
        others: Where that other minimum is; the best again if there is none.
        tied: It fits about as well.
        contested: The map's error is too large to say that it is not clearly the better one.
        unresolved: The targeted moments that jump or are censored between the nearest draws, as [row, name].
    """

    best: Spots
    converged: Mask
    others: Array
    tied: Mask
    contested: Mask
    unresolved: Mask

    @property
    def gaps(self) -> Array:
        """Each row's largest approximation error, in standard errors."""
        return self.best.gaps.max(axis=1)

    @property
    def trusted(self) -> Mask:
        return self.converged & ~self.contested & ~self.unresolved.any(axis=1) & (self.gaps <= TRUSTED)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        best = Spots(*map(np.concatenate, zip(*(part.best for part in parts), strict=True)))
        rest = zip(
            *((part.converged, part.others, part.tied, part.contested, part.unresolved) for part in parts), strict=True
        )
        return cls(best, *map(np.concatenate, rest))


def locate_rows(learned: LearnedMap, problems: Sequence[Problem], earlier: Array | None = None) -> Located:
    """`earlier` are further starts, as [row, start, parameter]: where the rows were on an earlier map."""
    names, count = len(learned.draws.names), len(learned.draws.space)
    size = max(
        1, min(2_048, ENTRIES // max(STARTS * names * max(names, count), (2 * count + 11) ** 2, 3 * SHORTLIST * count))
    )
    if max(len(problem.focus.columns) for problem in problems) >= LARGE:
        size = min(size, FEW_ROWS + 1)  # each row holds copies of its weights, and is work enough by itself
    batches = [slice(start, start + size) for start in range(0, len(problems), size)]
    with np.errstate(all="ignore"):  # a row whose objective overflows ends untrusted
        return Located.joined(
            [_located(learned, problems[rows], None if earlier is None else earlier[rows]) for rows in batches]
        )


def _located(learned: LearnedMap, problems: Sequence[Problem], earlier: Array | None) -> Located:
    posed = Rows.of(problems)
    objectives = posed.objectives
    fine, rows = np.full(len(problems), FINE), np.arange(len(problems))
    starts = _starts(learned, objectives, FEW_ROWS_STARTS if len(problems) <= FEW_ROWS else STARTS)
    if earlier is not None:
        starts = np.concatenate([earlier, starts[:, :-1]], axis=1)
    found = minimise_all(learned.surface, objectives, starts, fine)
    if len(problems) > FEW_ROWS:
        found = _with_borrowed_start(learned, objectives, found)
    found = _off_plateaus(learned, objectives, _from_uncensored(learned, posed, found))
    # Of equal fits, the one reached from the best draw is the least likely to be an artefact.
    lowest = np.argmax(found.objectives <= found.objectives.min(axis=1, keepdims=True) + 10 * FINE, axis=1)
    points = found.points[rows, lowest]
    if (uneven := np.array([problem.has_uneven_weights for problem in problems])).any():
        points[uneven] = polished(learned.surface, objectives[uneven], points[uneven])
    best = spots(learned.judged, posed, points)
    blurred = np.zeros(best.values.shape, dtype=bool)
    blurred[:, objectives.columns] = unresolved(learned, posed, best)

    shifts = found.points - best.points[:, None]
    elsewhere = (np.abs(shifts).max(axis=2) > DISTINCT) & (np.vecdot(shifts @ best.information, shifts) > 16)
    second = np.where(elsewhere, found.objectives, np.inf).argmin(axis=1)
    has_other = elsewhere[rows, second]
    others = np.where(has_other[:, None], found.points[rows, second], best.points)
    lead = np.where(has_other, found.objectives[rows, second] - best.heights, np.inf)
    contested = has_other & (best.heights > 1)  # nothing beats a perfect fit
    if contested.any():
        points = others[contested]
        values = learned.surface(points)[0]
        errors = height_errors(objectives[contested], values, learned.errors_at(points, values).levels)
        contested[contested] = 2 * np.hypot(errors, best.height_errors[contested]) - lead[contested] > 1
    return Located(best, found.converged[rows, lowest], others, lead <= AS_GOOD, contested, blurred)


def _starts(learned: LearnedMap, objectives: Objectives, count: int) -> Array:
    """Each row's best draws that lie apart. Aimed draws would crowd out the rest, so they give their own starts."""
    draws, (spread, aimed) = learned.draws.usable, _landmarks(learned)
    starts = _best_apart(draws.points[spread], draws.values[spread], objectives, count - bool(len(aimed)), SHORTLIST)
    if len(aimed):
        starts = _best_apart(draws.points[aimed], draws.values[aimed], objectives, count - 1, 10 * SHORTLIST) + starts
    if "vast" not in draws.memo:
        draws.memo["vast"] = is_vast(draws)
    if draws.memo["vast"][objectives.columns].any():
        starts.insert(0, matched_on_learned_scale(learned.surface, objectives, np.stack(starts, axis=1)))
    return np.stack(starts, axis=1)


def _best_apart(points: Array, values: Array, objectives: Objectives, count: int, shortlist: int) -> list[Array]:
    rows, heights = np.arange(len(objectives)), _heights(objectives, values[:, objectives.columns].T)
    listed = np.argpartition(heights, min(shortlist, len(points) - 1), axis=1)[:, :shortlist]
    heights, points, starts = np.minimum(heights[rows[:, None], listed], 1e100) + 1, points[listed], []
    for _ in range(count):
        starts.append(points[rows, heights.argmin(axis=1)])
        heights *= np.where(np.abs(points - starts[-1][:, None]).max(axis=2) < APART, 1e20, 1.0)
    return starts


def _landmarks(learned: LearnedMap) -> tuple[Indices, Indices]:
    memo = learned.draws.usable.memo
    if (key := f"landmarks of {learned.emulator}") not in memo:
        spread, aimed = np.flatnonzero(~learned.roles.aimed), np.flatnonzero(learned.roles.aimed)
        rng = np.random.default_rng(0)
        memo[key] = (
            rng.permutation(spread if len(spread) else aimed)[:LANDMARKS],
            rng.permutation(aimed)[:AIMED_LANDMARKS],
        )
    landmarks: tuple[Indices, Indices] = memo[key]
    return landmarks


def _heights(objectives: Objectives, values: Array) -> Array:
    """[row, candidate], from the targeted moments as [column, candidate]."""
    heights = np.empty((len(objectives), values.shape[1]))
    centred = np.vstack([values, np.ones(values.shape[1])])
    roots = np.concatenate([objectives.roots, -objectives.roots @ objectives.targets[:, :, None]], axis=2)
    for row, root in zip(heights, roots, strict=True):
        gaps = root[root.any(axis=1)] @ centred
        np.einsum("md,md->d", gaps, gaps, out=row)
    return np.nan_to_num(heights, copy=False, nan=np.inf)


def matched_on_learned_scale(surface: Surface, objectives: Objectives, starts: Array) -> Array:
    """Where a moment spans many orders of magnitude, the objective is a plateau beside a cliff, and no draw lies in
    the valley between. On the learned scale that valley is wide."""
    scale, columns = surface.scale, objectives.columns

    def scaled(points: Array) -> tuple[Array, Array]:
        values, jacobians = surface(points)
        bent = scale.forward(values)
        return bent, jacobians / scale.backward(bent)[1][:, :, None]

    targets = np.tile(scale.centre, (len(objectives), 1))
    targets[:, columns] = objectives.targets
    targets = scale.forward(targets)
    roots = objectives.roots * scale.backward(targets)[1][:, None, columns]
    bent = Objectives(columns, roots, targets[:, columns], objectives.lower, objectives.upper, objectives.space)
    found = minimise_all(scaled, bent, starts, np.full(len(bent), FINE))
    return found.points[np.arange(len(bent)), found.objectives.argmin(axis=1)]


def _with_borrowed_start(learned: LearnedMap, objectives: Objectives, found: Minima) -> Minima:
    """One more search for each row, from the best of the other rows' estimates that lie away from its own minima."""
    rows, lowest = np.arange(len(objectives)), found.objectives.argmin(axis=1)
    pool = found.points[rows, lowest]
    pool = pool[np.sort(np.unique((pool / DISTINCT).round(), axis=0, return_index=True)[1])]
    pool = pool[:: -(-len(pool) // 128)]
    heights = np.minimum(_heights(objectives, learned.surface(pool)[0][:, objectives.columns].T), 1e100) + 1
    heights *= np.where(np.abs(pool - found.points[rows, lowest, None]).max(axis=2) < APART, 1e20, 1.0)
    starts = pool[heights.argmin(axis=1), None]
    more = minimise_all(learned.surface, objectives, starts, np.full(len(rows), FINE), found.objectives[rows, lowest])
    return _side_by_side(found, more)


def _off_plateaus(learned: LearnedMap, objectives: Objectives, found: Minima) -> Minima:
    """Where a moment is censored, a parameter can lose its effect, and a search stops short. Then it starts again from
    both ends of that parameter's range."""
    rows, lowest = np.arange(len(objectives)), found.objectives.argmin(axis=1)
    points, heights = found.points[rows, lowest], found.objectives[rows, lowest]
    if not np.any(heights > 1):
        return found
    effects = np.linalg.norm(objectives.linearised(learned.surface, points)[1], axis=1)
    effects[objectives.lower == objectives.upper] = np.inf
    # A map's slope on a plateau is noise, and need not be small. Searches that end far apart at one height show it too.
    level = (found.objectives < heights[:, None] + 1)[:, :, None]
    scatter = np.max(np.abs(found.points - points[:, None]) * level, axis=1)
    effects = np.where(scatter > APART, -scatter, effects)
    if not (stalled := (heights > 1) & (effects.min(axis=1) < FLAT)).any():
        return found
    own, flat = objectives[stalled], np.eye(points.shape[1], dtype=bool)[effects[stalled].argmin(axis=1)]
    starts = np.stack([np.where(flat, end, points[stalled]) for end in (own.lower, own.upper)], axis=1)
    tried = minimise_all(learned.surface, own, starts, np.full(len(own), FINE), heights[stalled])
    return _with_some(found, stalled, tried)


def _from_uncensored(learned: LearnedMap, rows: Rows, found: Minima) -> Minima:
    """A row that ends with a moment at its limit, and its target clear of that, starts again from the best draws at
    which the moment is clear of it too."""
    draws, objectives = learned.draws.usable, rows.objectives
    if np.isnan(limits := piles(draws)[:, objectives.columns]).all():
        return found
    points = found.points[np.arange(len(objectives)), found.objectives.argmin(axis=1)]
    values, weights = learned.surface.values(points)[:, objectives.columns], np.linalg.norm(rows.whitening, axis=1)
    for side, column in np.argwhere(np.isfinite(limits)):
        limit = limits[side, column]
        wanted, reached = (
            np.abs(each[:, column] - limit) * weights[:, column] for each in (objectives.targets, values)
        )
        if (stalled := (wanted > 0.1) & (reached < np.minimum(wanted / 4, 1))).any():
            clear = np.flatnonzero(draws.values[:, objectives.columns[column]] != limit)[-LANDMARKS:]
            own = objectives[stalled]
            starts = np.stack(_best_apart(draws.points[clear], draws.values[clear], own, STARTS, SHORTLIST), axis=1)
            found = _with_some(found, stalled, minimise_all(learned.surface, own, starts, np.full(len(own), FINE)))
    return found


def _with_some(found: Minima, chosen: Mask, tried: Minima) -> Minima:
    """With further minima of the chosen rows."""
    rows, count = len(chosen), tried.points.shape[1]
    more = Minima(found.points[:, [0] * count], np.full((rows, count), np.inf), np.zeros((rows, count), dtype=bool))
    for whole, part in zip(more, tried, strict=True):
        whole[chosen] = part
    return _side_by_side(found, more)


def _side_by_side(found: Minima, more: Minima) -> Minima:
    return Minima(*(np.concatenate(pair, axis=1) for pair in zip(found, more, strict=True)))
