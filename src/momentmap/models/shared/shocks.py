"""Normal shocks whose averages converge much faster than those of random ones.

The full cycle of the generator j -> multiplier * j mod N visits every quantile once, and its runs of consecutive values
form a Korobov lattice. One pass through the cycle therefore integrates any function of the recent shocks by a lattice
rule, which is what the moments of a stationary model are (L'Ecuyer and Lemieux 2000).
"""

from functools import lru_cache

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.models.kernel import kernel

# For each prime N, the primitive root that benchmarks/lattice.py finds best by a criterion that knows no model.
MULTIPLIERS = {65_521: 35_507, 1_048_573: 972_446}


@lru_cache(maxsize=4)
def lattice_shocks(modulus: int, units: int, burn_in: int, seed: int) -> Array:
    """One cycle cut into `units` rows, each led by the `burn_in` shocks that come before it in the cycle."""
    from scipy.special import ndtri

    length = modulus - 1
    shift = np.random.default_rng(seed).integers(length)
    ranks = (_cycle(modulus, MULTIPLIERS[modulus]) + shift) % length
    periods = length // units
    positions = periods * np.arange(units)[:, None] + np.arange(-burn_in, periods)
    return frozen(ndtri((ranks[positions % length] + 0.5) / length))


@kernel
def _cycle(modulus: int, multiplier: int) -> np.ndarray:
    values = np.ones(modulus - 1, np.int64)
    for step in range(1, modulus - 1):
        values[step] = values[step - 1] * multiplier % modulus
    return values
