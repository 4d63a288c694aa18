"""Dates into whole periods."""

from collections.abc import Callable

import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate

_PERIODS: dict[str, Callable[[pd.Series, pd.Series], pd.Series]] = {
    "year": lambda year, _: year,
    "fiscal_year": lambda year, month: year - (month <= 5),  # Compustat's rule, for the date on which the year ends
    "quarter": lambda year, month: 4 * year + (month - 1) // 3,
    "month": lambda year, month: 12 * year + month - 1,
}
_FORMATS = [
    "%Y%m%d", "%Y-%m-%d", "%Y/%m/%d", "%Y-%m", "%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y", "%B %d, %Y", "%d %B %Y",
    "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%m-%d-%Y", "%d-%m-%Y", "%m/%d/%y", "%d/%m/%y", "%d-%b-%y",
]  # fmt: skip


def periods_of(column: pd.Series, period: str, date_format: str | None) -> pd.Series:
    """The period in which each date falls, NaN for a missing date. `period` is a key of `_PERIODS`."""
    count = list(_PERIODS.values())[locate([period], list(_PERIODS), "period", "the options")[0]]
    first, *others = (count(dates.dt.year, dates.dt.month) for dates in readings(column, date_format))
    for other in others:
        if not other.equals(first):
            raise MomentmapError(
                f"In the column '{column.name}', '{column[(other != first) & first.notna()].iloc[0]}' may have the day "
                "or the month first. Set date_format, such as '%m/%d/%Y'."
            )
    return first


def readings(column: pd.Series, date_format: str | None) -> list[pd.Series]:
    """The column as dates, once for each format that fits all of them."""
    if column.dtype.kind == "M":
        return [column]
    if column.dtype.kind == "f" and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    texts = column.astype("string")
    if date_format is None:
        texts = texts.str.replace(r"[T ]\d\d?:\d\d.*$", "", regex=True)
    distinct = pd.Series(texts.dropna().unique())
    try:
        tried = [pd.to_datetime(distinct, format=form, errors="coerce") for form in _candidates(distinct, date_format)]
    except ValueError as error:
        raise MomentmapError(f"Cannot use date_format '{date_format}': {error}. Write it like '%m/%d/%Y'.") from None
    fitting = [dates for dates in tried if dates.notna().all()]
    if not fitting:
        misfit = distinct[min(tried, key=lambda dates: dates.isna().sum()).isna()].iloc[0]
        raise MomentmapError(
            f"The column '{column.name}' holds '{misfit}', which is not a date in the format of the others. Mend it, "
            "or set date_format, such as '%m/%d/%Y'."
        )
    return [pd.to_datetime(texts.map(dates.set_axis(distinct))) for dates in fitting]


def _candidates(texts: pd.Series, date_format: str | None) -> list[str]:
    if date_format is not None:
        return [date_format]
    return ["%Y%m"] if texts.str.fullmatch(r"\d{6}").all() else _FORMATS
