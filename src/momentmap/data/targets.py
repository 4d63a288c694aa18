"""Files of moments: targets, their covariance, and several samples of them."""

import json
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, require_distinct
from momentmap.core.targets import Targets
from momentmap.data.tables import TableOptions, column_named, numbers_in, read_table
from momentmap.data.writing import write_csv, write_json

FORMAT_VERSION = 1
RESAVED = 1e-6  # how much a value may change when a spreadsheet saves it again
ROUNDED = 0.25  # how far a standard error printed with one digit may lie from the covariance's
_ERROR_NAMES = ("std_error", "standard_error", "std_err", "stderr", "se")


def read_targets(path: str | Path, covariance: str | Path | None = None, **options: Unpack[TableOptions]) -> Targets:
    """Targets from a table with the columns `moment`, `value` and perhaps `std_error`.

    `covariance` is a file for `read_matrix`, and takes the place of the standard errors. The sample size, definitions
    and notes that `write_targets` left beside the file are used while its values are the ones written.
    """
    table = read_table(path, **options)
    matrix_options: TableOptions = {**options, "sheet": None}
    matrix = None if covariance is None else read_matrix(covariance, **matrix_options)
    return _with_record(_targets(table, matrix, str(path)), Path(path).expanduser())


def read_samples(path: str | Path, **options: Unpack[TableOptions]) -> dict[str, Targets]:
    """Targets for each sample in a table with the columns `sample`, `moment`, `value` and perhaps `std_error`."""
    table = read_table(path, **options)
    samples = _names(column_named(table, "sample", path), path)
    numbers_in(column_named(table, "value", path), path)  # here a fault is reported with its row in the file
    return {
        samples[rows.index[0]]: _targets(rows, None, f"the sample '{samples[rows.index[0]]}' of {path}")
        for _, rows in table.groupby(samples.map(canonical), sort=False)
    }


def read_matrix(path: str | Path, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """A square matrix whose first row and first column name the moments."""
    table = read_table(path, **options)
    rows, columns = table.shape
    is_numeric = all(dtype.kind in "fiu" for dtype in table.dtypes)
    if rows == columns and is_numeric and np.allclose(table, table.T, rtol=1e-4, atol=0):
        return table.astype(float).set_axis(table.columns)  # symmetry shows that rows follow the columns' order
    if columns != rows + 1:
        raise MomentmapError(
            f"{path} has {rows} rows and {columns - 1} columns after the first. Give a square matrix with the "
            "moments' names in its first row and its first column."
        )
    names = list(_names(table.iloc[:, 0], path))
    require_distinct(names, "moment", f"the rows of {path}")
    matrix = table.iloc[:, 1:].apply(numbers_in, path=path).set_axis(names)
    if matrix.isna().any(axis=None):
        row, column = np.argwhere(matrix.isna().to_numpy())[0]
        raise MomentmapError(
            f"{path} has no entry for {names[row]} and {matrix.columns[column]}. Fill in both sides of the diagonal."
        )
    return matrix


def write_targets(targets: Targets, folder: str | Path) -> None:
    """Write `targets.csv`, `covariance.csv` if there is a covariance, and their record `targets.json`."""
    folder = Path(folder).expanduser()
    record = {
        "format_version": FORMAT_VERSION,
        "values": dict(zip(targets.names, targets.values, strict=True)),
        "observations": targets.observations,
        "clusters": targets.clusters,
        "definitions": targets.definitions,
        "notes": targets.notes,
    }
    write_json(record, folder / "targets.json")
    if targets.covariance is None:
        (folder / "covariance.csv").unlink(missing_ok=True)  # it would belong to the targets being replaced
    else:
        matrix = pd.DataFrame(targets.covariance, index=pd.Index(targets.names, name="moment"), columns=targets.names)
        write_csv(matrix, folder / "covariance.csv")
    write_csv(targets.to_frame(), folder / "targets.csv")


def _targets(table: pd.DataFrame, covariance: pd.DataFrame | None, where: str) -> Targets:
    names = list(_names(column_named(table, "moment", where), where))
    require_distinct(names, "moment", where)
    values = dict(zip(names, numbers_in(column_named(table, "value", where), where), strict=True))
    spelled = {canonical(name.replace(".", "")): name for name in table.columns}
    found = next((spelled[name] for name in _ERROR_NAMES if name in spelled), None)
    errors = None
    if found is not None and table[found].notna().any():
        errors = dict(zip(names, numbers_in(table[found], where), strict=True))
    try:
        targets = Targets.of(values, std_errors=errors, covariance=covariance)
    except MomentmapError as error:
        raise MomentmapError(f"Reading {where}: {error}") from None

    notes = []
    unread = [name for key, name in spelled.items() if key not in ("sample", "moment", "value")]
    if found is None and covariance is None and unread:
        notes.append(f"{where} has no column std_error. These columns were not read: {listed(unread)}.")
    if errors is not None:
        gaps = np.abs(np.array(list(errors.values())) / targets.std_errors - 1)
        if differing := [name for name, gap in zip(names, gaps, strict=True) if gap > ROUNDED]:
            notes.append(f"The covariance, which is used, disagrees with {where} on the error of {listed(differing)}.")
    return replace(targets, notes=tuple(notes))


def _names(column: pd.Series, where: str | Path) -> pd.Series:
    if column.isna().any():
        raise MomentmapError(
            f"In {where}, data row {column.isna().idxmax() + 1} has no name in the column '{column.name}'. Give it "
            "one, or remove the row."
        )
    return column.astype(str).str.strip()


def _with_record(targets: Targets, path: Path) -> Targets:
    """The targets with what `targets.json` says of them, if it lies beside them and describes these very values."""
    source = path.with_name("targets.json")
    if not source.is_file():
        return targets
    try:
        record = json.loads(source.read_bytes())
        is_readable = record["format_version"] == FORMAT_VERSION
        written = {canonical(name): float(value) for name, value in record["values"].items()}
        definitions = {canonical(name): line for name, line in record["definitions"].items()}
        observations, notes = record["observations"], tuple(record["notes"])
        clusters = record.get("clusters")
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        is_readable = False
    belongs = is_readable and all(
        isclose(value, written.get(canonical(name), np.nan), rel_tol=RESAVED)
        for name, value in zip(targets.names, targets.values, strict=True)
    )
    if belongs:
        known = {name: definitions[canonical(name)] for name in targets.names if canonical(name) in definitions}
        notes = (*notes, *targets.notes)
        return replace(targets, observations=observations, clusters=clusters, definitions=known, notes=notes)
    if path.name != "targets.csv":
        return targets
    reason = "describes other values" if is_readable else "is not in a format that this version reads"
    return replace(targets, notes=(*targets.notes, f"{source} {reason}, so the sample size and recipe are unknown."))
