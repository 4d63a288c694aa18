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
from momentmap.moments.weighted import ROUNDING, Distribution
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
    spared: set[str] = field(default_factory=set)  # the variables whose winsorising limits coincide
    _limits: dict[Formula, Array] = field(default_factory=dict)
    _treated: dict[Formula, Array] = field(default_factory=dict)
    _latest: dict[object, Rows] = field(default_factory=dict)

    def measure(self, statistic: Statistic) -> float:
        """The statistic's value, or NaN if it is undefined."""
        rows = self.rows(statistic)
        with np.errstate(all="ignore"):
            is_empty = len(rows) == 0 or (rows.weight is not None and not rows.weight.any())
            value = nan if is_empty else statistic.evaluate(rows)
        return value if isfinite(value) else nan

    @property
    def notes(self) -> list[str]:
        reason = "so many of its values are equal that the two limits coincide"
        spared = [f"{text} is not winsorised: {reason}." for text in sorted(self.spared)]
        return [*self.variables.notes, *spared]

    def rows(self, statistic: Statistic) -> Rows:
        key = (statistic.formulas(), statistic.groups(), statistic.is_treated)
        # Neighbours often share a regression. Keeping any more rows costs memory, and so time.
        if key not in self._latest:
            self._latest.clear()
            with np.errstate(all="ignore"):
                self._latest[key] = self._complete_rows(*key)
        return self._latest[key]

    def reweighted(self, counts: Array) -> Self:
        """The sample in which each row appears `counts` times."""
        weight = counts if self.weight is None else counts * self.weight
        return type(self)(self.variables, weight, self.winsorise, self.within)

    def with_limits(self, formula: Formula, limits: Array) -> Self:
        """The sample in which one variable is winsorised at other limits."""
        return replace(self, _treated={**self._treated, formula: self._treat(formula, limits)}, _latest={})

    def distribution(self, formula: Formula) -> Distribution:
        """The distribution of a variable before it is treated."""
        values = self.variables[formula]
        if self.weight is None:
            return Distribution(np.sort(values[~np.isnan(values)]), None)
        order = self.variables.order(formula)
        return Distribution(values[order], self.weight[order])

    def limits(self, formula: Formula) -> Array:
        """The two values at which a variable is winsorised. Limits that would erase it are lifted."""
        if formula not in self._limits:
            self._limits[formula] = self._find_limits(formula)
        return self._limits[formula]

    def _find_limits(self, formula: Formula) -> Array:
        if self.winsorise is None or not self.variables.present(formula).any():
            return np.array([-np.inf, np.inf])
        probabilities, combination = self.winsorise.limits()
        distribution = self.distribution(formula)
        quantiles = [distribution.quantile(probability) for probability in probabilities]
        if quantiles[-1] - quantiles[0] <= ROUNDING * abs(quantiles[0]):
            self.spared.add(formula.text)
            return np.array([-np.inf, np.inf])
        return combination @ quantiles

    def _complete_rows(self, formulas: tuple[Formula, ...], groups: tuple[str, ...], is_treated: bool) -> Rows:
        is_raw = not is_treated or (self.winsorise is None and not self.within)
        values = [self.variables[formula] if is_raw else self._treated_values(formula) for formula in formulas]
        codes = [self.variables.codes(name) for name in groups]
        missing = np.isnan(values[0])
        for absent in (*map(np.isnan, values[1:]), *(code < 0 for code in codes)):
            missing |= absent
        if self.weight is not None:
            missing |= ~self.variables.panel.has_weight
        kept: Mask | slice = ~missing if missing.any() else slice(None)
        weight = None if self.weight is None else self.weight[kept]
        return Rows(
            [column[kept] for column in values], [code[kept] for code in codes], weight, kept, self.variables.panel
        )

    def _treated_values(self, formula: Formula) -> Array:
        if formula.operation == "lag":
            return self.variables.panel.lag(self._treated_values(formula.arguments[0]), int(formula.value))
        if formula not in self._treated:
            self._treated[formula] = self._treat(formula, self.limits(formula))
        return self._treated[formula]

    def _treat(self, formula: Formula, limits: Array) -> Array:
        values = np.clip(self.variables[formula], *limits)
        if self.within:
            present = self.variables.present(formula)
            weight = present.astype(np.float64) if self.weight is None else present * self.weight
            units, starts = self.variables.codes("unit"), self.variables.unit_starts
            totals = np.add.reduceat(np.where(present, values * weight, 0), starts)
            sizes = np.add.reduceat(weight, starts)
            values -= (totals / np.where(sizes > 0, sizes, 1) - totals.sum() / sizes.sum())[units]
        return values


def unlagged(formula: Formula) -> Formula:
    """The variable whose treatment a formula inherits."""
    return unlagged(formula.arguments[0]) if formula.operation == "lag" else formula
