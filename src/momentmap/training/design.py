"""Where in the box the model is solved. A longer design always starts with the shorter one."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import Bounds, ParameterSpace

if TYPE_CHECKING:
    import pandas as pd

MOST_DRAWS = 10_000_000
LEAST_SHARE = 1e-5  # of the box that the constraints must leave
CANDIDATES = 32  # for each point that fills a gap
WAVES = 12  # the cosines along one parameter by which gaps are told

Stream = Callable[[int], Array]
"""The next so many points of the unit cube."""


def halton_design(parameters: Bounds, size: int, *, seed: int = 0, constraints: Sequence[str] = ()) -> "pd.DataFrame":
    """The parameter vectors of a training set, for a model in another language to fill in."""
    import pandas as pd

    space = ParameterSpace.from_bounds(parameters, constraints)
    return pd.DataFrame(space.from_unit(halton_within(space, size, seed)), columns=space.names)


def halton_points(dimensions: int, size: int, seed: int) -> Array:
    require_size(size)
    return _halton(dimensions, seed)(size)


def halton_within(space: ParameterSpace, size: int, seed: int) -> Array:
    """The first of those points that meet the constraints."""
    require_size(size)
    return next(_allowed(space, _halton(len(space), seed), size))


def random_within(space: ParameterSpace, size: int, seed: int) -> Array:
    require_size(size)
    generator = np.random.default_rng([seed, 1])
    return next(_allowed(space, lambda count: generator.random((count, len(space))), size))


def gap_points(space: ParameterSpace, taken: Array, size: int, seed: int) -> Array:
    """Further points where those `taken` leave gaps, as in the new part of a wider box.

    This is kernel herding (Chen, Welling and Smola 2010): of a few candidates, the next point is the one that brings
    the mean of some cosines over all points nearest to their mean over the whole space. The point that is farthest
    from the others would not do, since in several dimensions that is always a corner.
    """
    even = _cosines(halton_within(space, 4_096, seed)).mean(axis=0)
    excess, covered = np.zeros(len(even)), _unpiled(taken)
    for start in range(0, len(covered), 4_096):
        excess += (_cosines(covered[start : start + 4_096]) - even).sum(axis=0)
    points = np.empty((size, len(space)))
    offers = _allowed(space, _halton(len(space), [seed, 2, len(taken)]), CANDIDATES)
    for point, candidates in zip(points, offers, strict=False):
        excesses = excess + _cosines(candidates) - even
        best = np.vecdot(excesses, excesses).argmin()
        point[:], excess = candidates[best], excesses[best]
    return points


def require_size(size: int, least: int = 1) -> None:
    if not (isinstance(size, int | np.integer) and least <= size <= MOST_DRAWS):
        raise MomentmapError(f"The number of draws is {size!r}. Give a whole number from {least} to {MOST_DRAWS:,}.")


def _halton(dimensions: int, seed: int | list[int]) -> Stream:
    from scipy.stats import qmc

    return qmc.Halton(dimensions, rng=np.random.default_rng(seed)).random


def _allowed(space: ParameterSpace, stream: Stream, size: int) -> Iterator[Array]:
    """The stream's points that meet the constraints, `size` at a time."""
    kept, tried, found = np.empty((0, len(space))), 0, 0
    while True:
        while len(kept) < size:
            points = stream(min(max(size, tried), 2**17) if space.constraints else size)
            allowed = points[space.allows(space.from_unit(points))]
            kept, tried, found = np.vstack([kept, allowed]), tried + len(points), found + len(allowed)
            if found + 5 < LEAST_SHARE * tried:
                raise MomentmapError(
                    f"Only {found} of {tried:,} points within the bounds meet the constraints: "
                    f"{'; '.join(space.constraints)}. Narrow the bounds, or estimate the gaps between ordered "
                    "parameters in their place."
                )
        yield kept[:size]
        kept = kept[size:]


def _unpiled(points: Array) -> Array:
    """A pile would drive all further points to the far side. So a cluster, as a search leaves it, counts once, and a
    value that many points share, as of a former constant, counts as spread out."""
    cell = min(0.25, 0.5 / len(points) ** (1 / points.shape[1]))
    points = points[np.sort(np.unique(points // cell, axis=0, return_index=True)[1])]
    for column, spread in zip(points.T, _halton(points.shape[1], 0)(len(points)).T, strict=True):
        _, groups, counts = np.unique(column, return_inverse=True, return_counts=True)
        np.copyto(column, spread, where=counts[groups] > max(1, len(points) / 4))
    return points


def _cosines(points: Array) -> Array:
    """[point, cosine]: along each parameter, the slower counting more, and the slowest of each pair's products."""
    waves = np.arange(1, WAVES + 1)
    alone = np.cos(np.pi * points[:, :, None] * waves) / waves
    pairs = [alone[:, one, 0] * alone[:, other, 0] / 2 for one, other in combinations(range(points.shape[1]), 2)]
    return np.column_stack([alone.reshape(len(points), -1), *pairs])
