"""A panel's columns as they arrive, and the words for a cell that is wrong."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from momentmap.core.arrays import Mask
from momentmap.core.errors import MomentmapError


class Placed(Protocol):
    """Rows that have a unit and a period."""

    @property
    def unit(self) -> NDArray[Any]: ...

    @property
    def time(self) -> NDArray[Any]: ...


def is_code(values: NDArray[Any]) -> bool:
    """Whether these are whole numbers that a float would round, as identifiers of 17 digits or more are."""
    if values.dtype.kind not in "iu" or not values.size or -(2**53) <= values.min() <= values.max() <= 2**53:
        return False
    return any(float(number) != number for number in np.unique(values).tolist())


def require_exact(identifiers: NDArray[Any], name: str) -> None:
    """Refuse floats so large that neighbours have merged."""
    if identifiers.dtype.kind == "f" and np.abs(identifiers).max() >= 2.0 ** (np.finfo(identifiers.dtype).nmant + 1):
        raise MomentmapError(
            f"The identifiers in '{name}' have more digits than a float holds, so some may have merged. Read that "
            "column as text."
        )


def described_rows(panel: Placed, rows: Mask) -> str:
    """Such as "2 rows (unit 7 in 1990, unit 9 in 1991)"."""
    places = np.flatnonzero(rows)
    dated = np.ptp(panel.time) > 0
    named = [f"unit {panel.unit[row]}" + (f" in {panel.time[row]}" if dated else "") for row in places[:3]]
    return f"{len(places):,} row{'s' * (len(places) > 1)} ({', '.join(named)}{', ...' * (len(places) > 3)})"


def words_in(labels: NDArray[Any]) -> Mask:
    """Which cells of a text column are neither blank nor a number."""
    import pandas as pd

    return np.asarray(pd.to_numeric(pd.Series(labels), errors="coerce").isna()) & (labels != "")


def described_text(panel: Placed, name: str, labels: NDArray[Any]) -> str:
    """Why a column cannot be computed with."""
    if not (words := words_in(labels)).any():
        return f"The column '{name}' holds text, not numbers, though every cell reads as one. Convert it."
    examples = ", ".join(f"'{text}'" for text in list(dict.fromkeys(labels[words]))[:3])
    return (
        f"The column '{name}' holds text, not numbers: {examples}, in {described_rows(panel, words)}. Fix those "
        "cells, and blank any codes for missing values or declare them to the reader."
    )
