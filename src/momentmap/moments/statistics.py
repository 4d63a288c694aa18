"""The statistics from which recipes are composed.

Each takes its variables as formulas: a column's name, or something like `growth(sales, 5)`. Averages divide by the
total weight, with no correction for degrees of freedom, so that weighted and repeated rows agree.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from numbers import Integral, Real
from typing import ClassVar

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical
from momentmap.moments.formulas import Formula, apply, parse
from momentmap.moments.rows import Rows
from momentmap.moments.weighted import Distribution


class Statistic(ABC):
    """A number measured on a panel. The subclasses' fields are public; their methods serve `Recipe`."""

    is_treated: ClassVar[bool] = True  # whether a recipe's winsorising and within transformation apply
    is_level: ClassVar[bool] = False  # whether adding a constant to the variable adds it to the statistic

    def __post_init__(self) -> None:
        self.describe()  # so that a mistake in a formula is reported where it is written

    @abstractmethod
    def formulas(self) -> tuple[Formula, ...]:
        """The variables, in the order in which `Rows` holds them."""

    def groups(self) -> tuple[str, ...]:
        """The columns that define fixed effects."""
        return ()

    def slope_count(self) -> int:
        return 0

    def columns(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys([*(name for formula in self.formulas() for name in formula.columns), *self.groups()])
        )

    @abstractmethod
    def describe(self) -> str:
        """One canonical line."""

    @abstractmethod
    def evaluate(self, rows: Rows) -> float: ...

    @abstractmethod
    def influence(self, rows: Rows) -> Array:
        """A number a row, whose weighted average is the statistic's sampling error to first order."""

    def exposure(self, rows: Rows) -> Array:
        """In proportion to the spread of each row's influence, if all rows' errors were alike."""
        return np.ones(len(rows))

    def shift_slopes(self, rows: Rows) -> list[float]:
        """The statistic's slope in a constant that is added to each variable."""
        return [float(self.is_level)] * len(rows.values)


@dataclass(frozen=True)
class _OfOneVariable(Statistic):
    of: str

    word: ClassVar[str]

    def formulas(self) -> tuple[Formula, ...]:
        return _parsed(self.of)

    def describe(self) -> str:
        return f"{self.word} of {self.formulas()[0].text}"


class Mean(_OfOneVariable):
    """The average of a variable."""

    word = "mean"
    is_level = True

    def evaluate(self, rows: Rows) -> float:
        return rows.means[0]

    def influence(self, rows: Rows) -> Array:
        return rows.deviations[0]


class Frequency(Mean):
    """The share of rows that meet a condition, such as `issuance > 0`. It is never winsorised or demeaned."""

    word = "frequency"
    is_treated = False

    def formulas(self) -> tuple[Formula, ...]:
        (formula,) = super().formulas()
        is_condition = formula.operation in ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
        return (formula if is_condition else apply("!=", formula, parse("0")),)


class Variance(_OfOneVariable):
    """The average squared distance of a variable from its mean."""

    word = "variance"

    def evaluate(self, rows: Rows) -> float:
        return rows.product(rows.deviations[0], rows.deviations[0])

    def influence(self, rows: Rows) -> Array:
        return _product_influence(rows, rows.deviations[0], rows.deviations[0])


class StdDev(_OfOneVariable):
    """The square root of a variable's variance."""

    word = "standard deviation"

    def evaluate(self, rows: Rows) -> float:
        return sqrt(rows.product(rows.deviations[0], rows.deviations[0]))

    def influence(self, rows: Rows) -> Array:
        return _product_influence(rows, rows.deviations[0], rows.deviations[0]) / (2 * self.evaluate(rows))


@dataclass(frozen=True)
class Quantile(_OfOneVariable):
    """The value below which a share `probability` of the weight lies: by default, the median."""

    probability: float = 0.5

    is_level = True

    def describe(self) -> str:
        if not (isinstance(self.probability, Real) and 0 < self.probability < 1):
            raise MomentmapError(f"A quantile's probability is {self.probability!r}. Give a number between 0 and 1.")
        return f"quantile {float(self.probability)} of {self.formulas()[0].text}"

    def evaluate(self, rows: Rows) -> float:
        return _distribution(rows).quantile(self.probability)

    def influence(self, rows: Rows) -> Array:
        return _distribution(rows).influence(self.probability, rows.values[0])


@dataclass(frozen=True)
class _OfTwoVariables(Statistic):
    of: str
    and_: str

    word: ClassVar[str]

    def formulas(self) -> tuple[Formula, ...]:
        return _parsed(self.of, self.and_)

    def describe(self) -> str:
        return f"{self.word} of {' with '.join(sorted(formula.text for formula in self.formulas()))}"


class Covariance(_OfTwoVariables):
    """The covariance of two variables, over the rows that have both."""

    word = "covariance"

    def evaluate(self, rows: Rows) -> float:
        return rows.product(*rows.deviations)

    def influence(self, rows: Rows) -> Array:
        return _product_influence(rows, *rows.deviations)


class Correlation(_OfTwoVariables):
    """The correlation of two variables, over the rows that have both."""

    word = "correlation"

    def evaluate(self, rows: Rows) -> float:
        return rows.product(*_standardised(rows))

    def influence(self, rows: Rows) -> Array:
        first, second = _standardised(rows)
        return first * second - rows.product(first, second) * (first**2 + second**2) / 2


class _Regression(Statistic):
    """Least squares of the first variable on the others, with a constant."""

    fixed_effects: str | Sequence[str]

    def groups(self) -> tuple[str, ...]:
        return tuple(sorted({canonical(name) for name in _several(self.fixed_effects)}))

    def slope_count(self) -> int:
        return len(self.formulas()) - 1

    def _effects(self) -> str:
        return f" with fixed effects for {', '.join(self.groups())}" if self.groups() else ""


class _FirstSlope(_Regression):
    def describe(self) -> str:
        outcome, regressor, *controls = (formula.text for formula in self.formulas())
        given = f" given {', '.join(sorted(controls))}" if controls else ""
        return f"slope of {outcome} on {regressor}{given}{self._effects()}"

    def evaluate(self, rows: Rows) -> float:
        return float(rows.slopes[0])

    def influence(self, rows: Rows) -> Array:
        return self.exposure(rows) * rows.residuals

    def exposure(self, rows: Rows) -> Array:
        return rows.precision[0] @ np.array(rows.deviations[1:])


@dataclass(frozen=True)
class Slope(_FirstSlope):
    """The coefficient of `on` in a regression of `of` on it, the controls and the fixed effects.

    A fixed effect is `"unit"`, `"time"` or any column.
    """

    of: str
    on: str
    controls: str | Sequence[str] = ()
    fixed_effects: str | Sequence[str] = ()

    def formulas(self) -> tuple[Formula, ...]:
        return _parsed(self.of, self.on, *_several(self.controls))


@dataclass(frozen=True)
class Autocorrelation(_FirstSlope):
    """The slope of a variable on its own lag."""

    of: str
    lag: int = 1
    fixed_effects: str | Sequence[str] = ()

    def formulas(self) -> tuple[Formula, ...]:
        if not (isinstance(self.lag, Integral) and self.lag >= 1):
            raise MomentmapError(f"An autocorrelation's lag is {self.lag!r}. Give a whole number of 1 or more.")
        (formula,) = _parsed(self.of)
        return formula, apply("lag", formula, periods=self.lag)


@dataclass(frozen=True)
class ResidualStdDev(_Regression):
    """The standard deviation of the residual in a regression of `of` on one or more variables."""

    of: str
    on: str | Sequence[str]
    fixed_effects: str | Sequence[str] = ()

    def formulas(self) -> tuple[Formula, ...]:
        if not self.on:
            raise MomentmapError(f"The regression of {self.of} has no regressor. Name one in `on`.")
        return _parsed(self.of, *_several(self.on))

    def describe(self) -> str:
        outcome, *regressors = (formula.text for formula in self.formulas())
        return f"residual standard deviation of {outcome} on {', '.join(sorted(regressors))}{self._effects()}"

    def evaluate(self, rows: Rows) -> float:
        return sqrt(rows.product(rows.residuals, rows.residuals))

    def influence(self, rows: Rows) -> Array:
        # The slopes minimise this statistic, so their own error has no first-order effect on it.
        return _product_influence(rows, rows.residuals, rows.residuals) / (2 * self.evaluate(rows))


def _parsed(*texts: str) -> tuple[Formula, ...]:
    for text in texts:
        if not isinstance(text, str):
            raise MomentmapError(f"A variable is given as {text!r}. Give a column's name or a formula, as text.")
    return tuple(map(parse, texts))


def _several(names: str | Sequence[str] | None) -> Sequence[str]:
    if names is None:
        return ()
    return names if isinstance(names, Sequence) and not isinstance(names, str) else (names,)


def _product_influence(rows: Rows, first: Array, second: Array) -> Array:
    return first * second - rows.product(first, second)


def _standardised(rows: Rows) -> list[Array]:
    return [deviation / sqrt(rows.product(deviation, deviation)) for deviation in rows.deviations]


def _distribution(rows: Rows) -> Distribution:
    if rows.weight is None:
        return Distribution(np.sort(rows.values[0]), None)
    order = np.argsort(rows.values[0])
    return Distribution(rows.values[0][order], rows.weight[order])
