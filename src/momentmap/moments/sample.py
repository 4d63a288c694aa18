"""A panel as statistics see it: weighted, winsorised and demeaned."""

from dataclasses import dataclass, field, replace
from math import isfinite, nan
from typing import Self

import numpy as np

from momentmap.core.arrays import Array, Mask
from momentmap.moments.formulas import Formula
from momentmap.moments.rows import Rows
from momentmap.moments.statistics import Statistic
from momentmap.moments.variables import Variables
from momentmap.moments.weighted import Distribution, average, group_averages
from momentmap.moments.winsorising import Winsorising


@dataclass(frozen=True, eq=False)
class Sample:
    """One weighting and treatment of a panel. A bootstrap round is the same panel under other weights.

    A variable is treated as a whole, after its formula is evaluated, but `lag(x)` is the lag of the treated x: both
    sides of an autoregression are then the same series.
    """

    variables: Variables
    weight: Array | None
    winsorise: Winsorising | None
    within: bool
    _treated: dict[Formula, Array] = field(default_factory=dict)
    _latest: dict[object, Rows] = field(default_factory=dict)

    def measure(self, statistic: Statistic) -> float:
        """The statistic's value, or NaN if it is undefined."""
        with np.errstate(all="ignore"):
            rows = self.rows(statistic)
            is_empty = len(rows) == 0 or (rows.weight is not None and not rows.weight.any())
            value = nan if is_empty else statistic.evaluate(rows)
        return value if isfinite(value) else nan

    def rows(self, statistic: Statistic) -> Rows:
        key = (statistic.formulas(), statistic.groups(), statistic.is_treated)
        # Neighbours often share a regression. Keeping any more rows costs memory, and so time.
        if key not in self._latest:
            self._latest.clear()
            self._latest[key] = self._complete_rows(*key)
        return self._latest[key]

    def reweighted(self, counts: Array) -> Self:
        """The sample in which each row appears `counts` times."""
        return replace(self, weight=counts if self.weight is None else counts * self.weight, _treated={}, _latest={})

    def with_limits(self, formula: Formula, limits: Array) -> Self:
        """The sample in which one variable is winsorised at other limits."""
        return replace(self, _treated={**self._treated, formula: self._treat(formula, limits)}, _latest={})

    def distribution(self, formula: Formula) -> Distribution:
        """The distribution of a variable before it is treated."""
        order = self.variables.order(formula)
        return Distribution(self.variables[formula][order], None if self.weight is None else self.weight[order])

    def limits(self, formula: Formula) -> Array:
        """The two values at which a variable is winsorised."""
        if self.winsorise is None or len(self.variables.order(formula)) == 0:
            return np.array([-np.inf, np.inf])
        probabilities, combination = self.winsorise.limits()
        distribution = self.distribution(formula)
        return combination @ [distribution.quantile(probability) for probability in probabilities]

    def _complete_rows(self, formulas: tuple[Formula, ...], groups: tuple[str, ...], is_treated: bool) -> Rows:
        is_raw = not is_treated or (self.winsorise is None and not self.within)
        values = [self.variables[formula] if is_raw else self._treated_values(formula) for formula in formulas]
        codes = [self.variables.codes(name) for name in groups]
        missing = np.logical_or.reduce([*map(np.isnan, values), *(code < 0 for code in codes)])
        kept: Mask | slice = ~missing if missing.any() else slice(None)
        weight = None if self.weight is None else self.weight[kept]
        return Rows([column[kept] for column in values], [code[kept] for code in codes], weight, kept)

    def _treated_values(self, formula: Formula) -> Array:
        if formula.operation == "lag":
            return self.variables.panel.lag(self._treated_values(formula.arguments[0]), int(formula.value))
        if formula not in self._treated:
            self._treated[formula] = self._treat(formula, self.limits(formula))
        return self._treated[formula]

    def _treat(self, formula: Formula, limits: Array) -> Array:
        values = np.clip(self.variables[formula], *limits)
        if self.within:
            present = ~np.isnan(values)
            seen, weight = values[present], None if self.weight is None else self.weight[present]
            units = self.variables.codes("unit")[present]
            values[present] = seen - group_averages(seen, units, weight) + average(seen, weight)
        return values


def unlagged(formula: Formula) -> Formula:
    """The variable whose treatment a formula inherits."""
    return unlagged(formula.arguments[0]) if formula.operation == "lag" else formula
