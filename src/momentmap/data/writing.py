"""Writing results so that no reader ever sees half a file."""

import json
from collections.abc import Mapping
from math import isfinite
from pathlib import Path

import numpy as np
import pandas as pd

from momentmap.core.files import replacing
from momentmap.data.spelling import escaped


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write every digit of a frame, with its index if that is more than row numbers.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off again.
    """
    has_labels = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    if has_labels and not frame.empty:
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.rename(columns=escaped)
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(place, safe.iloc[:, place].map(escaped))
    write_text(safe.to_csv(index=False, lineterminator="\n"), path)


def write_json(obj: object, path: str | Path) -> None:
    """Write strict JSON: arrays become lists, and NaN and infinities become null."""
    write_text(json.dumps(_plain(obj), indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def write_text(text: str, path: str | Path) -> None:
    """Write UTF-8 under a temporary name, and give the file its own only once it is complete."""
    with replacing(Path(path).expanduser()) as temporary:
        temporary.write_bytes(text.encode())


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is pd.NA or (isinstance(value, float) and not isfinite(value)):
        return None
    return str(value) if isinstance(value, Path) else value
