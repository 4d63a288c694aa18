"""Whether a table's draws cover the box well enough for any surrogate to be believed."""

from math import comb

import numpy as np

from momentmap.core.arrays import Mask
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.surrogates.monomials import monomials

SAMPLE = 1_000  # draws
TIED = 0.01  # a parameter that the others predict to within this share of its spread follows from them
FEW_VALUES = 12


def require_independent(draws: Draws) -> None:
    """Draws on a surface, such as shares that sum to one, say nothing of the rest of the box."""
    if "tied" not in draws.memo:
        draws.memo["tied"] = _tied(draws)
    if tied := draws.memo["tied"]:
        raise MomentmapError(
            f"The parameters {listed(tied)} depend on each other: in every draw, one follows from the others, so "
            "their effects cannot be told apart. Leave one of them out of the parameters; it can be an outcome."
        )


def grid_doubts(draws: Draws, free: Mask) -> list[str]:
    """A held-out draw of a grid shares each of its values with draws that were fitted, so its error is too small."""
    if "values" not in draws.memo:
        draws.memo["values"] = np.array([len(np.unique(column)) for column in draws.points.round(9).T])
    counts = draws.memo["values"]
    coarse = free & (counts <= min(FEW_VALUES, len(draws) // 2))
    if not coarse.any():
        return []
    names = listed(f"{draws.space.names[place]} ({counts[place]})" for place in np.flatnonzero(coarse))
    return [
        f"The draws lie on a grid, with few distinct values of {names}. The surrogate's error between those values "
        "cannot be measured. Add draws between them, as `momentmap design` gives, or refine the estimate."
    ]


def _tied(draws: Draws) -> list[str]:
    points = draws.points[np.random.default_rng(0).permutation(len(draws))[:SAMPLE]]
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0)
    points = (points - points.mean(axis=0))[:, varying] / points.std(axis=0)[varying]
    others = len(varying) - 1
    orders = [order for order in (1, 3, 2) if others > 0 and comb(others + order, order) <= min(len(points) / 3, 60)]
    for order in orders[:2]:

        def follows(place: int, given: list[int], order: int = order) -> bool:
            if not given:
                return False
            terms = monomials(len(given), order).at(points[:, given].T).T
            return bool(np.std(points[:, place] - terms @ np.linalg.lstsq(terms, points[:, place])[0]) < TIED)

        for place in range(others + 1):
            given = [other for other in range(others + 1) if other != place]
            if follows(place, given):
                for other in list(given):
                    if follows(place, fewer := [each for each in given if each != other]):
                        given = fewer
                return [draws.space.names[varying[each]] for each in sorted([place, *given])]
    return []
