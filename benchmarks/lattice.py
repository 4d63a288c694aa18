"""Find the multipliers of momentmap.models.shared.shocks: python -m benchmarks.lattice

Among random primitive roots it takes the one with the smallest weighted P2, the worst-case squared error of the lattice
rule over smooth functions of the last 32 shocks, with less weight on older ones. No model enters.
"""

import numba
import numpy as np

from momentmap.models.shared.shocks import MULTIPLIERS

WEIGHTS = 0.03 * 0.9 ** np.arange(32)  # small, so that pairs of shocks count most
CANDIDATES = {65_521: 10_000, 1_048_573: 1_000}


@numba.njit
def squared_error(modulus, multiplier):
    """P2, or infinity if the multiplier does not have a full cycle."""
    bernoulli = np.empty(modulus - 1 + len(WEIGHTS))
    value = 1
    for step in range(len(bernoulli)):
        x = value / modulus
        bernoulli[step] = 2 * np.pi**2 * (x * x - x + 1 / 6)
        value = value * multiplier % modulus
        if value == 1 and step < modulus - 2:
            return np.inf
    products = np.ones(modulus - 1)
    for lag, weight in enumerate(WEIGHTS):
        for step in range(modulus - 1):
            products[step] *= 1 + weight * bernoulli[step + lag]
    return (products.sum() + np.prod(1 + WEIGHTS * np.pi**2 / 3)) / modulus - 1


if __name__ == "__main__":
    for modulus, used in MULTIPLIERS.items():
        candidates = np.random.default_rng(0).integers(2, modulus, CANDIDATES[modulus])
        errors = [squared_error(modulus, candidate) for candidate in candidates]
        print(f"N = {modulus}: best multiplier {candidates[np.argmin(errors)]} (P2 {min(errors):.3g}), in use {used}")
