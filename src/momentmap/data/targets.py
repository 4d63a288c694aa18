"""Files of moments: targets, their covariance, and several samples of them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, require_distinct
from momentmap.core.targets import Targets
from momentmap.data.headings import headings_of, is_long
from momentmap.data.oddities import spelled_alike
from momentmap.data.opening import TableOptions, open_table
from momentmap.data.table import Table
from momentmap.data.writing import write_csv, write_json

FORMAT_VERSION = 1
RESAVED = 1e-6  # how much a value may change when a spreadsheet saves it again
ROUNDED = 0.25  # how far a standard error printed with one digit may lie from the covariance's


def read_targets(
    path: str | Path,
    covariance: str | Path | None = None,
    *,
    covariance_divisor: float = 1,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> Targets:
    """Targets from a table with the columns `moment`, `value` and perhaps `std_error`, or with one row of moments.

    The sample size, definitions and notes that `write_targets` left beside the file are used while its values are the
    ones written.

    Args:
        path: The file, in any format of `read_table`, which also takes `options`. The option `names` names the
            moments of a bare vector, and of a bare matrix.
        covariance: A file for `read_matrix`, which takes the place of the standard errors.
        covariance_divisor: The sample size, if that file has the covariance of one observation.
        columns: The file's own heading for `moment`, `value` or `std_error`, as in `{"value": "data"}`.
    """
    if not (isinstance(covariance_divisor, int | float) and covariance_divisor > 0):
        raise MomentmapError(f"covariance_divisor is {covariance_divisor!r}. Give the size of the sample.")
    if covariance is None and covariance_divisor != 1:
        raise MomentmapError("covariance_divisor goes with a file of the covariance. Give that too.")
    if _records_a_hash(Path(path).expanduser()):
        options.setdefault("comments", False)
    table = open_table(path, options)
    rows, matrix = _moments(table, options.get("names"), columns, covariance is None), None
    if covariance is not None:
        matrix_options: TableOptions = {**options, "sheet": None}
        if "moment" in map(canonical, options.get("names") or ()):  # those were the columns of the first file
            matrix_options["names"] = list(rows["moment"])
        matrix = read_matrix(covariance, **matrix_options) / covariance_divisor
    targets = _targets(rows, matrix, str(path))
    is_sum = isclose(targets.values[-1], targets.values[:-1].sum(), rel_tol=1e-3)
    if len(rows) > 2 and canonical(targets.names[-1]) == "total" and is_sum:
        table.notes.append(f"The last row of {path} is the sum of the others. Remove it, unless it is a moment.")
    return _with_record(replace(targets, notes=(*table.notes, *targets.notes)), table.path)


def read_samples(
    path: str | Path, *, columns: Mapping[str, str] | None = None, **options: Unpack[TableOptions]
) -> dict[str, Targets]:
    """Targets for each sample in a table with the columns `sample`, `moment`, `value` and perhaps `std_error`.

    `columns` gives the file's own headings for those.
    """
    table = open_table(path, options)
    headings = headings_of(table, columns, ("sample", "moment", "value"))
    samples, rows = _names(table, headings["sample"]), _long(table, headings)
    keys, found = samples.map(canonical), {}
    notes = (*table.notes, *spelled_alike("samples", samples[~keys.duplicated()]))
    for _, part in rows.groupby(keys, sort=False):
        targets = _targets(part, None, f"the sample '{samples[part.index[0]]}' of {path}")
        found[samples[part.index[0]]] = replace(targets, notes=(*notes, *targets.notes))
    return found


def read_matrix(path: str | Path, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """A square matrix whose first row and first column name the moments. The option `names` names a bare one."""
    table = open_table(path, options)
    labels = next((name for name in table.names if table[name].dtype.kind == "O"), None)
    if labels is None and len(table) == len(table.names):
        matrix = pd.DataFrame({name: table.numbers(name) for name in table.names}).set_axis(table.names)
        if options.get("names") or np.allclose(matrix, matrix.T, rtol=1e-4, atol=0):
            return _complete(matrix, path)  # symmetry shows that rows follow the columns' order
    labels = labels or table.names[0]
    names, others = list(_names(table, labels)), [name for name in table.names if name != labels]
    require_distinct(names, "moment", f"the rows of {path}")
    remarks = [
        name for name in others if table[name].dtype.kind == "O" and canonical(name) not in map(canonical, names)
    ]
    others = [name for name in others if name not in remarks] if len(others) > len(names) else others
    if len(names) != len(others):
        raise MomentmapError(
            f"{path} has {len(names)} rows and {len(others)} columns after the first. Give a square matrix with the "
            "moments' names in its first row and its first column."
        )
    return _complete(pd.DataFrame({name: table.numbers(name) for name in others}).set_axis(names), path)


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


def _moments(
    table: Table, names: Sequence[str] | None, columns: Mapping[str, str] | None, wants_errors: bool
) -> pd.DataFrame:
    """The columns `moment`, `value` and `std_error`, from a long table, a bare column, or one row."""
    if columns or is_long(table):
        return _long(table, headings_of(table, columns, ("moment", "value"), wants_errors))
    if names and len(table.names) == 1 and len(table) > 1:
        if len(names) != len(table):
            raise MomentmapError(f"{table.path} has {len(table)} values for {len(names)} `names`. Give one for each.")
        return pd.DataFrame({"moment": names, "value": table.numbers(table.names[0]), "std_error": np.nan})
    named = [name for name in table.names if not canonical(name).startswith("unnamed")]  # not a row's number
    if len(table) == 1 and all(table[name].dtype.kind in "fiu" for name in named):
        return pd.DataFrame({"moment": named, "value": [table.numbers(name)[0] for name in named], "std_error": np.nan})
    if len(table.names) == 1:
        raise MomentmapError(
            f"{table.path} has one column. Add one of names, or list the moments in the option `names`."
        )
    return _long(table, headings_of(table, None, ("moment", "value"), wants_errors))


def _long(table: Table, headings: Mapping[str, str]) -> pd.DataFrame:
    names, values = _names(table, headings["moment"]), table.numbers(headings["value"])
    errors = table.numbers(headings["std_error"]) if "std_error" in headings else np.nan
    return pd.DataFrame({"moment": names, "value": values, "std_error": errors})


def _targets(rows: pd.DataFrame, covariance: pd.DataFrame | None, where: str) -> Targets:
    require_distinct(rows["moment"], "moment", where)
    values, errors = (dict(zip(rows["moment"], rows[name], strict=True)) for name in ("value", "std_error"))
    has_errors = rows["std_error"].notna().any()
    try:
        targets = Targets.of(values, std_errors=errors if has_errors else None, covariance=covariance)
    except MomentmapError as error:
        raise MomentmapError(f"Reading {where}: {error}") from None
    if covariance is None:
        return targets
    ratios = targets.std_errors / rows["std_error"].to_numpy()
    notes = []
    if len(differing := rows["moment"][np.abs(1 / ratios - 1) > ROUNDED]):
        notes.append(f"The covariance, which is used, disagrees with {where} on the error of {listed(differing)}.")
    if len(values) > 1 and (targets.std_errors == 1).all():
        notes.append("Every variance is 1, as in a matrix of correlations. Give the covariance.")
    elif ratios.min() > 2 and np.ptp(ratios) < ROUNDED * ratios.min():
        notes.append(f"If it is that of one observation, set the option covariance_divisor={np.mean(ratios**2):.0f}.")
    elif not has_errors and np.median(np.abs(targets.values) / targets.std_errors) < 2:
        notes.append(
            "Most moments are within two standard errors of zero. If the covariance is that of one observation, set "
            "the option covariance_divisor to the sample's size."
        )
    return replace(targets, notes=tuple(notes))


def _complete(matrix: pd.DataFrame, path: str | Path) -> pd.DataFrame:
    if matrix.isna().any(axis=None):
        row, column = np.argwhere(matrix.isna().to_numpy())[0]
        raise MomentmapError(
            f"{path} has no entry for {matrix.index[row]} and {matrix.columns[column]}. Fill in both sides of the "
            "diagonal."
        )
    return matrix


def _names(table: Table, name: str) -> pd.Series:
    column = table.texts(name)
    if column.isna().any():
        raise MomentmapError(
            f"In {table.path}, data row {column.isna().idxmax() + 1} has no name in the column '{column.name}'. Give "
            "it one, or remove the row."
        )
    return column.astype(str).str.split().str.join(" ")


def _records_a_hash(path: Path) -> bool:
    """Whether `write_targets` left a name like `# of firms` here, which version 0.1 did not mark as text."""
    record = path.with_name("targets.json")
    return record.is_file() and b'\n    "#' in record.read_bytes()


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
