"""From a file's rows to a panel, with an account of every row that is dropped on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, require_distinct
from momentmap.core.results import Result, text_table
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.panel import IDENTIFIERS
from momentmap.moments.variables import Variables

Columns = Mapping[str, str | Mapping[str, str]]
"""For each column of a panel: its formula, or a condition for each of its labels."""

MOSTLY = 0.95  # the share of negative values that suggests a sign convention


@dataclass(frozen=True, repr=False, eq=False)
class ScreenedPanel(Result):
    """A panel read from a file.

    Attributes:
        panel: The rows that passed every screen.
        screens: A row for each screen, in order: `screen`, `rows_dropped`, `rows_left` and `units_left`.
        notes: What was odd about the file.
    """

    panel: Panel
    screens: pd.DataFrame
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return self.screens.copy()

    def summary(self) -> str:
        return "\n".join([self.panel.summary(), text_table(self.screens), *(f"Note: {note}" for note in self.notes)])


class Screening:
    """The account of one file, as its rows are screened."""

    def __init__(self, units: pd.Series) -> None:
        self.notes: list[str] = []
        self._steps = [("in the file", 0, len(units), units.nunique())]

    def keep(self, screen: str, frame: pd.DataFrame, passes: ArrayLike, unit: str) -> pd.DataFrame:
        """The rows of `frame` that pass a screen."""
        frame = frame[np.asarray(passes)]
        self._record(screen, frame[unit].to_numpy())
        return frame

    def finish(
        self, source: Panel, columns: Columns, screens: Mapping[str, str | Mask], min_periods: int
    ) -> ScreenedPanel:
        """Compute `columns` from all of `source`, so that a lag can reach a row that is dropped; then screen."""
        variables = Variables(source)
        panel = _mapped(variables, columns)
        self.notes += variables.notes
        kept = np.ones(len(source), dtype=bool)
        for screen, condition in screens.items():
            kept &= _holds(variables[parse(condition)]) if isinstance(condition, str) else condition
            self._record(screen, source.unit[kept])
        if panel.columns:
            kept &= ~np.logical_and.reduce([np.isnan(values) for values in panel.columns.values()])
            self._record("has some value", source.unit[kept])
        if min_periods > 1:
            units = source.codes("unit")
            kept &= np.bincount(units, kept)[units] >= min_periods
            self._record(f"unit has at least {min_periods} periods", source.unit[kept])
        panel = panel.where(kept)
        return ScreenedPanel(panel, self._table(), (*self.notes, *_oddities(panel)))

    def _record(self, screen: str, units: NDArray[Any]) -> None:
        self._steps.append(
            (screen, self._steps[-1][2] - len(units), len(units), len(pd.unique(units[pd.notna(units)])))
        )
        if len(units) == 0:
            raise MomentmapError(
                f"No row passes the screen '{screen}'. Loosen it, or check the columns it reads.\n"
                + text_table(self._table())
            )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self._steps, columns=["screen", "rows_dropped", "rows_left", "units_left"])


def require_named(**options: object) -> None:
    for option, given in options.items():
        if given is not None and not isinstance(given, Mapping):
            raise MomentmapError(f"{option} is {given!r}. Give each formula a name, as in {{NAME: FORMULA}}.")


def columns_read(entry: str | Mapping[str, str]) -> list[str]:
    """The columns of the file that an entry of `Columns` needs."""
    texts = entry.values() if isinstance(entry, Mapping) else [entry]
    return list(dict.fromkeys(name for text in texts for name in _formula(text).columns))


def named_rows(units: pd.Series, times: pd.Series) -> str:
    """Units with their periods, for a message."""
    pairs = (f"{unit} in {time}" for unit, time in zip(units.convert_dtypes(), times.convert_dtypes(), strict=True))
    return listed(dict.fromkeys(pairs), 8)


def _formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise MomentmapError(f"A column or screen is given as {text!r}. Give a formula as text, such as 'capx / at'.")
    return parse(text)


def _holds(condition: Array) -> Mask:
    return np.abs(condition) > 0


def _mapped(variables: Variables, columns: Columns) -> Panel:
    source = variables.panel
    require_distinct([*columns, *IDENTIFIERS], "column", "the mapping, where 'unit' and 'time' are taken")
    texts = {canonical(name): values for name, values in source.labels.items()}
    numbers, labels = {}, {}
    for name, entry in columns.items():
        if isinstance(entry, Mapping):
            conditions = [_holds(variables[_formula(condition)]) for condition in entry.values()]
            labels[name] = np.select(conditions, [str(label) for label in entry], "").astype(object)
        elif (formula := _formula(entry)).operation == "column" and formula.value in texts:
            labels[name] = texts[str(formula.value)]
        else:
            numbers[name] = variables[formula]
    return replace(source, columns=numbers, labels=labels)


def _oddities(panel: Panel) -> list[str]:
    notes = []
    gaps = {name: np.isnan(values).sum() for name, values in panel.columns.items()}
    if counts := [f"{name} {count:,}" for name, count in gaps.items() if count]:
        notes.append(f"Missing values among {len(panel):,} rows: {listed(counts)}. A moment uses the rows it can.")
    for name, values in panel.columns.items():
        negative, present = (values < 0).sum(), len(panel) - gaps[name]
        if negative > MOSTLY * present:
            notes.append(
                f"{name} is negative in {negative:,} of {present:,} rows. If the file records it as an outflow, put a "
                "minus sign in its formula."
            )
    if panel.unit.dtype == object:
        units = pd.Series(pd.unique(panel.unit)).astype(str)
        alike = units[units.str.normalize("NFKC").str.casefold().str.strip(". ").duplicated(keep=False)]
        if len(alike):
            notes.append(f"These units are spelled almost alike, and count as different ones: {listed(alike, 8)}.")
    times = np.unique(panel.time)
    quartiles = np.quantile(panel.time, [0.25, 0.75])
    reach = 10 * max(quartiles[1] - quartiles[0], 5)
    if len(strays := times[(times < quartiles[0] - reach) | (times > quartiles[1] + reach)]):
        rows = np.isin(panel.time, strays)
        named = named_rows(pd.Series(panel.unit[rows]), pd.Series(panel.time[rows]))
        notes.append(f"These rows lie far from all other periods, and are kept: {named}. Mend them, or screen on time.")
    return notes
