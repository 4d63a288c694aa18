"""Dates, however they are written."""

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError

LAST_SHORT_YEAR = 2029  # as in Excel, 29 is 2029 and 30 is 1930
DAY_ZERO = {"excel": "1899-12-30", "stata": "1960-01-01", "sas": "1960-01-01", "r": "1970-01-01"}
"""The `date_format` for dates that are saved as counts of days."""

_DAYS = ["%d%b", "%d-%b-", "%d %b ", "%b %d, ", "%B %d, ", "%d %B ", "%d.%m.", "%m/%d/", "%d/%m/", "%m-%d-", "%d-%m-"]
_MONTHS = ["%m/", "%m-", "%b ", "%B ", "%b-", "%b"]
_FORMATS = [
    *("%Y%m%d", "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%Y/%m", "%Y %b", "%Y-%b"),
    *(f"{start}%Y" for start in (*_DAYS, *_MONTHS)),
    *(f"{start}%y" for start in (*_DAYS, "%b-")),
]


def readings(column: pd.Series, date_format: str | None, notes: list[str]) -> list[pd.Series]:
    """The column as dates, once for each format that fits all of them."""
    if column.dtype.kind == "M":
        return [column]
    if date_format is not None and date_format.lower() in DAY_ZERO:
        days = pd.to_numeric(column, errors="coerce").where(lambda days: days.abs() < 80_000)
        _require_dates(column, column.notna() & days.isna())
        return [pd.to_datetime(days, unit="D", origin=DAY_ZERO[date_format.lower()])]
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    codes, distinct = column.factorize()
    texts = pd.Series(distinct, name=column.name).astype("string")
    if date_format is None:
        texts = texts.str.replace(r"[T :]\d\d?:\d\d.*$", "", regex=True)
    elif date_format.count("%") * 2 == len(date_format) and texts.str.isdigit().all():
        texts = texts.str.zfill(len(date_format) + 2 * date_format.count("%Y"))  # a number loses its leading zeros
    try:
        tried = {form: pd.to_datetime(texts, format=form, errors="coerce") for form in _candidates(texts, date_format)}
    except ValueError as error:
        raise MomentmapError(f"Cannot use date_format '{date_format}': {error}. Write it like '%m/%d/%Y'.") from None
    tried = {form: dates.where(dates.dt.year > 999) for form, dates in tried.items()}
    _require_dates(texts, min(tried.values(), key=lambda dates: dates.isna().sum()).isna())
    fitting = [
        _in_their_century(dates, notes) if "%y" in form else dates
        for form, dates in tried.items()
        if dates.notna().all()
    ]
    return [dates.reindex(codes).set_axis(column.index) for dates in fitting]


def full_years(short: pd.Series, notes: list[str]) -> pd.Series:
    """Two-digit years by Excel's rule, unless that would cut a run of years such as 26 to 99 in two."""
    years = LAST_SHORT_YEAR - (LAST_SHORT_YEAR - short) % 100
    distinct = np.unique(years.dropna())
    if len(distinct) == 100:
        raise MomentmapError(f"The two-digit years in '{short.name}' fill a century. Write them with four digits.")
    gaps, across = np.diff(distinct), distinct[0] + 100 - distinct[-1]
    if across <= 5 and gaps.max() > across:
        years = years.where(years <= distinct[gaps.argmax()], years - 100)
    note = (
        f"The two-digit years in {short.name} are read as {years.min():.0f} to {years.max():.0f}. If the century is "
        "wrong, write four digits."
    )
    notes += [] if note in notes else [note]
    return years


def _in_their_century(dates: pd.Series, notes: list[str]) -> pd.Series:
    years = full_years(dates.dt.year % 100, notes)
    return pd.to_datetime({"year": years, "month": dates.dt.month, "day": dates.dt.day}).rename(dates.name)


def _candidates(texts: pd.Series, date_format: str | None) -> list[str]:
    if date_format is not None:
        return [date_format]
    if texts.str.fullmatch(r"\d{6}").all():
        return ["%Y%m"]
    return _FORMATS[1:] if texts.str.fullmatch(r"\d{1,7}").any() else _FORMATS


def _require_dates(column: pd.Series, misfits: pd.Series) -> None:
    if not misfits.any():
        return
    misfit = str(column[misfits].iloc[0])
    if misfits.all() and misfit.lstrip("-").isdigit() and len(misfit) < 6:
        remedy = "If it counts days, set date_format to excel, stata, sas or r, whichever saved it."
    else:
        remedy = "Fix it, or set date_format, such as '%m/%d/%Y'."
    raise MomentmapError(
        f"The column '{column.name}' holds '{misfit}', which is not a date in the format of the others. {remedy}"
    )
