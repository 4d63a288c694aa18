"""Any panel, through a mapping from its columns to the ones that a recipe measures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate
from momentmap.data.cells import EXACT_DIGITS
from momentmap.data.lookups import Joined
from momentmap.data.oddities import named_rows
from momentmap.data.opening import TableOptions, open_table
from momentmap.data.periods import YEARS, Period, Periods, periods_of
from momentmap.data.screening import (
    HAS_VALUE,
    Columns,
    ScreenedPanel,
    Screening,
    formulas_in,
    require_named,
    understood,
)
from momentmap.data.table import Table, short_name
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula
from momentmap.moments.panel import CLUSTERS, IDENTIFIERS, cluster_roles
from momentmap.moments.weights import WeightType

_DUPLICATE_RULES = ("error", "drop", "first", "last")
_UNIT, _TIME, _WRITTEN = "`unit`", "`time`", "`written`"  # no formula can spell these, so no input has such a name
_FREQUENCIES = {
    "year": "yearly",
    "fiscal_year": "by fiscal year",
    "half": "half-yearly",
    "quarter": "quarterly",
    "month": "monthly",
    "week": "weekly",
    "date": "a period for each date in the file",
    "count": "numbered",
}


def read_panel(
    path: str | Path,
    *,
    unit: str | None,
    time: str | None,
    columns: Columns | None = None,
    screens: Mapping[str, str] | None = None,
    weight: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | Sequence[str] | None = None,
    serial_lags: int | None = None,
    period: Period | None = None,
    date_format: str | None = None,
    duplicates: Literal["error", "drop", "first", "last"] = "error",
    min_periods: int = 1,
    keep_blank: bool | None = None,
    lookup: str | Path | None = None,
    lookup_options: TableOptions | None = None,
    **options: Unpack[TableOptions],
) -> ScreenedPanel:
    """A panel from a file with a row for each unit and period.

    Args:
        path: The file, in any format of `read_table`, which also takes `options`.
        unit: The column that identifies a firm or a household. None for one time series or, without `time`, if each
            row is a unit.
        time: The column of years, numbered periods, codes such as `200112` and `2004Q1`, or dates. None for a
            cross-section.
        columns: For each column of the panel, a formula of the file's columns, or a condition for each of its labels.
            By default, the file's own columns.
        screens: Named conditions on the file's columns. A row stays if all are true.
        weight: The column of weights.
        weight_type: sampling, for a survey's weights; or counts, for numbers of identical units, which are repeated.
        cluster: The column, or two, within which rows may be correlated. By default, the unit.
        serial_lags: How many periods apart rows may be correlated, as in `Panel.clustered`.
        period: The length of a period. By default, the interval at which units are observed. `date` makes each date
            in the file a period, and `count` takes the numbers as they are.
        date_format: The dates' format, such as `%m/%d/%Y`, if they leave it open; or `excel`, `stata`, `sas` or `r`
            for that program's count of days.
        duplicates: What becomes of several rows for one unit and period: an error, all dropped, or one kept.
        min_periods: The fewest rows that a unit must have left.
        keep_blank: Whether to keep a row in which every number is missing. By default, only if there is no `unit`.
        lookup: A second file with a row for each unit, whose columns are joined to the first.
        lookup_options: Its own options, if it needs others than the first.
    """
    rule = _DUPLICATE_RULES[locate([duplicates], _DUPLICATE_RULES, "rule", "the option duplicates")[0]]
    require_named(screens=screens)
    table = open_table(path, options)
    units = table.identifiers(unit) if unit else pd.Series(np.arange(len(table)) * (time is None) + 1)
    source = Joined(table)
    if lookup is not None:
        if unit is None:
            raise MomentmapError("A lookup is joined on the unit. Set `unit` to the column that both files have.")
        source = Joined.on(units, table, open_table(lookup, lookup_options or {}, beside=options))

    given = {"unit": unit, "time": time, "weight": weight, **cluster_roles(cluster)}
    design, periods = {_UNIT: units}, None
    if time is not None:
        periods = periods_of(table[time], units, period, date_format, table.notes)
        design |= {_TIME: periods.counts, _WRITTEN: table[time]}
    if weight is not None:
        design["`weight`"] = source.column(weight, Table.numbers)
    for role, by in cluster_roles(cluster).items():
        is_period = periods is not None and canonical(by) == canonical(str(time))
        design[f"`{role}`"] = design[_TIME] if is_period else source.column(by, Table.identifiers)
    columns = _spelled_out(columns, source, [name for name in (unit, time, weight) if name])
    formulas = [formula for entry in (*columns.values(), *(screens or {}).values()) for formula in formulas_in(entry)]
    frame = pd.DataFrame({**_inputs(formulas, source, periods), **design})

    screening = Screening(units, table.skipped)
    if unit is not None:
        _require_every_unit(frame, table, unit)
        frame = _without_total(frame, screening)
    for role, name in given.items():
        if name is not None:
            frame = screening.keep(f"has a {role} ({name})", frame, frame[f"`{role}`"].notna(), _UNIT)
    frame = _single_rows(frame, rule, screening, path, has_unit=unit is not None)
    keys = {role: f"`{role}`" for role in given if f"`{role}`" in design}
    rows = Panel.from_frame(
        frame.drop(columns=_WRITTEN, errors="ignore"),
        unit=_UNIT,
        time=keys.get("time"),
        weight=keys.get("weight"),
        cluster=[keys[role] for role in CLUSTERS if role in keys],
        serial_lags=serial_lags,
    )
    read = screening.finish(
        rows, columns, screens or {}, min_periods, unit is None if keep_blank is None else keep_blank
    )
    return replace(
        read,
        panel=read.panel.weighted_as(weight_type),
        notes=(*source.notes, *read.notes, *_on_breaks(periods, frame), *_on_blank_rows(read)),
        understood=understood(
            f"{path}, read as {table.form}",
            table.heading(unit) if unit else "each row" if time is None else "none, so the file is one time series",
            "none, so the file is a cross-section" if periods is None else _span(periods, frame, read.panel, time),
            read.panel,
        ),
    )


def _spelled_out(columns: Columns | None, source: Joined, design: list[str]) -> Columns:
    """The mapping as formulas: an entry that is just a column's name needs no backticks."""
    if not columns:
        taken = {canonical(source.table.heading(name) if name in source.table else name) for name in design}
        taken.add("unnamed_1")  # the rows' numbers, from R or pandas
        return {short_name(name): f"`{name}`" for name in source.names if canonical(name) not in taken}
    if not isinstance(columns, Mapping):
        raise MomentmapError(f"columns is {columns!r}. Give a mapping, such as {{investment: capx / lag(at)}}.")
    return {
        name: f"`{entry}`" if isinstance(entry, str) and entry in source else entry
        for name, entry in columns.items()
        if entry is not None
    }


def _inputs(formulas: list[Formula], source: Joined, periods: Periods | None) -> dict[str, pd.Series]:
    """The columns that the formulas read. `year` is that of the period, unless the file has its own."""
    inputs = {}
    for name in dict.fromkeys(name for formula in formulas for name in formula.columns if name not in IDENTIFIERS):
        if name == "year" and name not in source and periods is not None and periods.years is not None:
            inputs[name] = periods.years
        else:
            column = source.column(name)
            is_code = column.dtype.kind in "iu" and column.abs().max() >= 10**EXACT_DIGITS  # a float would round it
            inputs[name] = column.astype(str) if is_code else column
    if periods is not None and periods.years is not None:
        for limit in (limit for formula in formulas for limit in _compared_with_time(formula)):
            is_calendar = any(YEARS[0] <= limit // scale <= YEARS[1] for scale in (1, 100, 10_000))
            is_own = periods.counts.min() / 1.2 <= limit <= periods.counts.max() * 1.2
            if is_calendar and not is_own and periods.period not in ("year", "fiscal_year"):
                raise MomentmapError(
                    f"A formula compares time with {limit:.0f}, but time counts {periods.period}s here. Compare `year` "
                    "or the file's own column instead."
                )
    return inputs


def _compared_with_time(formula: Formula) -> Iterator[float]:
    if any(part.text == "time" for part in formula.arguments):
        yield from (part.value for part in formula.arguments if not part.arguments and not isinstance(part.value, str))
    for part in formula.arguments:
        yield from _compared_with_time(part)


def _require_every_unit(frame: pd.DataFrame, table: Table, unit: str) -> None:
    """A unit that is named only in its first row, as when merged cells are saved as CSV, would lose all others."""
    units = frame[_UNIT]
    blank = units.isna() & frame[_TIME].notna() if _TIME in frame else pd.Series(False)
    runs = (blank & ~blank.shift(fill_value=True)).sum()
    if runs > max(1, units.count() / 2) and units.dropna().is_unique:
        raise MomentmapError(
            f"In {table.path}, each {unit} is named once and is blank in {blank.sum():,} other rows, as merged cells "
            "leave it. Fill it into every row."
        )


def _without_total(frame: pd.DataFrame, screening: Screening) -> pd.DataFrame:
    last = frame[_UNIT].iloc[-1]
    if str(last).casefold().strip(": ") not in ("total", "totals", "grand total", "sum"):
        return frame
    numbers = frame.select_dtypes("number")
    is_sum = np.isclose(numbers.iloc[:-1].sum().astype(float), numbers.iloc[-1].astype(float), rtol=1e-3).any()
    if not is_sum or (frame[_UNIT] == last).sum() > 1:
        return frame
    screening.notes.append(f"The last row, {last}, is the sum of the others, and is left out.")
    return screening.keep("not the total", frame, np.arange(len(frame)) < len(frame) - 1, _UNIT)


def _single_rows(
    frame: pd.DataFrame, rule: str, screening: Screening, path: str | Path, has_unit: bool
) -> pd.DataFrame:
    keys = [key for key in (_UNIT, _TIME) if key in frame]
    if not _has_repeats(frame[keys]):
        return frame
    repeated = frame[frame.duplicated(keys)]
    times = repeated[_WRITTEN] if _TIME in frame else pd.Series("the file", repeated.index)
    if not has_unit and rule == "error":
        raise MomentmapError(
            f"{path} has several rows for {listed(times.convert_dtypes().unique(), 3)}, and no unit is given. Set "
            "`unit` to the column that identifies a firm or a household."
        )
    named = named_rows(repeated[_UNIT], times)
    if rule == "error":
        raise MomentmapError(
            f"{path} has duplicate rows for {named}. Fix the file, choose another unit, time column or period, or set "
            "`duplicates` to drop, first or last."
        )
    screening.notes.append(f"Duplicate rows for {named}: {'all dropped' if rule == 'drop' else f'the {rule} kept'}.")
    extra = frame.duplicated(keys, keep=False if rule == "drop" else rule)
    return screening.keep("one row for each unit and period", frame, ~extra, _UNIT)


def _has_repeats(keys: pd.DataFrame) -> bool:
    """As `duplicated` would tell, but by sorting, which is quicker than its hashing."""
    combined = np.zeros(len(keys), dtype=np.int64)
    for codes, distinct in (column.factorize() for _, column in keys.items()):
        combined = combined * len(distinct) + codes
    return not np.diff(np.sort(combined)).all()


def _span(periods: Periods, frame: pd.DataFrame, panel: Panel, column: str | None) -> str:
    """The frequency, and the first and last period as the file writes them."""
    ends = [panel.time.min(), panel.time.max()]
    if periods.years is not None and periods.period not in ("year", "fiscal_year"):
        written = [frame[_WRITTEN].iloc[(frame[_TIME] == end).argmax()] for end in ends]
        ends = [str(end).removesuffix(" 00:00:00").removesuffix(".0") for end in written]
    return f"{column}, {_FREQUENCIES[periods.period]}, from {ends[0]} to {ends[1]}"


def _on_breaks(periods: Periods | None, frame: pd.DataFrame) -> list[str]:
    """A jump that all units make may be the turn of a year, in a code that was not recognised."""
    if periods is None or periods.period != "count":
        return []
    times = np.unique(frame[_TIME].unique())
    steps = np.diff(times)
    if not len(steps) or steps.min() > 1 or steps.max() < 5:
        return []
    start, end = times[steps.argmax()], times[steps.argmax() + 1]
    return [
        f"No row has a period between {start:.0f} and {end:.0f}, so no lag spans them. If the numbers are dates, set "
        "`period` or `date_format`."
    ]


def _on_blank_rows(read: ScreenedPanel) -> list[str]:
    dropped = read.screens.loc[read.screens["screen"] == HAS_VALUE, "rows_dropped"].sum()
    if not dropped or len(read.panel.columns) > 1:
        return []
    return [f"{dropped:,} rows with no {next(iter(read.panel.columns))} are dropped. keep_blank=true keeps them."]
