"""A second file with a row for each unit, joined to a panel."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from momentmap.core.arrays import Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.data.table import Table, short_name


@dataclass(frozen=True)
class Lookup:
    """`rows` is the lookup's row for each of the panel's, or -1. `names` are the columns that the panel lacks."""

    table: Table
    rows: Indices
    names: list[str]

    @classmethod
    def of(cls, table: Table, units: pd.Series, panel: Table) -> Self:
        key = short_name(str(units.name))
        keys = table.identifiers(key).dropna()
        if keys.duplicated().any():
            repeated = keys[keys.duplicated()].iloc[0]
            raise MomentmapError(f"{table.path} has several rows for {repeated}. Keep one row for each unit.")
        if keys.dtype.kind != units.dtype.kind:  # only one of the files has identifiers that are not whole numbers
            keys, units = table.texts(key).dropna(), panel.texts(str(units.name))
        rows = pd.Series(keys.index, keys).reindex(units).fillna(-1).to_numpy(dtype=int)
        if (rows < 0).all():
            raise MomentmapError(f"No '{key}' in {table.path} matches one in the panel. Spell them the same way.")
        if len(absent := units[rows < 0].dropna().unique()):
            table.notes.append(f"{table.path} has no row for {len(absent):,} of the units: {listed(absent, 5)}.")
        if shared := [name for name in table.names if name in panel and name != table.heading(key)]:
            table.notes.append(f"Both files have {listed(shared)}. The panel's own is used, not that of {table.path}.")
        return cls(table, rows, [name for name in table.names if name not in panel and name != table.heading(key)])

    @property
    def notes(self) -> list[str]:
        return self.table.notes

    def joined(self, column: pd.Series) -> pd.Series:
        """A column of the lookup, with a value for each of the panel's rows."""
        if column.dtype.kind == "b":
            column = column.astype(float)
        return column.reindex(self.rows).reset_index(drop=True)
