"""Draws as one Parquet file: a row a draw, and in the file's metadata what the columns are."""

import json
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import FAILURE, Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.files import replacing
from momentmap.core.parameters import ParameterSpace

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
_KEY = b"momentmap"


def save_draws(draws: Draws, path: str | PathLike[str]) -> None:
    """Write draws to a Parquet file that `load_draws`, or any Parquet reader, opens."""
    import pyarrow as pa

    columns: dict[str, Any] = dict(zip(draws.space.names, draws.theta.T, strict=True))
    columns |= dict(zip(draws.names, draws.values.T, strict=True))
    columns[FAILURE] = pa.array(draws.failures, pa.string())
    if draws.jacobians is not None:
        slopes = draws.jacobians.reshape(len(draws), -1).T
        columns |= dict(zip(_derivative_names(draws.names, draws.space.names), slopes, strict=True))
    description = {
        "parameters": draws.space.bounds,
        "constraints": draws.space.constraints,
        "names": draws.names,
        "outcomes": draws.outcomes,
        "jacobians": draws.jacobians is not None,
        "observations": draws.observations,
        "definitions": dict(draws.definitions),
        "model_hash": draws.model_hash,
    }
    write_parquet(pa.table(columns), Path(path).expanduser(), description)


def load_draws(path: str | PathLike[str]) -> Draws:
    """Open a file that `save_draws` or `momentmap simulate` wrote."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    path = Path(path).expanduser()
    try:
        table = pq.read_table(path, page_checksum_verification=True, partitioning=None)
    except (pa.ArrowException, OSError) as error:
        cause = "there is no such file" if not path.exists() else str(error).rstrip(".")
        raise MomentmapError(f"Cannot read draws from {path}: {cause}. Check the path, or simulate again.") from None
    if _KEY not in (table.schema.metadata or {}):
        raise MomentmapError(
            f"{path} was not written by momentmap. Read your own table with read_draws or model=table."
        )
    description = json.loads(table.schema.metadata[_KEY])
    if description["format_version"] > FORMAT_VERSION:
        raise MomentmapError(f"{path} has format {description['format_version']}, from a newer momentmap. Upgrade it.")

    def matrix(names: list[str]) -> Array:
        return frozen(np.column_stack([table[name].to_numpy() for name in names]))

    parameters, names = list(description["parameters"]), description["names"]
    jacobians = None
    if description["jacobians"]:
        jacobians = matrix(_derivative_names(names, parameters)).reshape(len(table), len(names), len(parameters))
    return Draws(
        ParameterSpace.from_bounds(description["parameters"], description.get("constraints")),
        matrix(parameters),
        tuple(names),
        matrix(names),
        np.array(table[FAILURE].to_pylist(), dtype=object),
        tuple(description["outcomes"]),
        jacobians,
        description["observations"],
        description["definitions"],
        description.get("model_hash", ""),
    )


def is_stored(path: Path) -> bool:
    """Whether `save_draws` wrote this file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return _KEY in (pq.read_schema(path).metadata or {})
    except (pa.ArrowException, OSError):
        return False


def write_parquet(table: "pa.Table", path: Path, description: Mapping[str, Any]) -> None:
    import pyarrow.parquet as pq

    metadata = {_KEY: json.dumps({"format_version": FORMAT_VERSION, **description})}
    with replacing(path) as temporary:
        pq.write_table(table.replace_schema_metadata(metadata), temporary, write_page_checksum=True)


def _derivative_names(names: Sequence[str], parameters: Sequence[str]) -> list[str]:
    return [f"d({name})/d({parameter})" for name in names for parameter in parameters]
