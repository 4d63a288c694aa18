"""Maximising a log-likelihood within bounds.

Quasi-Newton steps, whose matrix starts from the scores' outer product (Berndt, Hall, Hall and Hausman 1974), come near
the maximum. Newton steps on the Hessian then find it, and prove that it is one. Where derivatives fail, at a kink or at
the edge of the support, a search without them takes over.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import ModelFailure
from momentmap.direct.derivative_free import evolution, simplex
from momentmap.direct.differences import newton_step
from momentmap.direct.surface import MANY, Shape, Surface, spread

# Gains are twice the rise that a Newton step promises, which is its squared length in standard errors.
NEAR = 1e-7  # for each observation: the gain at which Newton steps take over
NEARER = 1e-10  # the same on MANY rows, where it pays to need only one Hessian
EXACT = 1e-12  # for each observation: below it, a last step changes no derivative in its sixth digit
ENOUGH = 1e-5  # the gain that counts as converged, if the function's own noise allows no less
VAST = 1e100  # a log density whose scores may overflow when they are squared
MOST_STEPS = 500
MOST_NEWTON_STEPS = 12
MOST_ATTEMPTS = 4
MEMORY = 8  # the changes of the gradient that shape the quasi-Newton matrix


class Summit(NamedTuple):
    """`shape` is None at the edge of the support."""

    point: Array
    height: float
    values: Array
    shape: Shape | None
    converged: bool


class _Place(NamedTuple):
    point: Array
    height: float
    values: Array


def climb(surface: Surface, start: Array, curvature: Array | None = None) -> Summit:
    """`curvature` is a guess at minus the Hessian, to use in place of the outer product."""
    place, settled = _at(surface, start), False
    if np.abs(place.values).max(initial=0) > VAST:
        return Summit(*place, None, False)
    if surface.exact_hessian(start) is not None and (summit := _finish(surface, place, None)).converged:
        return summit
    for _ in range(MOST_ATTEMPTS):
        place, outer_product = _approach(surface, place, curvature)
        surface.require_true_scores(place.point, place.values)
        summit = _finish(surface, place, outer_product)
        is_smooth = summit.shape is not None and summit.shape.is_smooth
        is_done = is_smooth and summit.converged
        if not (is_done and len(place.values) >= MANY) and surface.allow_for_noise(summit.point, summit.values):
            place, curvature = _Place(*summit[:3]), None
            continue
        if is_done:
            return summit
        if settled and not is_smooth:
            return summit._replace(converged=True)
        place, curvature = _Place(*summit[:3]), None
        if is_smooth and (higher := _off_the_saddle(surface, summit)) is not None:
            place = higher
        else:
            search = evolution if summit.shape is None and len(start) > 1 else simplex
            point, settled = search(surface, place.point)
            place = _at(surface, point)
    return summit._replace(converged=False)


def inside(surface: Surface, point: Array) -> Mask:
    return (surface.lower < point) & (point < surface.upper)


def _at(surface: Surface, point: Array) -> _Place:
    return _Place(point, *surface.height(point))


def _approach(surface: Surface, place: _Place, guess: Array | None) -> tuple[_Place, Array | None]:
    """Also gives the last outer product of the scores, unless there are none."""
    pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    last, outer_product, near = None, None, NEAR if len(place.values) < MANY else NEARER
    for _ in range(MOST_STEPS):
        try:
            scores, outer_product = surface.scores(place.point, place.values)
        except ModelFailure:
            return place, None
        gradient = surface.problem.total(scores)
        if last is not None and (move := place.point - last[0]) @ (fall := last[1] - gradient) > 0:
            pairs.append((move, fall))
        curvature = _updated(outer_product if guess is None else guess, pairs, rescale=guess is None)
        step = newton_step(gradient, curvature, surface.lower - place.point, surface.upper - place.point)
        if not surface.region.allows(place.point + step):
            step = surface.region.step(place.point, -gradient, curvature, surface.scale)
        gain = float(gradient @ step)
        if (higher := _along(surface, place, step, gain)) is None:
            if not pairs:
                break
            pairs.clear()
            last = None
            continue
        rise, last, place = higher.height - place.height, (place.point, gradient), higher
        if max(gain, rise) < near * len(place.values) * spread(place.values):
            break
    return place, outer_product


def _updated(matrix: Array, pairs: deque[tuple[Array, Array]], rescale: bool) -> Array:
    """The matrix after BFGS updates, so that it agrees with the latest changes of the gradient."""
    if pairs and rescale:
        move, fall = pairs[-1]
        if (bend := move @ matrix @ move) > 0:
            matrix = matrix * (move @ fall) / bend
    for move, fall in pairs:
        if (bend := move @ (pushed := matrix @ move)) > 0:
            matrix = matrix - np.outer(pushed, pushed) / bend + np.outer(fall, fall) / (move @ fall)
    return matrix


def _along(surface: Surface, place: _Place, step: Array, gain: float) -> _Place | None:
    """A higher place along a step whose slope is `gain`: nearer if it overshoots, further while it still rises."""

    def at(length: float) -> _Place:
        return _at(surface, surface.moved(place.point, length * step))

    length, resolution = 1.0, 1e-15 * np.abs(place.values).sum()
    while length * gain > resolution and length > 1e-30:
        rise = (there := at(length)).height - place.height
        if rise > 1e-4 * length * gain:
            while length >= 1 and rise > 0.8 * length * gain and (further := at(4 * length)).height > there.height:
                there, length, rise = further, 4 * length, further.height - place.height
            return there
        length *= np.clip(length * gain / (2 * (length * gain - rise)), 0.1, 0.5)
    return None


def _finish(surface: Surface, place: _Place, outer_product: Array | None) -> Summit:
    """Newton steps. It has converged only if the next promises nothing and the Hessian is that of a maximum."""
    last_gain = np.inf
    for _ in range(MOST_NEWTON_STEPS):
        try:
            if outer_product is None:
                outer_product = surface.scores(place.point, place.values)[1]
            shape = surface.shape(place.point, place.values, outer_product)
        except ModelFailure:
            return Summit(*place, None, False)
        step, outer_product = _newton(surface, place.point, shape), None
        gain, size = float(shape.gradient @ step), spread(place.values)
        if not shape.is_smooth and gain < size:
            break
        count = len(place.values)
        enough = size * max(ENOUGH, min(100 * count * surface.noise**1.5, 1e3 * ENOUGH))
        there = _at(surface, surface.moved(place.point, step))
        is_level = gain < enough and there.height > place.height - size * max(ENOUGH, 10 * count * surface.noise)
        if gain < EXACT * count * size or last_gain / 4 < gain < enough:
            return Summit(*(there if is_level else place), shape, _rising_move(surface, place.point, shape) is None)
        higher = there if is_level or there.height > place.height else _along(surface, place, step / 2, gain / 2)
        if higher is None:
            break
        place, last_gain = higher, gain
    return Summit(*place, shape, False)


def _newton(surface: Surface, point: Array, shape: Shape) -> Array:
    """Parameters that the slope presses against a bound stay there, and no step follows a flat direction."""
    moving = inside(surface, point) | ((point <= surface.lower) == (shape.gradient > 0))
    step = np.zeros(len(point))
    if moving.any():
        _, flat = shape.split(moving)
        held = flat / shape.scale[:, None] ** 2
        stiffness = np.max(np.abs(np.diag(shape.hessian)) * shape.scale**2)
        curvature = stiffness * held @ held.T - shape.hessian
        below, above = (surface.lower - point)[moving], (surface.upper - point)[moving]
        step[moving] = newton_step(shape.gradient[moving], curvature[np.ix_(moving, moving)], below, above, flat=1e-15)
        if not surface.region.allows(point + step) or surface.region.walls(point, -shape.gradient, shape.scale).names:
            return surface.region.step(point, -shape.gradient, curvature, shape.scale)
    return step


def _rising_move(surface: Surface, point: Array, shape: Shape) -> Array | None:
    """A move along which the log-likelihood curves upwards, if there is one."""
    walls = surface.region.walls(point, -shape.gradient, shape.scale)
    seen = walls.tangent(shape.split(inside(surface, point))[0])
    values, vectors = np.linalg.eigh(seen.T @ (shape.hessian - (walls.bending if walls.names else 0.0)) @ seen)
    return seen @ vectors[:, -1] if len(values) and values[-1] >= 0 else None


def _off_the_saddle(surface: Surface, summit: Summit) -> _Place | None:
    assert summit.shape is not None
    if (move := _rising_move(surface, summit.point, summit.shape)) is None:
        return None
    lengths = [sign * length for length in (1, 0.1, 0.01) for sign in (1, -1)]
    places = [_at(surface, surface.moved(summit.point, length * move)) for length in lengths]
    best = max(places, key=lambda place: place.height)
    return best if best.height > summit.height else None
