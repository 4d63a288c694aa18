"""Net leverage in Compustat, with debt and assets defined in several ways: Table 4 of Catherine, Chaney, Huang, Sraer
and Thesmar (2020), less its two rows that need a measure of intangible capital from outside Compustat."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.data.compustat import COLUMNS, read_compustat
from momentmap.data.opening import TableOptions
from momentmap.data.screening import Columns, ScreenedPanel
from momentmap.moments import Mean, Recipe
from momentmap.moments.config import winsorising_from
from momentmap.moments.winsorising import Winsorising

DEPRECIATION = 0.06  # of the perpetual inventory
INVENTORY_START = 1981
LEASE_DISCOUNT = 1.1

_DEBT = "dltt + dlc - che"
# Rent over the rental cost of owned assets. Dividing by a condition leaves a ratio outside [0, 1] missing.
_RENT = "(fill(lag(mrc1), 0) / (dp + 0.1 * at))"
_LEASE = f"at * {_RENT} / (0 <= {_RENT} <= 1)"
_COMMITMENTS = " + ".join(
    f"(fill(mrc{year}, 0) + fill(mrcta, 0) / 5) / {LEASE_DISCOUNT}**{year}" for year in range(1, 6)
)

DEFINITIONS = {  # debt, and assets
    "standard": (_DEBT, "at"),
    "leased_capital": (f"{_DEBT} + {_LEASE}", f"at + {_LEASE}"),
    "lease_commitments": (f"{_DEBT} + {_COMMITMENTS}", "at"),
    "payables": (f"{_DEBT} + ap", "at"),
    "real_depreciation": (_DEBT, "at - ppent"),  # to which the perpetual inventory is added
}


def read_leverage(
    path: str | Path,
    *,
    definitions: Sequence[str] | None = None,
    first_year: int | None = 1993,
    last_year: int | None = 2006,
    drop_financial_and_regulated: bool = True,
    min_assets: float | None = None,
    max_growth: float | None = None,
    min_years: int | None = 1,
    columns: Columns | None = None,
    screens: Mapping[str, str] | None = None,
    date_format: str | None = None,
    **options: Unpack[TableOptions],
) -> ScreenedPanel:
    """A panel with `debt_NAME` and `assets_NAME` for each definition. The other arguments are `read_compustat`'s."""
    names = _chosen(definitions)
    none: dict[str, Any] = dict.fromkeys(COLUMNS)
    mapping = none | dict(columns or {})
    for name in names:
        mapping[f"debt_{name}"], mapping[f"assets_{name}"] = DEFINITIONS[name]
    read = partial(
        read_compustat,
        path,
        drop_financial_and_regulated=drop_financial_and_regulated,
        date_format=date_format,
        **options,
    )
    sample: dict[str, Any] = {
        "first_year": first_year,
        "last_year": last_year,
        "min_assets": min_assets,
        "max_growth": max_growth,
        "min_years": min_years,
        "screens": screens,
    }
    try:
        data = read(columns=mapping, **sample)
        if "real_depreciation" not in names:
            return data
        # The inventory starts before the sample does, and runs through the years that a screen drops.
        items = none | {"stock": "ppent", "added": "fill(capx, 0) - fill(sppe, 0)"}
        unscreened: dict[str, Any] = dict.fromkeys(sample)
        whole = read(columns=items, **unscreened).panel
    except MomentmapError as error:
        if "has no column" not in str(error):
            raise
        raise MomentmapError(f"{error} Or list in `definitions` only those that the file has the items for.") from None
    panel, years = data.panel, pd.MultiIndex.from_arrays([whole.unit, whole.time])
    inventory = _inventory(pd.DataFrame({name: whole[name] for name in ("stock", "added")}, years))
    assets = panel["assets_real_depreciation"] + inventory.reindex(pd.MultiIndex.from_arrays([panel.unit, panel.time]))
    return replace(data, panel=replace(panel, columns={**panel.columns, "assets_real_depreciation": assets.to_numpy()}))


def leverage_recipe(
    *, definitions: Sequence[str] | None = None, winsorise: Winsorising | Mapping[str, float] | None = None
) -> Recipe:
    """`mean_leverage` by the standard definition, and `mean_leverage_NAME` by each other one."""
    means = {
        f"mean_leverage_{name}".removesuffix("_standard"): Mean(f"debt_{name} / assets_{name}")
        for name in _chosen(definitions)
    }
    return Recipe(means, winsorising_from(winsorise))


def _chosen(definitions: Sequence[str] | None) -> list[str]:
    known, wanted = list(DEFINITIONS), [definitions] if isinstance(definitions, str) else definitions
    return [known[place] for place in locate(wanted or known, known, "definition", "the leverage recipes")]


def _inventory(rows: pd.DataFrame) -> pd.Series:
    """Capital by firm and year. It starts from the book value, as it does again after a year with no report."""
    stocks, added = (rows[name].unstack() for name in ("stock", "added"))
    for year in stocks.columns:
        if year > INVENTORY_START and year - 1 in stocks:
            carried = (1 - DEPRECIATION) * stocks[year - 1] + added[year]
            stocks[year] = np.where(carried.isna(), stocks[year], carried)
    return stocks.stack()
