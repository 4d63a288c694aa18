"""The variables of a Matlab file as a table."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed

_REMEDY = "Save vectors of one length, or a matrix X with its column names in a cell array X_names."


def matlab_table(content: bytes, path: Path, names: Sequence[str]) -> pd.DataFrame:
    """Vectors become columns, and so does a matrix `X` whose columns are named in `X_names` or `names`."""
    from scipy.io import loadmat

    stored = loadmat(io.BytesIO(content), simplify_cells=True)
    variables = dict(_flattened({name: value for name, value in stored.items() if not name.startswith("__")}))
    if any(values.dtype.names for values in variables.values()):
        raise MomentmapError(f"{path} holds a Matlab table or string, which only Matlab can read. {_REMEDY}")

    columns: list[tuple[str, Any]] = []
    headings = set()
    for name, matrix in variables.items():
        if matrix.ndim > 1:
            heading = f"{name}_names" if f"{name}_names" in variables else "names"
            labels = variables.get(heading, names)
            if matrix.shape[1:] != np.shape(labels):
                raise MomentmapError(
                    f"In {path}, the matrix {name} of size {matrix.shape} lacks column names. {_REMEDY} Or list them "
                    "in the option `names`."
                )
            headings.add(heading)
            columns += zip(labels, matrix.T, strict=True)
    columns += [(name, values) for name, values in variables.items() if values.ndim == 1 and name not in headings]
    if len({len(values) for _, values in columns}) != 1:
        lengths = listed(f"{name} {len(values)}" for name, values in columns)
        raise MomentmapError(f"The variables in {path} do not share one length: {lengths}. {_REMEDY}")
    return pd.concat([pd.Series(values, name=name) for name, values in columns], axis=1).infer_objects()


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each variable as an array, with the fields of a struct as variables of their own."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _flattened({field: [record[field] for record in value] for field in value[0]})
        else:
            values = np.atleast_1d(value)
            yield name, np.char.strip(values) if values.dtype.kind == "U" else values
