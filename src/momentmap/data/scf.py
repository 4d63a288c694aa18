"""The summary extract of the Survey of Consumer Finances, and the moments of household wealth measured on it."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, locate
from momentmap.data.oddities import named_rows
from momentmap.data.opening import TableOptions, open_table
from momentmap.data.profiles import SPAN, AgeProfile
from momentmap.data.screening import ScreenedPanel, Screening, columns_read, require_named, understood
from momentmap.data.table import Table
from momentmap.moments import Mean, Panel, Quantile, Recipe
from momentmap.moments.panel import IDENTIFIERS
from momentmap.moments.statistics import Statistic
from momentmap.moments.weighted import group_averages

FIRST_WAVE = 1989
PROFILE_AGES = range(23, 83)
IMPLICATES = 5

_REQUIRED = ("yy1", "wgt", "age", "networth", "wageinc", "equity", "vehic")
_ITEMS = (*_REQUIRED, "y1", "fin", "bus", "year")
_MEASURED = ("age", "networth", "wageinc", "equity", "vehic", "fin")
_IN_1989 = {"yy1": "xx1", "y1": "x1"}


def scf_recipe() -> Recipe:
    """Seven moments of wealth and stockholding, and three age profiles of twenty groups, on the panel of `read_scf`."""
    statistics: dict[str, Statistic] = {
        "mean_wealth": Mean("wealth"),
        "participation": Mean("participation"),
        "mean_share": Mean("conditional_share"),
        "median_wealth": Quantile("wealth"),
        "median_share": Quantile("conditional_share"),
        "mean_financial_share": Mean("financial_share"),
        "median_financial_share": Quantile("financial_share"),
    }
    for name in ("wealth", "participation", "share"):
        for age in PROFILE_AGES[::SPAN]:
            statistics[f"{name}_{age}_{age + SPAN - 1}"] = AgeProfile(name, age, PROFILE_AGES[0], PROFILE_AGES[-1])
    return Recipe(statistics)


def read_scf(
    path: str | Path,
    *,
    business_owners: bool = True,
    cap_shares: bool = False,
    screens: Mapping[str, str] | None = None,
    items: Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> ScreenedPanel:
    """The panel that `scf_recipe` measures: a row for each implicate, with its weight, clustered by household.

    Args:
        path: A file in any format of `read_table`, which also takes `options`; or a folder with a file for each wave.
            A wave's year is in the column `year`, or else in the file's name.
        business_owners: Whether to keep households with equity in a business.
        cap_shares: Whether a share in stocks above one counts as one.
        screens: More named conditions that a row must meet, over the file's columns. `time` is the wave's year.
        items: For a file with renamed columns, the column behind each of the extract's names, as in {"wgt": "weight"}.
    """
    conditions = {"aged 22 to 99": "22 <= age <= 99", "positive net worth": "networth > 0"}
    conditions |= {} if business_owners else {"owns no business": "bus <= 0"}
    require_named(screens=screens)
    conditions |= screens or {}
    read = [name for text in conditions.values() for name in columns_read(text) if name not in (*IDENTIFIERS, "year")]
    places = locate(items or {}, _ITEMS, "item", "the option items")
    renamed = {_ITEMS[place]: canonical(name) for place, name in zip(places, (items or {}).values(), strict=True)}
    path = Path(path).expanduser()
    required = list(dict.fromkeys([*_REQUIRED, *read]))
    only = [renamed.get(item, item) for item in (*_ITEMS, *required)]
    tables = [open_table(file, options, only=only, labels=_IN_1989) for file in _files(path)]
    frame = _households(pd.concat([_wave(table, required, renamed) for table in tables], ignore_index=True), path)

    screening = Screening(frame["unit"], sum((Counter(table.skipped) for table in tables), Counter()))
    screening.notes += [note for table in tables for note in table.notes]
    for item in (*_REQUIRED, "year"):
        if frame[item].isna().any():
            frame = screening.keep(f"has {item}", frame, frame[item].notna(), "unit")
    screening.notes += _notes_on_files(path) + _notes_on_implicates(frame)
    frame = frame.assign(time=frame["year"], _weight=frame["wgt"])  # copies, so that a screen can read the originals
    source = Panel.from_frame(frame, unit="unit", time="time", weight="_weight", cluster="household")
    screened = screening.finish(source, {item: item for item in _MEASURED if item in source}, conditions, 1)
    panel, notes = _ratios(screened.panel, cap_shares)
    notes += [] if business_owners else ["Business owners are left out."]
    opening = understood(
        f"{path}, read as {listed(dict.fromkeys(table.form for table in tables))}",
        f"an implicate of one of {len(pd.unique(panel.cluster)):,} households",
        f"the waves of {listed(np.unique(panel.time))}" if panel.time.any() else "one wave",
        panel,
    )
    return ScreenedPanel(panel, screened.screens, (*screened.notes, *notes), opening)


def _files(path: Path) -> list[Path]:
    files = (
        sorted(file for file in path.iterdir() if file.is_file() and _year_in_name(file)) if path.is_dir() else [path]
    )
    if not files:
        raise MomentmapError(f"No file in {path} has a survey year in its name. Name them as in SCFP2019.csv.")
    return files


def _households(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The extract numbers households afresh in each wave, so `household` includes the year."""
    years = frame["year"].dropna().unique()
    if len(years) > 1 and len(strays := years[(years < FIRST_WAVE) | ((years - FIRST_WAVE) % SPAN != 0)]):
        raise MomentmapError(
            f"{path} has the year {listed(f'{year:g}' for year in strays)}. The survey ran every third year from "
            f"{FIRST_WAVE}; fix the years."
        )
    known = frame.dropna(subset=["year", "yy1"])
    households = known.groupby(["year", "yy1"])
    repeated = households.cumcount() >= IMPLICATES
    if "y1" in known:
        repeated |= known.duplicated(["year", "yy1", "y1"]) & known["y1"].notna()
    if repeated.any():
        raise MomentmapError(
            f"{path} has repeated rows for household {named_rows(known['yy1'][repeated], known['year'][repeated])}. "
            "Keep one copy of each wave, and give several waves in one file a column `year`."
        )
    household = households.ngroup()
    return frame.assign(household=household, unit=household * IMPLICATES + households.cumcount())


def _wave(table: Table, required: list[str], renamed: dict[str, str]) -> pd.DataFrame:
    wanted, file = {item: renamed.get(item, item) for item in (*_ITEMS, *required)}, table.path
    if absent := [wanted[item] for item in (*required, *renamed) if wanted[item] not in table]:
        raise MomentmapError(
            f"{file} has no column {listed(dict.fromkeys(absent))}. Give the Federal Reserve's summary extract, or "
            "name the file's own columns in the option `items`."
        )
    frame = pd.DataFrame({item: table.numbers(name) for item, name in wanted.items() if name in table})
    return frame if "year" in frame else frame.assign(year=_year_in_name(file))


def _year_in_name(file: Path) -> int:
    """Zero if there is none, which does no harm to a wave on its own."""
    years = [int(digits) for digits in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", file.name)]
    waves = [year for year in years if year >= FIRST_WAVE and (year - FIRST_WAVE) % SPAN == 0]
    return waves[0] if waves and not file.name.startswith(".") else 0


def _notes_on_files(path: Path) -> list[str]:
    files = sorted(path.glob("[!.]*")) if path.is_dir() else []
    skipped = [file.name for file in files if file.is_file() and not _year_in_name(file)]
    return [f"These files have no survey year in their name, and are not read: {listed(skipped)}."] if skipped else []


def _notes_on_implicates(frame: pd.DataFrame) -> list[str]:
    counts = frame["household"].value_counts()
    if (short := int((counts < IMPLICATES).sum())) == 0:
        return []
    return [f"{short:,} of {len(counts):,} households have fewer than the survey's five implicates."]


def _ratios(panel: Panel, cap_shares: bool) -> tuple[Panel, list[str]]:
    """Wealth over the wave's mean wage income, and shares in stocks. Also gives notes on them."""
    wage = group_averages(panel["wageinc"], panel.codes("time"), panel.weight)
    if not (wage > 0).all():
        raise MomentmapError(
            f"Mean wage income is not positive in the wave of {panel.time[wage.argmin()]}, so it cannot scale wealth. "
            "Check the column wageinc, and the screens."
        )
    holds = panel["equity"] > 0

    def share_of(total: Array) -> Array:
        share = np.divide(panel["equity"], total, out=np.full(len(panel), np.nan), where=holds & (total > 0))
        return np.minimum(share, 1) if cap_shares else share

    conditional = share_of(panel["networth"] - panel["vehic"])
    columns = {
        "age": panel["age"],
        "wealth": panel["networth"] / wage,
        "participation": holds * 1.0,
        "conditional_share": conditional,
        "share": np.where(holds, conditional, 0.0),
        **({"financial_share": share_of(panel["fin"])} if "fin" in panel else {}),
    }
    notes = []
    if undefined := int((holds & np.isnan(conditional)).sum()):
        notes.append(
            f"{undefined:,} of {holds.sum():,} rows with stocks have no share: their net worth is no more than their "
            "vehicles."
        )
    if above := int((conditional > 1).sum()):
        notes.append(
            f"The share in stocks is above one in {above:,} rows, and reaches {np.nanmax(conditional):.3g}. "
            "cap_shares caps it."
        )
    notes += ["Shares in stocks are capped at one."] if cap_shares else []
    if np.ptp(panel.time) == 0:
        notes.append("With one wave, the age profiles are plain means, which include any effect of cohort.")
    return replace(panel, columns=columns), notes
