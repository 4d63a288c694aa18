"""A table of draws that a model in another language made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from momentmap.core.arrays import Array, frozen
from momentmap.core.draws import Draws
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, require_distinct
from momentmap.core.parameters import Bounds, ParameterSpace
from momentmap.data.failures import failures_in, status_columns
from momentmap.data.opening import TableOptions, open_table
from momentmap.data.table import Table

ROUNDING = 1e-4  # of a parameter's range: how far beyond its bound a value printed with few digits may lie


def read_draws(
    path: str | Path,
    parameters: Sequence[str] | Bounds,
    *,
    moments: Sequence[str] | None = None,
    constraints: Sequence[str] = (),
    outcomes: Sequence[str] = (),
    plausible: Bounds | None = None,
    observations: int | None = None,
    failure_codes: Sequence[float] | None = None,
    **options: Unpack[TableOptions],
) -> Draws:
    """A training set from a table with a row for each draw, and a column for each parameter, moment and outcome.

    A row with a missing value is a failed draw. A column `failure` may give reasons, or `converged` be false.

    Args:
        path: The file, in any format of `read_table`, which also takes `options`.
        parameters: The parameters' columns, perhaps with bounds. Otherwise the bounds are the range of the draws.
        moments: The moments' columns. By default, all that are left and have a name.
        constraints: As for `Model`. Rows that break one are dropped.
        outcomes: As for `Model`.
        plausible: As for `Model`.
        observations: As for `Model`.
        failure_codes: Numbers that stand in a moment where the model failed. By default they are detected: one number
            in every moment of a row, or one such as -999 far from a moment's other values. An empty list has none.
    """
    table = open_table(path, options)
    parameters, outcomes = _several(parameters), list(_several(outcomes))
    if not parameters:
        raise MomentmapError(f"Say which columns of {path} are parameters. It has: {listed(table.names)}.")
    status = status_columns(table, [*parameters, *outcomes, *_several(moments or ())])
    remedy = "" if moments else " If it is no moment, list those that are in the option `moments`."
    if moments is None:
        taken = {canonical(name) for name in (*parameters, *outcomes, *status)}
        named = [name for name in table.names if not canonical(name).startswith("unnamed")]  # not a row index
        moments = [name for name in named if canonical(name) not in taken]
    names = (*_several(moments), *outcomes)
    require_distinct([*parameters, *names], "name", "the parameters, moments and outcomes")
    if len(names) == len(outcomes):
        raise MomentmapError(f"{path} has no column of moments. Add one for each, filled in with your model's values.")
    theta, values = _numbers(table, list(parameters), ""), _numbers(table, names, remedy)
    space = _space(parameters, theta, path)
    theta = frozen(np.clip(theta, space.lower, space.upper))
    count = len(names) - len(outcomes)
    failures = failures_in(table, status, dict(zip(names[:count], values.T, strict=False)), failure_codes)
    draws = Draws(space, theta, names, values, failures, tuple(outcomes), observations=observations)
    draws = draws.screened(plausible or {})
    if not draws.succeeded.any():
        raise MomentmapError(f"No row of {path} is usable. Fill it in, or name the moments.\n{draws.summary()}")
    return draws.within(constraints)


def _several(names: Sequence[str] | Bounds) -> Sequence[str] | Bounds:
    return [names] if isinstance(names, str) else names


def _numbers(table: Table, names: Sequence[str], remedy: str) -> Array:
    return frozen(np.column_stack([table.numbers(name, remedy) for name in names]))


def _space(parameters: Sequence[str] | Bounds, theta: Array, path: str | Path) -> ParameterSpace:
    for name, column in zip(parameters, theta.T, strict=True):
        if not np.isfinite(column).all():
            row = np.isfinite(column).argmin() + 1
            raise MomentmapError(f"In {path}, data row {row} has no value for {name}. Give one, or remove the row.")
        if np.ptp(column) == 0:
            raise MomentmapError(f"In {path}, {name} is the same in every row. Vary it, or leave it out of parameters.")
    if not isinstance(parameters, Mapping):
        parameters = {name: (column.min(), column.max()) for name, column in zip(parameters, theta.T, strict=True)}
    space = ParameterSpace.from_bounds(parameters)
    if (outside := np.abs(space.to_unit(theta) - 0.5) > 0.5 + ROUNDING).any():
        row, column = np.argwhere(outside)[0]
        raise MomentmapError(
            f"In {path}, data row {row + 1} has {space.names[column]} = {theta[row, column]:g}, outside its bounds "
            f"{list(space.limits[column])}. Widen them; to estimate in a smaller box, give the estimator `bounds`."
        )
    return space
