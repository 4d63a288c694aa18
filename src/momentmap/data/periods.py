"""A time column into whole periods that rise by one, so that a lag is always the period before."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.data.dates import full_years, readings

Period = Literal["year", "fiscal_year", "half", "quarter", "month", "week", "date", "count"]

YEARS = (1800, 2200)  # a number in this range may be a year
_MONTHS_IN = {"year": 12, "fiscal_year": 12, "half": 6, "quarter": 3, "month": 1}
_LETTERS = {"h": "half", "s": "half", "q": "quarter", "m": "month", "w": "week"}
_LETTERED = (
    r"^(?:fy ?)?(?P<year>\d{4}|\d\d)[ ._:/-]*(?P<letter>[hsqmw])(?P<part>\d\d?)$",
    r"^(?P<letter>[hsqmw])(?P<part>\d\d?)[ ._:/-]+(?:fy ?)?(?P<year>\d{4})$",
    r"^(?P<part>\d)(?P<letter>[hq])[ ._:/-]*(?P<year>\d{4}|\d\d)$",
)


@dataclass(frozen=True)
class Periods:
    """The period of each row, NaN where it is missing.

    Attributes:
        counts: Whole numbers. For parts of a year, the year times their number, plus the part from zero.
        period: What one step is.
        years: The calendar year, if the column tells it.
    """

    counts: pd.Series
    period: str
    years: pd.Series | None = None


def periods_of(
    column: pd.Series, units: pd.Series, period: str | None, date_format: str | None, notes: list[str]
) -> Periods:
    """Without `period`, the frequency is the one at which units are observed."""
    if period is not None:
        period = get_args(Period)[locate([period], get_args(Period), "period", "the options")[0]]
    is_numeric = column.dtype.kind in "fiu"
    if period == "count" or column.isna().all():
        return Periods(_whole(column), "count")
    if date_format is None and column.dtype.kind != "M":
        if parts := _in_digits(column, period) if is_numeric else _in_letters(column, period, notes):
            return _of_parts(*parts, units, period)
        is_undated = is_numeric and not YEARS[0] <= column.median() // 10_000 <= YEARS[1]
        if is_undated and (period is None or column.max() < YEARS[1] or _median_step(column, units) == 1):
            return _of_numbers(_whole(column), period, notes)
    try:
        possible = readings(column, date_format, notes)
    except MomentmapError as error:
        advice = " Or, if the numbers rise by one each period, set `period` to count." * is_numeric
        raise MomentmapError(f"{error}{advice}") from None
    first, *others = (_of_dates(dates, units, period, notes) for dates in possible)
    for other in others:
        if not other.counts.equals(first.counts):
            doubtful = column[(other.counts != first.counts) & column.notna()].iloc[0]
            raise MomentmapError(
                f"In the column '{column.name}', '{doubtful}' may have the day or the month first. Set date_format, "
                "such as '%m/%d/%Y'."
            )
    return first


def _in_digits(column: pd.Series, period: str | None) -> tuple[pd.Series, pd.Series, str] | None:
    """The years, parts and kind of part in numbers such as 200112, 20044 or 2004.75."""
    values = np.unique(column.dropna())

    def spell_years(scale: int) -> bool:
        return bool(((values // scale >= YEARS[0]) & (values // scale <= YEARS[1])).all())

    if (values % 1).any():
        if spell_years(1) and not (values * 4 % 1).any() and (values * 2 % 1).any():
            return column // 1, column % 1 * 4 + 1, "quarter"
        return None
    if spell_years(10) and set(values % 10) <= {1, 2, 3, 4} and (period == "quarter" or np.ptp(values % 10) == 3):
        return column // 10, column % 10, "quarter"
    is_part = (values % 100 >= 1) & (values % 100 <= 53)
    if not YEARS[0] <= column.median() // 100 <= YEARS[1] or is_part.mean() < 0.75:
        return None
    parts = set(values % 100)
    may_be_quarters = len(parts) > 1 and parts <= {1, 2, 3, 4} and parts != {1, 4}
    if may_be_quarters and period is None and np.ptp(values // 100):
        raise MomentmapError(
            f"In the column '{column.name}', {values[-1]:.0f} may be a quarter or a month. Set `period` to one of them."
        )
    kind = "quarter" if may_be_quarters and period == "quarter" else "month"
    fits = is_part & (values // 100 >= YEARS[0]) & (values // 100 <= YEARS[1])
    if len(misfits := values[~fits | ((values % 100 > 12) & (period != "week"))]):
        raise MomentmapError(
            f"The column '{column.name}' holds {misfits[0]:.0f}, which is no year and month. Fix "
            "it, or set `period` to week, or to count if the numbers rise by one each period."
        )
    return column // 100, column % 100, "week" if period == "week" else kind


def _in_letters(column: pd.Series, period: str | None, notes: list[str]) -> tuple[pd.Series, pd.Series, str] | None:
    """The same in text such as 2004Q1, 2004m1, 2004:1, Q1 2004 or FY2004."""
    codes, distinct = column.factorize()
    texts = pd.Series(distinct).astype(str).str.casefold()
    if texts.str.fullmatch(r"fy ?\d{4}").all():
        return column.str[-4:].astype(float), pd.Series(1.0, column.index), "year"
    if texts.str.fullmatch(r"\d{4}[:-](0?[1-9]|1[0-2])").all():
        digits = texts.str[:4].astype(float) * 100 + texts.str[5:].astype(float)
        return _in_digits(digits.reindex(codes).set_axis(column.index).rename(column.name), period)
    for pattern in _LETTERED:
        found = texts.str.extract(pattern)
        if found["letter"].notna().all() and found["letter"].nunique() == 1:
            rows = found[["year", "part"]].astype(float).reindex(codes).set_axis(column.index)
            years = rows["year"].rename(column.name)
            return (
                full_years(years, notes) if years.max() < 100 else years,
                rows["part"],
                _LETTERS[found["letter"].iloc[0]],
            )
    return None


def _of_parts(years: pd.Series, parts: pd.Series, kind: str, units: pd.Series, period: str | None) -> Periods:
    most = 53 if kind == "week" else 12 // _MONTHS_IN[kind]
    if not 1 <= parts.min() <= parts.max() <= most:
        misfit = parts.max() if parts.max() > most else parts.min()
        raise MomentmapError(f"The column '{years.name}' has a {kind} {misfit:.0f}. Fix it.")
    if kind == "week" and period in (None, "week"):
        long_years = np.unique(years[parts == 53])
        return Periods(52 * years + np.searchsorted(long_years, years) + parts - 1, "week", years)
    if kind == "week" or (period is not None and _MONTHS_IN.get(period, 0) < _MONTHS_IN[kind]):
        raise MomentmapError(f"The column '{years.name}' counts {kind}s, not {period}s. Leave `period` out.")
    months = 12 * years + parts * _MONTHS_IN[kind] - 1
    return _of_months(months, period or _frequency(months, units, kind, str(years.name)))


def _of_dates(dates: pd.Series, units: pd.Series, period: str | None, notes: list[str]) -> Periods:
    years, days = dates.dt.year.astype(float), (dates.dt.tz_localize(None) - pd.Timestamp(1970, 1, 5)).dt.days
    if period is None and _median_step(days, units) < 28:
        period = "week" if days.dropna().mod(7).nunique() == 1 else "date"
    if period == "week":
        return Periods(days // 7, period, years)
    if period == "date":
        return Periods(days.rank(method="dense"), period, years)
    months = 12 * years + dates.dt.month - 1
    if period is None:
        period = _frequency(months, units, None, str(dates.name))
        if period == "year" and (dates.dt.month <= 5).any() and not dates.dropna().dt.is_year_start.all():
            note = f"{dates.name} is read by calendar year. period=fiscal_year puts dates up to May in the year before."
            notes += [] if note in notes else [note]
    return _of_months(months, period)


def _of_months(months: pd.Series, period: str) -> Periods:
    """From months since the year 0. By Compustat's rule, a fiscal year that ends by May is the year before."""
    counts = (months - 5 * (period == "fiscal_year")) // _MONTHS_IN[period]
    return Periods(counts, period, counts if _MONTHS_IN[period] == 12 else months // 12)


def _frequency(months: pd.Series, units: pd.Series, written: str | None, name: str) -> str:
    """The longest period that divides every step of every unit, if that is also their usual step."""
    steps = _steps(months, units)
    if not len(steps):
        return written or "year"
    period = next(period for period, length in _MONTHS_IN.items() if not (steps % length).any())
    if np.median(steps) >= 2 * _MONTHS_IN[period] and period not in ("year", written):
        raise MomentmapError(
            f"The dates in the column '{name}' are mostly {np.median(steps):g} months apart, but not all. Set `period` "
            "to year, fiscal_year, quarter or month."
        )
    return period


def _of_numbers(counts: pd.Series, period: str | None, notes: list[str]) -> Periods:
    """Years, or periods that the file has numbered itself."""
    values = np.unique(counts.dropna())
    is_short = values[0] >= 0 and values[-1] < 100
    wraps = is_short and len(values) > 1 and values[0] + 100 - values[-1] <= 5 and np.diff(values).max() > 20
    if (period is None and wraps) or (is_short and period in ("year", "fiscal_year")):
        counts = full_years(counts, notes)
    elif values[-1] < 10_000 and len(set(values // 100)) > 1 and set(values % 100) == set(range(1, 13)):
        raise MomentmapError(
            f"In the column '{counts.name}', {values[-1]:.0f} looks like a year and a month. Set date_format to "
            "'%y%m', or `period` to count."
        )
    elif YEARS[0] < values[-1] < YEARS[1] and values[0] < 100 and not (np.diff(values) < 1_000).all():
        raise MomentmapError(
            f"The column '{counts.name}' has years of two digits and of four, such as {values[0]:.0f} and "
            f"{values[-1]:.0f}. Write all with four, or name a code for no year in the option `missing`."
        )
    if counts.min() <= 100 or not YEARS[0] <= counts.median() <= YEARS[1]:
        return Periods(counts, period or "count")
    if period not in (None, "year", "fiscal_year"):
        raise MomentmapError(f"The column '{counts.name}' holds years, not {period}s. Leave `period` out.")
    return Periods(counts, period or "year", counts)


def _whole(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if len(misfits := column[column.notna() & ~(numbers % 1 == 0)]):
        raise MomentmapError(
            f"The time column '{column.name}' holds {misfits.iloc[0]}. Count periods in whole numbers, or write them "
            "like 2004Q1 or 2004m1."
        )
    return numbers


def _steps(times: pd.Series, units: pd.Series) -> np.ndarray:
    """The distances between each unit's successive times."""
    codes, values = units.factorize()[0][times.notna()], times.dropna().to_numpy(dtype=float)
    order = np.lexsort((values, codes))
    steps = np.diff(values[order])[np.diff(codes[order]) == 0]
    return steps[steps > 0]


def _median_step(times: pd.Series, units: pd.Series) -> float:
    steps = _steps(times, units)
    return float(np.median(steps)) if len(steps) else np.inf
