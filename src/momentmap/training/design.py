"""Where in the box the model is solved. A longer design always starts with the shorter one."""

from typing import TYPE_CHECKING

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.parameters import Bounds, ParameterSpace

if TYPE_CHECKING:
    import pandas as pd

MOST_DRAWS = 10_000_000


def halton_design(parameters: Bounds, size: int, *, seed: int = 0) -> "pd.DataFrame":
    """The parameter vectors of a training set, for a model in another language to fill in."""
    import pandas as pd

    space = ParameterSpace.from_bounds(parameters)
    return pd.DataFrame(space.from_unit(halton_points(len(space), size, seed)), columns=space.names)


def halton_points(dimensions: int, size: int, seed: int) -> Array:
    from scipy.stats import qmc

    _require_size(size)
    return qmc.Halton(dimensions, rng=np.random.default_rng(seed)).random(size)


def random_points(dimensions: int, size: int, seed: int) -> Array:
    _require_size(size)
    return np.random.default_rng([seed, 1]).random((size, dimensions))


def _require_size(size: int) -> None:
    if not (isinstance(size, int | np.integer) and 1 <= size <= MOST_DRAWS):
        raise MomentmapError(f"The number of draws is {size!r}. Give a whole number from 1 to {MOST_DRAWS:,}.")
