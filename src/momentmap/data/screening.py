"""From a file's rows to a panel, with an account of every row that is dropped on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from textwrap import indent
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from momentmap.core.arrays import Array, Mask
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, require_distinct
from momentmap.core.results import Result, text_table
from momentmap.data.oddities import oddities
from momentmap.moments import Panel
from momentmap.moments.formulas import Formula, parse
from momentmap.moments.panel import IDENTIFIERS
from momentmap.moments.variables import Variables

Columns = Mapping[str, str | Mapping[str, str]]
"""For each column of a panel: its formula, or a condition for each of its labels."""

HAS_VALUE = "has some value"


@dataclass(frozen=True, repr=False, eq=False)
class ScreenedPanel(Result):
    """A panel read from a file.

    Attributes:
        panel: The rows that passed every screen.
        screens: A row for each screen, in order: `screen`, `rows_dropped`, `rows_left` and `units_left`.
        notes: What was odd about the file.
        understood: How the file was read: its format, the unit, and the period with its frequency.
    """

    panel: Panel
    screens: pd.DataFrame
    notes: tuple[str, ...] = ()
    understood: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        return self.screens.copy()

    def summary(self) -> str:
        kept = f"Rows: {self.screens['rows_left'].iloc[-1]:,} of {self.screens['rows_left'].iloc[0]:,} kept."
        kept += f" Their counts give {len(self.panel):,}." * self.panel.is_expanded
        if self.screens["rows_dropped"].any():
            kept += "\n" + indent(text_table(self.screens), "  ")
        columns = f"Columns: {listed([*self.panel.columns, *self.panel.labels])}."
        opening = self.understood or [self.panel.summary()]
        return "\n".join([*opening, kept, columns, *(f"Note: {note}" for note in self.notes)])


class Screening:
    """The account of one file, as its rows are screened. `skipped` counts the rows that its reader left out."""

    def __init__(self, units: pd.Series, skipped: Mapping[str, int] | None = None) -> None:
        self.notes: list[str] = []
        self._steps = [("in the file", 0, len(units) + sum((skipped or {}).values()), units.nunique())]
        for screen, count in (skipped or {}).items():
            self._record(screen, self._steps[-1][2] - count, self._steps[-1][3])

    def keep(self, screen: str, frame: pd.DataFrame, passes: ArrayLike, unit: str) -> pd.DataFrame:
        """The rows of `frame` that pass a screen."""
        if np.all(np.asarray(passes)):
            self._record(screen, len(frame), self._steps[-1][3])
            return frame
        frame = frame[np.asarray(passes)]
        self._record(screen, len(frame), frame[unit].nunique())
        return frame

    def finish(
        self,
        source: Panel,
        columns: Columns,
        screens: Mapping[str, str | Mask],
        min_periods: int,
        keep_blank: bool = False,
    ) -> ScreenedPanel:
        """Compute `columns` from all of `source`, so that a lag can reach a row that is dropped; then screen."""
        variables, units = Variables(source), source.codes("unit")
        panel = _mapped(variables, columns)
        self.notes += variables.notes
        kept = np.ones(len(source), dtype=bool)

        def record(screen: str) -> None:
            self._record(screen, int(kept.sum()), int(np.count_nonzero(np.bincount(units, kept))))

        for screen, condition in screens.items():
            kept &= self._passes(screen, parse(condition), source, kept) if isinstance(condition, str) else condition
            record(screen)
        if panel.columns and not keep_blank:
            kept &= ~np.logical_and.reduce([np.isnan(values) for values in panel.columns.values()])
            record(HAS_VALUE)
        if min_periods > 1:
            kept &= np.bincount(units, kept)[units] >= min_periods
            record(f"unit has at least {min_periods} periods")
        panel = panel if kept.all() else panel.where(kept)
        return ScreenedPanel(panel, self._table(), (*self.notes, *oddities(panel)))

    def _passes(self, screen: str, condition: Formula, source: Panel, kept: Mask) -> Mask:
        """A blank is filled from the unit's other rows if no unit's value ever changes. Otherwise its row fails."""
        filled = {name: _filled(source, name) for name in _unfilled(condition) if name not in IDENTIFIERS}
        for name, values in filled.items():
            if count := int((_is_blank(source[name]) & ~_is_blank(values) & kept).sum()):
                self.notes.append(
                    f"{name} never changes within a unit, so for the screen '{screen}' it is filled in {count:,} rows "
                    "where it is blank."
                )
        source = replace(
            source,
            columns={name: filled.get(canonical(name), values) for name, values in source.columns.items()},
            labels={name: filled.get(canonical(name), values) for name, values in source.labels.items()},
        )
        outcome = Variables(source)[condition]
        if count := int((np.isnan(outcome) & kept).sum()):
            self.notes.append(f"The screen '{screen}' drops {count:,} rows because a value that it needs is missing.")
        return _holds(outcome)

    def _record(self, screen: str, rows: int, units: int) -> None:
        self._steps.append((screen, self._steps[-1][2] - rows, rows, units))
        if rows == 0:
            raise MomentmapError(
                f"No row passes the screen '{screen}'. Loosen it, or check the columns it reads.\n"
                + text_table(self._table())
            )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self._steps, columns=["screen", "rows_dropped", "rows_left", "units_left"])


def understood(file: str, unit: str, time: str, panel: Panel) -> tuple[str, ...]:
    """The opening lines of a summary."""
    return f"File: {file}.", f"Unit: {unit}; {panel.codes('unit')[-1] + 1:,} kept.", f"Period: {time}."


def require_named(**options: object) -> None:
    for option, given in options.items():
        if given is not None and not isinstance(given, Mapping):
            raise MomentmapError(f"{option} is {given!r}. Give each formula a name, as in {{NAME: FORMULA}}.")


def columns_read(entry: str | Mapping[str, str]) -> list[str]:
    """The columns of the file that an entry of `Columns` needs."""
    return list(dict.fromkeys(name for formula in formulas_in(entry) for name in formula.columns))


def formulas_in(entry: str | Mapping[str, str]) -> list[Formula]:
    return [_formula(text) for text in (entry.values() if isinstance(entry, Mapping) else [entry])]


def _formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise MomentmapError(f"A column or screen is given as {text!r}. Give a formula as text, such as 'capx / at'.")
    return parse(text)


def _holds(condition: Array) -> Mask:
    return np.abs(condition) > 0


def _unfilled(formula: Formula) -> set[str]:
    """The columns that a formula reads without saying itself what a blank means."""
    if formula.operation in ("column", "fill", "present"):
        return {str(formula.value)} if formula.operation == "column" else set()
    return {name for argument in formula.arguments for name in _unfilled(argument)}


def _is_blank(values: NDArray[Any]) -> Mask:
    return np.asarray(pd.isna(values) | (values == "" if values.dtype == object else False))


def _filled(panel: Panel, name: str) -> NDArray[Any]:
    """The column, with each unit's one value in all its rows if it is a fixed trait, such as an industry."""
    values = panel[name]
    if not (blank := _is_blank(values)).any():
        return values
    known = pd.Series(values, dtype=values.dtype).mask(blank)
    by_unit = known.groupby(panel.codes("unit"))
    # A flag that is 1 or blank never changes either, and nor does what each unit reports only once.
    is_trait = by_unit.nunique().max() == 1 and known.nunique() > 1 and by_unit.count().max() > 1
    traits = by_unit.transform("first").to_numpy()
    return np.where(pd.isna(traits), values, traits) if is_trait else values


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
