"""Recursions over each unit's history, run on all units at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Indices, Mask
from momentmap.moments import Panel


def follows(panel: Panel) -> Mask:
    """Whether each row comes right after the same unit's previous period."""
    return ~np.isnan(panel.lag(np.zeros(len(panel))))


def rows_by_age(panel: Panel) -> Iterator[Indices]:
    """The rows that begin an unbroken run of periods, then the rows that come second in theirs, and so on."""
    continues = np.append(follows(panel), False)
    rows = np.flatnonzero(~continues[:-1])
    while len(rows):
        yield rows
        rows = rows[continues[rows + 1]] + 1


def units_with_gaps(panel: Panel) -> NDArray[Any]:
    """Those that skip a period between their first and their last."""
    continued = np.diff(panel.codes("unit"), prepend=-1) == 0
    return np.unique(panel.unit[continued & ~follows(panel)])
