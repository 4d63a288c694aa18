"""Which draws lie near a point."""

import numpy as np

from momentmap.core.arrays import Array, Indices


def nearest(points: Array, others: Array, count: int) -> tuple[Indices, Array]:
    """For each point, the positions of the `count` nearest of `others`, nearest first, and their distances."""
    count, norms = min(count, len(others)), np.einsum("op,op->o", others, others)
    block, found = max(1, 200_000 // len(others)), []
    for start in range(0, len(points), block):
        ranks = points[start : start + block] @ others.T
        ranks *= -2
        ranks += norms
        found.append(np.argpartition(ranks, count - 1, axis=1)[:, :count])
    places = np.vstack(found)
    gaps = others[places] - points[:, None, :]
    apart = np.sqrt(np.einsum("pnk,pnk->pn", gaps, gaps))
    rows, order = np.arange(len(points))[:, None], np.argsort(apart, axis=1)
    return places[rows, order], apart[rows, order]
