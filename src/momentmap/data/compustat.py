"""An export of Compustat's annual fundamentals from WRDS, with the paper's ratios and screens."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.arrays import Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed
from momentmap.data.dates import readings
from momentmap.data.oddities import named_rows
from momentmap.data.opening import TableOptions, open_table
from momentmap.data.periods import periods_of
from momentmap.data.prices import LAST_YEAR, price_level
from momentmap.data.screening import Columns, ScreenedPanel, Screening, columns_read, require_named, understood
from momentmap.data.table import Table
from momentmap.data.wrds import LABELS
from momentmap.moments import Panel
from momentmap.moments.panel import IDENTIFIERS

COLUMNS: Columns = {
    "investment": "capx / lag(at)",
    "profit": "oibdp / lag(at)",
    "issuance": "(sstk - prstkc) / lag(at)",
    "leverage": "(dlc + dltt - che) / at",
    "sales": "sale",
    "q": "(at - ceq + prcc_f * csho) / at",
    "dividend": "dv / lag(at)",
    "industry": {
        "mining": "1000 <= sic < 1500",
        "manufacturing": "2000 <= sic < 4000",
        "transportation": "4000 <= sic < 4900",
        "retail trade": "5200 <= sic < 6000",
        "services": "7000 <= sic < 9000",
    },
}
STANDARD_FORMAT = {"indfmt": "INDL", "datafmt": "STD", "consol": "C", "popsrc": "D", "curcd": "USD"}
SYNTHETIC_NAME = "SYNTHETIC FIRM"
_STAND_INS = {"sic": ("sich",), "dv": ("dvt", "dvc")}
_KEYS = ["gvkey", "fyear"]


def read_compustat(
    path: str | Path,
    *,
    first_year: int | None = 1970,
    last_year: int | None = 2019,
    drop_financial_and_regulated: bool = True,
    min_assets: float | None = 10.0,
    max_growth: float | None = 2.0,
    min_years: int | None = 2,
    columns: Columns | None = None,
    screens: Mapping[str, str] | None = None,
    date_format: str | None = None,
    **options: Unpack[TableOptions],
) -> ScreenedPanel:
    """The panel that `corporate_recipe` measures, with the label `industry`. None turns a screen off.

    Args:
        path: The export, in any format of `read_table`, which also takes `options`.
        first_year: The first fiscal year kept.
        last_year: The last fiscal year kept.
        drop_financial_and_regulated: Whether to drop SIC codes 6000-6999 and 4900-4999.
        min_assets: The least total assets, in millions of 1982 dollars.
        max_growth: The most by which sales or assets may grow in a year; 2 is 200%.
        min_years: The fewest rows that a firm must have left.
        columns: Formulas of Compustat's items, which add to the default columns or replace them.
        screens: More named conditions that a row must meet.
        date_format: The format of `datadate`, if the dates leave it open.
    """
    require_named(columns=columns, screens=screens)
    own = {name: entry for name, entry in (columns or {}).items() if entry is not None}
    replaced = {canonical(name) for name in columns or {}}
    defaults = {name: entry for name, entry in COLUMNS.items() if name not in replaced}
    required = [name for entry in (*own.values(), *(screens or {}).values()) for name in columns_read(entry)]
    items = {"at", "sale", "sic", *required, *(name for entry in defaults.values() for name in columns_read(entry))}
    items -= set(IDENTIFIERS)
    stand_ins = [name for item in items for name in _STAND_INS.get(item, ())]
    only = [*items, *stand_ins, *_KEYS, *STANDARD_FORMAT, "datadate", "conm"]
    table = open_table(path, options, only=only, labels=LABELS)
    _require_items(table, required)

    may_be_text = set(required) - {"at", "sale", "sic"}  # the screens below read these as numbers
    firms = _firms(table)
    screening = Screening(firms, table.skipped)
    frame = pd.DataFrame(
        {name: table[name] for name in (*STANDARD_FORMAT, "datadate") if name in table}
        | {item: table[item] if item in may_be_text else table.numbers(item) for item in items if item in table}
        | _stand_ins(table, items, screening)
        | {"gvkey": firms, "fyear": _fiscal_years(table, firms, date_format)}
    )
    if "conm" in table and table.texts("conm").str.startswith(SYNTHETIC_NAME).any():
        screening.notes.append("This export is synthetic: it was simulated from a model and describes no real firm.")
    frame = _firm_years(frame, screening, date_format, path)
    if "sic" in frame:
        frame = frame.assign(sic=_industry_codes(frame, table, screening))
    frame = frame[[*sorted(items & set(frame.columns))]].assign(unit=frame["gvkey"], time=frame["fyear"])
    source = Panel.from_frame(frame, unit="unit", time="time")

    conditions: dict[str, str | Mask] = {}
    if first_year is not None:
        conditions[f"fiscal year {first_year} or later"] = f"time >= {first_year}"
    if last_year is not None:
        conditions[f"fiscal year {last_year} or earlier"] = f"time <= {last_year}"
    if drop_financial_and_regulated and "sic" in source:
        conditions["not financial or regulated"] = "not fill(6000 <= sic < 7000 or 4900 <= sic < 5000, 0)"
    elif drop_financial_and_regulated:
        screening.notes.append("Financial and regulated firms are not screened out: the file has no sic.")
    if min_assets is not None:
        conditions[f"assets of {min_assets:g} million 1982 dollars"] = source["at"] >= min_assets * price_level(
            source.time
        )
        if min(source.time.max(), last_year or np.inf) > LAST_YEAR:
            screening.notes.append(f"The screen on size deflates years after {LAST_YEAR} by the prices of {LAST_YEAR}.")
    if max_growth is not None:
        for item, word in (("sale", "sales"), ("at", "assets")):
            if item in source:
                too_fast = f"{item} > {1 + max_growth} * lag({item})"
                conditions[f"{word} grow by at most {max_growth:.0%}"] = f"not fill({too_fast}, 0)"
    mapping = {**_computable(defaults, source, screening), **own}
    read = screening.finish(source, mapping, {**conditions, **(screens or {})}, min_years or 1)
    year, times = "fyear" if "fyear" in table else "datadate", read.panel.time
    period = f"{year}, by fiscal year, from {times.min()} to {times.max()}"
    opening = understood(f"{path}, read as {table.form}", "gvkey", period, read.panel)
    return replace(read, notes=(*table.notes, *read.notes), understood=opening)


def _require_items(table: Table, required: list[str]) -> None:
    year = "datadate" if "datadate" in table else "fyear"
    has_stand_in = [item for item, others in _STAND_INS.items() if any(name in table for name in others)]
    needed = [name for name in ("gvkey", year, "at", *required) if name not in (*IDENTIFIERS, *has_stand_in)]
    if absent := [name for name in needed if name not in table]:
        raise MomentmapError(
            f"{table.path} has no column {listed(dict.fromkeys(absent))}. Export it from Compustat's Fundamentals "
            "Annual, or read another kind of panel through a column mapping."
        )


def _firms(table: Table) -> pd.Series:
    """A gvkey is a number, whether or not a spreadsheet has dropped its leading zeros."""
    firms = table.identifiers("gvkey")
    is_number = firms.dtype.kind == "O" and firms.dropna().str.fullmatch(r"\d{1,6}").all()
    return firms.astype("Int64") if is_number else firms


def _fiscal_years(table: Table, firms: pd.Series, date_format: str | None) -> pd.Series:
    if "fyear" in table:
        return periods_of(table.numbers("fyear").rename("fyear"), firms, "fiscal_year", None, table.notes).counts
    return periods_of(table["datadate"], firms, "fiscal_year", date_format, table.notes).counts


def _stand_ins(table: Table, items: set[str], screening: Screening) -> dict[str, pd.Series]:
    columns = {}
    for item, others in _STAND_INS.items():
        other = next((name for name in others if name in table), None)
        if item in items and item not in table and other is not None:
            columns[item] = table.numbers(other)
            screening.notes.append(f"The file has no {item}, so {other} stands in for it.")
    return columns


def _industry_codes(frame: pd.DataFrame, table: Table, screening: Screening) -> pd.Series:
    """A blank takes the code of the firm's latest earlier year, or else its next: `sich` begins only in 1987."""
    given = frame["sic"]
    if given.notna().all():
        return given
    codes = given.fillna(table.numbers("sich")) if "sich" in table else given
    in_order = codes[frame["fyear"].sort_values().index]
    codes = in_order.groupby(frame["gvkey"]).ffill().groupby(frame["gvkey"]).bfill()[frame.index]
    if filled := codes.count() - given.count():
        screening.notes.append(f"The SIC code is blank in {filled:,} rows, and is filled from the firm's other codes.")
    if unknown := codes.isna().sum():
        screening.notes.append(f"{unknown:,} rows of firms with no SIC code in any year are kept, banks or not.")
    return codes


def _firm_years(frame: pd.DataFrame, screening: Screening, date_format: str | None, path: str | Path) -> pd.DataFrame:
    """One row for each firm and fiscal year, with positive assets."""
    for flag, standard in STANDARD_FORMAT.items():
        if flag in frame:
            is_standard = frame[flag].isna() | (frame[flag].astype(str).str.strip().str.upper() == standard)
            frame = screening.keep(f"{flag} is {standard}", frame, is_standard, "gvkey")
    frame = screening.keep("has gvkey and fiscal year", frame, frame[_KEYS].notna().all(axis=1), "gvkey")
    frame = screening.keep("has positive assets", frame, frame["at"] > 0, "gvkey")

    repeated = frame[frame.duplicated(_KEYS, keep=False)]
    if repeated.empty:
        return frame
    # A merge with CRSP repeats a row for each share class, and a change of year end gives a fiscal year two reports.
    rest = repeated.drop_duplicates()
    if "datadate" in frame:
        dates = readings(frame["datadate"], date_format, screening.notes)[0][rest.index]
        rest = rest[~(dates < dates.groupby([rest[key] for key in _KEYS]).transform("max"))]
    conflicts = rest[rest.duplicated(_KEYS)]
    if not conflicts.empty:
        raise MomentmapError(
            f"{path} has duplicate rows that disagree for {named_rows(conflicts['gvkey'], conflicts['fyear'])}. Export "
            f"the columns {listed(STANDARD_FORMAT)} and datadate too, or keep one row for each firm and year."
        )
    screening.notes.append(f"Kept the latest of duplicate rows for {named_rows(rest['gvkey'], rest['fyear'])}.")
    extra = frame.index.isin(repeated.index.difference(rest.index))
    return screening.keep("one row for each firm and year", frame, ~extra, "gvkey")


def _computable(columns: Columns, source: Panel, screening: Screening) -> Columns:
    absent = {name: [item for item in columns_read(entry) if item not in source] for name, entry in columns.items()}
    screening.notes += [f"No {name}: the file lacks {listed(items)}." for name, items in absent.items() if items]
    return {name: entry for name, entry in columns.items() if not absent[name]}
