"""Checking a number of things that a user asks for."""

from numbers import Real

import numpy as np

from momentmap.core.errors import MomentmapError

MOST_MOMENTS = 5_000  # whose covariance takes 200 MB, and several seconds to factorise
MOST_PARAMETERS = 1_000


def require_at_most(count: int, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise MomentmapError(f"There are {count:,} {what}, and the limit is {most:,}. {remedy}")


def require_sample_size(observations: object) -> None:
    """It may be unknown, and need not be whole."""
    if observations is not None and not (isinstance(observations, Real) and 0 < float(observations) < np.inf):
        raise MomentmapError(f"observations is {observations!r}. Give the number of rows in the sample.")


def require_count(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise MomentmapError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
