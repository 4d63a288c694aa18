"""The columns of a panel's file, with those of a lookup: a second file that has a row for each unit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import pandas as pd

from momentmap.core.arrays import Indices
from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed, locate
from momentmap.data.table import Table, short_name


@dataclass(frozen=True)
class Joined:
    """`rows` is the lookup's row for each of the panel's, or -1."""

    table: Table
    lookup: Table | None = None
    rows: Indices | None = None

    @classmethod
    def on(cls, units: pd.Series, table: Table, lookup: Table) -> Self:
        key = lookup.heading(short_name(str(units.name)))
        keys = lookup.identifiers(key).dropna()
        if keys.duplicated().any():
            repeated = keys[keys.duplicated()].iloc[0]
            raise MomentmapError(f"{lookup.path} has several rows for {repeated}. Keep one row for each unit.")
        if keys.dtype.kind != units.dtype.kind:  # only one of the files has identifiers that are not whole numbers
            keys, units = lookup.texts(key).dropna(), table.texts(str(units.name))
        rows = pd.Series(keys.index, keys).reindex(units).fillna(-1).to_numpy(dtype=int)
        if (rows < 0).all():
            raise MomentmapError(f"No '{key}' in {lookup.path} matches one in the panel. Spell them the same way.")
        if len(absent := units[rows < 0].dropna().unique()):
            lookup.notes.append(f"{lookup.path} has no row for {len(absent):,} of the units: {listed(absent, 5)}.")
        if shared := [name for name in lookup.names if name in table and name != key]:
            lookup.notes.append(f"Both files have {listed(shared)}. That of {lookup.path} is not used.")
        return cls(table, lookup, rows)

    def __contains__(self, name: str) -> bool:
        return name in self.table or (self.lookup is not None and name in self.lookup)

    @property
    def names(self) -> list[str]:
        added = [] if self.lookup is None else self.lookup.names
        return [*self.table.names, *(name for name in added if short_name(name) not in self.table)]

    @property
    def notes(self) -> list[str]:
        return [*self.table.notes, *(() if self.lookup is None else self.lookup.notes)]

    def column(self, name: str, read: Callable[[Table, str], pd.Series] = Table.__getitem__) -> pd.Series:
        """A column of either file, with a value for each of the panel's rows."""
        if name not in self:
            locate([name], self.names, "column", str(self.table.path))
        if self.lookup is None or name in self.table:
            return read(self.table, name)
        column = read(self.lookup, name)
        return (column.astype(float) if column.dtype.kind == "b" else column).reindex(self.rows).reset_index(drop=True)
