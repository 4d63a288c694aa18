"""The solves that would most lower the rows' errors. That needs no answers, so a whole batch is chosen at once."""

import numpy as np

from momentmap.core.arrays import Array
from momentmap.surrogates.emulator.process import Design

NEAREST, FARTHEST = 1.0, 60.0  # standard errors
WIDEST = 0.3  # of a parameter's range


def candidates_around(points: Array, information: Array, count: int, rng: np.random.Generator) -> Array:
    """So many for each point, as [point, candidate, parameter], at distances of all sizes.

    Half lie along one axis of the estimate's ellipsoid, where a step tells the slope that is least clear of noise.
    """
    precisions, axes = np.linalg.eigh(information)
    shape, size = (len(points), count, points.shape[1]), points.shape[1]
    shocks = rng.standard_normal(shape) / size**0.5
    shocks[:, ::2] = (np.eye(size)[rng.integers(size, size=shape[:2])] * rng.choice([-1, 1], (*shape[:2], 1)))[:, ::2]
    reaches = np.exp(rng.uniform(np.log(NEAREST), np.log(FARTHEST), (*shape[:2], 1)))
    widest = WIDEST * np.exp(rng.uniform(-3, 0, (*shape[:2], 1)))
    lengths = np.minimum(reaches / np.sqrt(np.abs(precisions) + 1)[:, None], widest)
    return points[:, None] + (shocks * lengths) @ axes.mT


def most_telling(
    design: Design, nugget: float, points: Array, stakes: Array, candidates: Array, count: int, taken: int = 0
) -> Array:
    """Greedily, the candidates that most lower the sum of tr(S C) over the rows at `points`, with `stakes` S.

    A solve whose error has variance v, and covariances c with a row's level and slopes, takes c c' / v from its C.
    The first `taken` candidates will be solved anyway, and are not returned.
    """
    at, others = design.loadings(points), design.loadings(candidates, with_slopes=False)
    sizes, axes = np.linalg.eigh(stakes)
    shared = ((axes * np.sqrt(np.abs(sizes))[:, None]).mT @ design.shared(at, others, nugget)).reshape(
        -1, len(candidates)
    )
    among, chosen = design.shared(others, others, nugget)[:, 0], list[int]()
    for turn in range(min(taken + count, len(candidates))):
        variances = np.maximum(among.diagonal(), 0) + nugget + 1e-14
        gains = np.einsum("rc,rc->c", shared, shared) / variances
        gains[chosen] = -1
        chosen.append(best := turn if turn < taken else int(gains.argmax()))
        shares = among[best] / variances[best]
        shared -= np.outer(shared[:, best], shares)
        among -= np.outer(among[best], shares)
    return candidates[chosen[taken:]]
