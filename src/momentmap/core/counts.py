"""Checking a number of things that a user asks for."""

import numpy as np

from momentmap.core.errors import MomentmapError


def require_count(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise MomentmapError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
