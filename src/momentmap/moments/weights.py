"""What a panel's weights mean: sampling weights, or counts of identical units."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Array, Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.moments.layout import Grid, Ragged

WeightType = Literal["sampling", "counts"]
MOST_EXPANDED = 100_000_000  # rows
_TYPES = {"sampling": False, "pweight": False, "counts": True, "fweight": True, "frequency": True}


def are_counts(weight_type: str, has_weight: bool) -> bool:
    """Stata's names are understood too."""
    found = list(_TYPES.values())[locate([weight_type], list(_TYPES), "choice", "weight_type")[0]]
    if found and not has_weight:
        raise MomentmapError("weight_type is counts, but there are no weights. Name their column with weight.")
    return found


def checked_weight(values: NDArray[Any]) -> Array:
    if values.dtype.kind not in "fiub" or not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise MomentmapError("Weights must be finite numbers, none negative and some positive. Fix or drop the rest.")
    return values.astype(np.float64, copy=False)


def expansion(layout: Grid | Ragged, counts: Array) -> tuple[Indices, Ragged]:
    """The rows and the layout of the panel in which each unit stands as often as it is counted."""
    starts = np.flatnonzero(np.diff(layout.codes, prepend=-1))
    if (broken := counts != np.round(counts)).any():
        raise MomentmapError(
            f"Counts are whole numbers, and one is {counts[broken][0]:g}. For survey weights, leave out weight_type."
        )
    if (changing := counts != counts[starts][layout.codes]).any():
        raise MomentmapError(
            f"A count says how many units have the same rows, and that of unit {layout.unit[changing.argmax()]} "
            "changes. If each row stands for its own people, leave out unit and time, and name any cluster."
        )
    if len(starts) == 1 and len(counts) > 1:
        raise MomentmapError("Copies of one time series are no further data. Leave out weight_type, or time.")
    if counts.sum() > MOST_EXPANDED:
        raise MomentmapError(
            f"The counts add up to {counts.sum():,.0f} rows, and the limit is {MOST_EXPANDED:,}. If they are the "
            "population that a sample stands for, leave out weight_type. Otherwise draw a sample of the rows."
        )
    originals = np.repeat(np.arange(len(starts)), counts[starts].astype(np.intp))
    lengths = np.diff(starts, append=len(counts))[originals]
    rows = np.arange(lengths.sum()) + np.repeat(starts[originals] - (np.cumsum(lengths) - lengths), lengths)
    return rows, Ragged(np.repeat(np.arange(len(originals)), lengths), layout.time[rows])
