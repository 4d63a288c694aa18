"""Which rows of a table of draws are failed solves, and why."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from momentmap.core.arrays import Array
from momentmap.core.draws import FAILURE
from momentmap.core.names import canonical
from momentmap.data.marks import FLAGS, MARKED, answer_in, coded, flagged, reason_in
from momentmap.data.oddities import suspected_code
from momentmap.data.table import Table


def status_columns(table: Table, taken: Sequence[str]) -> list[str]:
    """`failure`, and any column such as `converged` that holds only yes and no and is not given another role."""
    flags = [name for name in FLAGS if name in table and name not in map(canonical, taken)]
    flags = [name for name in flags if None not in map(answer_in, table.texts(name).dropna().unique())]
    return [FAILURE, *flags] if FAILURE in table else flags


def failures_in(
    table: Table, status: list[str], moments: Mapping[str, Array], codes: Sequence[float] | None
) -> NDArray[np.object_]:
    """The reason why each row is left out, or the empty text."""
    reasons = np.full(len(table), "", dtype=object)
    for name in status:
        cells = table.texts(name).fillna("")
        spelled = {cell: _reason(cell, name) for cell in cells.unique()}
        reasons = np.where(reasons == "", cells.map(spelled).to_numpy(dtype=object), reasons)
    return with_codes(reasons, moments, codes)


def with_codes(
    failures: NDArray[np.object_], moments: Mapping[str, Array], codes: Sequence[float] | None
) -> NDArray[np.object_]:
    """The same reasons, and one for each other row that holds a failure code."""
    reasons = failures.copy()
    for code, rows in _rows_of_one_number(moments).items() if codes is None else ():
        reasons[rows & (reasons == "")] = coded("every moment", code)
    for name, values in moments.items():
        usable = (reasons == "") & np.isfinite(values)
        for code in filter(None, [suspected_code(values[usable])]) if codes is None else np.atleast_1d(codes):
            rows = usable & np.isclose(values, code, rtol=1e-7, atol=0)
            reasons[rows] = coded(name, code)
    return reasons


def _reason(cell: str, name: str) -> str:
    return reason_in(cell) if name == FAILURE else MARKED * flagged(cell, name)


def _rows_of_one_number(moments: Mapping[str, Array]) -> dict[float, NDArray[np.bool_]]:
    """The rows in which all moments are equal, by that number. A corner of the box may be so by chance, once."""
    values = np.column_stack(list(moments.values()))
    is_uniform = (values == values[:, :1]).all(axis=1)
    if len(moments) < 2 or is_uniform.all():
        return {}
    counts = pd.Series(values[is_uniform, 0]).value_counts()
    others = values[~is_uniform]
    lowest, highest = np.fmin.reduce(others, axis=None), np.fmax.reduce(others, axis=None)
    # Two moments may well both be zero, as when no firm ever acts.
    codes = [code for code, count in counts.items() if count > 1 or not lowest - 1 < code < highest + 1]
    return {code: is_uniform & (values[:, 0] == code) for code in codes if code != 0 or len(moments) > 2}
