"""Calling the user's functions, so that a mistake in one is named as such."""

from collections.abc import Callable, Mapping
from pathlib import Path
from traceback import extract_tb
from typing import Any

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure, MomentmapError
from momentmap.core.names import listed, require_distinct
from momentmap.moments import Panel


class FunctionError(MomentmapError):
    """One of the user's functions raised an error, or gave something other than numbers."""


def called(role: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """A search visits silly parameters, so overflow is silent here, and arithmetic that fails is a `ModelFailure`."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (MomentmapError, ModelFailure, MemoryError):
        raise
    except Exception as error:
        frames = [frame for frame in extract_tb(error.__traceback__)[1:] if "site-packages" not in frame.filename]
        place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
        reason = f"{role} raised {type(error).__name__}{place}: {error}"
        if isinstance(error, ArithmeticError | np.linalg.LinAlgError) or "math domain" in str(error):
            raise ModelFailure(reason) from error
        raise FunctionError(f"The model's {reason}. Fix the function.") from error


def as_panel(data: Any, what: str) -> Panel:
    """A frame, or a dict of columns, is a cross-section of independent rows."""
    if isinstance(panel := getattr(data, "panel", data), Panel):
        return panel
    import pandas as pd

    if not isinstance(data, pd.DataFrame | Mapping):
        raise MomentmapError(f"{what} is a {type(data).__name__}. Give a Panel, or a frame of independent rows.")
    try:
        return Panel.from_frame(pd.DataFrame(data), unit=None, time=None)
    except ValueError as error:
        raise MomentmapError(f"{what} is not a table: {error}. Give a Panel, or columns of one length.") from None


def sampled(sample: Callable[[dict[str, float], int], Any], theta: Mapping[str, float], seed: int) -> Panel:
    try:
        return as_panel(called("sample", sample, dict(theta), seed), "The simulated sample")
    except ModelFailure as failure:
        raise MomentmapError(f"No sample can be drawn at these parameters: {failure}. Choose others.") from None


def simulated_note(theta: Mapping[str, float]) -> str:
    place = listed(f"{name} = {value:g}" for name, value in theta.items())
    return f"These data are simulated from the model, at {place}. They are not real."


def named(output: Any, role: str) -> dict[str, Any]:
    if not hasattr(output, "items") or not (entries := {str(name): value for name, value in output.items()}):
        raise MomentmapError(f"The model's {role} returned a {type(output).__name__} without names. Return a dict.")
    require_distinct(entries, "name", f"what {role} returned")
    return entries


def real(output: Any, role: str) -> Array:
    """A copy as floats, in which what is masked is missing."""
    if np.ma.isMaskedArray(output):
        output = np.ma.filled(output.astype(float), np.nan)
    values = np.asarray(output)
    if values.dtype.kind not in "fiub":
        raise FunctionError(f"The model's {role} returned {type(output).__name__}, not real numbers. Fix it.")
    return values.astype(np.float64)


def numbers(output: Any, role: str, mean: Callable[[Array], float] = np.mean) -> dict[str, float]:
    """A number for each name. Many values stand for their mean."""
    return {name: float(mean(real(value, role))) for name, value in named(output, role).items()}
