"""Any panel, through a mapping from its columns to the ones that a recipe measures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, Unpack

import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate
from momentmap.data.periods import periods_of
from momentmap.data.screening import Columns, ScreenedPanel, Screening, columns_read, named_rows, require_named
from momentmap.data.tables import TableOptions, column_named, numbers_in, read_table
from momentmap.moments import Panel
from momentmap.moments.panel import CLUSTERS, IDENTIFIERS, cluster_roles

_DUPLICATE_RULES = ("error", "drop", "first", "last")


def read_panel(
    path: str | Path,
    *,
    unit: str,
    time: str | None,
    columns: Columns | None = None,
    screens: Mapping[str, str] | None = None,
    weight: str | None = None,
    cluster: str | Sequence[str] | None = None,
    serial_lags: int | None = None,
    period: Literal["year", "fiscal_year", "quarter", "month"] | None = None,
    date_format: str | None = None,
    duplicates: Literal["error", "drop", "first", "last"] = "error",
    min_periods: int = 1,
    lookup: str | Path | None = None,
    **options: Unpack[TableOptions],
) -> ScreenedPanel:
    """A panel from a file with a row for each unit and period.

    Args:
        path: The file, in any format of `read_table`, which also takes `options`.
        unit: The column that identifies a firm or a household.
        time: The column of whole periods, or of dates if `period` is given. None for a cross-section.
        columns: For each column of the panel, a formula of the file's columns, or a condition for each of its labels.
            By default, the file's own columns.
        screens: Named conditions on the file's columns. A row stays if all are true.
        weight: The column of survey weights.
        cluster: The column, or two, within which rows may be correlated. By default, the unit.
        serial_lags: How many periods apart rows may be correlated, as in `Panel.clustered`.
        period: The period that a date in `time` falls in.
        date_format: The dates' format, such as `%m/%d/%Y`, if they leave it open.
        duplicates: What becomes of several rows for one unit and period: an error, all dropped, or one kept.
        min_periods: The fewest rows that a unit must have left.
        lookup: A second file with a row for each unit, whose columns are joined to the first.
    """
    rule = _DUPLICATE_RULES[locate([duplicates], _DUPLICATE_RULES, "rule", "the option duplicates")[0]]
    if unit is None:
        raise MomentmapError("No unit is given. Set `unit` to the column that identifies a firm or a household.")
    require_named(screens=screens)
    table = read_table(path, **options)
    if lookup is not None:
        table = _joined(table, column_named(table, unit, path), lookup)
    given = {"unit": unit, "time": time, "weight": weight, **cluster_roles(cluster)}
    design = {role: column_named(table, name, path) for role, name in given.items() if name is not None}
    columns = _spelled_out(columns, table, [column.name for role, column in design.items() if role not in CLUSTERS])
    screens = dict(screens or {})
    needed = [name for entry in (*columns.values(), *screens.values()) for name in columns_read(entry)]
    inputs = {name: column_named(table, name, path) for name in needed if name not in IDENTIFIERS}

    if time is not None:
        design["time"] = _periods(design["time"], period, date_format, path)
    if weight is not None:
        design["weight"] = numbers_in(design["weight"], path)
    keys = {role: f"`{role}`" for role in design}  # no formula can spell these, so no input has such a name
    frame = pd.DataFrame({**inputs, **{keys[role]: column for role, column in design.items()}})
    screening = Screening(design["unit"])
    for role, key in keys.items():
        frame = screening.keep(f"has a {role} ({given[role]})", frame, frame[key].notna(), keys["unit"])
    frame = _single_rows(frame, [keys[role] for role in IDENTIFIERS if role in keys], rule, screening, path)
    frame = frame.assign(**{keys["unit"]: frame[keys["unit"]].convert_dtypes()})
    source = Panel.from_frame(
        frame,
        unit=keys["unit"],
        time=keys.get("time"),
        weight=keys.get("weight"),
        cluster=[keys[role] for role in CLUSTERS if role in keys],
        serial_lags=serial_lags,
    )
    return screening.finish(source, columns, screens, min_periods)


def _joined(table: pd.DataFrame, units: pd.Series, lookup: str | Path) -> pd.DataFrame:
    extra = read_table(lookup)
    keys = column_named(extra, str(units.name), lookup)
    if keys.dropna().duplicated().any():
        repeated = keys.dropna()[keys.dropna().duplicated()].iloc[0]
        raise MomentmapError(f"{lookup} has several rows for {repeated}. Keep one row for each unit.")
    if not units.isin(keys.dropna()).any():
        raise MomentmapError(f"No '{units.name}' in {lookup} matches one in the panel. Spell them the same way.")
    taken = {canonical(name) for name in table.columns}
    new = extra[[name for name in extra.columns if canonical(name) not in taken]].set_axis(keys)[
        keys.notna().to_numpy()
    ]
    return pd.concat([table, new.reindex(units).set_axis(table.index)], axis=1)


def _spelled_out(columns: Columns | None, table: pd.DataFrame, design: list[str]) -> Columns:
    """The mapping as formulas: an entry that is just a column's name needs no backticks."""
    if not columns:
        return {name: f"`{name}`" for name in table.columns if name not in design}
    if not isinstance(columns, Mapping):
        raise MomentmapError(f"columns is {columns!r}. Give a mapping, such as {{investment: capx / lag(at)}}.")
    present = {canonical(name) for name in table.columns}
    return {
        name: f"`{entry}`" if isinstance(entry, str) and canonical(entry) in present else entry
        for name, entry in columns.items()
        if entry is not None
    }


def _periods(column: pd.Series, period: str | None, date_format: str | None, path: str | Path) -> pd.Series:
    if period is not None:
        return periods_of(column, period, date_format)
    try:
        numbers = numbers_in(column, path)
    except MomentmapError as error:
        raise MomentmapError(f"{error} If these are dates, set `period`, for example to fiscal_year.") from None
    if len(fractions := numbers[numbers % 1 > 0]):
        raise MomentmapError(
            f"In {path}, the time column '{column.name}' holds {fractions.iloc[0]}. Count periods in whole numbers."
        )
    return numbers


def _single_rows(
    frame: pd.DataFrame, keys: list[str], rule: str, screening: Screening, path: str | Path
) -> pd.DataFrame:
    repeated = frame[frame.duplicated(keys)]
    if repeated.empty:
        return frame
    named = named_rows(repeated[keys[0]], repeated[keys[1]] if len(keys) > 1 else pd.Series("the file", repeated.index))
    if rule == "error":
        raise MomentmapError(
            f"{path} has duplicate rows for {named}. Mend the file, choose another unit or time column, or set "
            "`duplicates` to drop, first or last."
        )
    screening.notes.append(f"Duplicate rows for {named}: {'all dropped' if rule == 'drop' else f'the {rule} kept'}.")
    extra = frame.duplicated(keys, keep=False if rule == "drop" else rule)
    return screening.keep("one row for each unit and period", frame, ~extra, keys[0])
