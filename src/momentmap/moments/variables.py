"""The values that formulas take on a panel."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from momentmap.core.arrays import Array, Indices, Mask
from momentmap.core.errors import MomentmapError
from momentmap.moments.cells import described_text
from momentmap.moments.formulas import Formula, apply
from momentmap.moments.panel import Panel

_ARITHMETIC: dict[str, Callable[..., Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "negative": np.negative,
    "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "min": np.minimum, "max": np.maximum,
}  # fmt: skip
_CONDITIONS: dict[str, Callable[..., Mask]] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
    "and": np.logical_and, "or": np.logical_or, "not": np.logical_not,
}  # fmt: skip
_OUTSIDE_DOMAIN: dict[str, Callable[..., Mask]] = {
    "/": lambda _, divisor: divisor == 0,
    "log": lambda values: values <= 0,
    "sqrt": lambda values: values < 0,
    "**": lambda base, power: ((base < 0) & (power % 1 > 0)) | ((base == 0) & (power < 0)),
}


class Variables:
    """Evaluates formulas on one panel, each only once. A condition is 1, 0, or NaN where it cannot be told."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self._values: dict[Formula, Array] = {}
        self._orders: dict[Formula, Indices] = {}
        self._codes: dict[str, Indices] = {}
        self._undefined: dict[str, int] = {}

    def __getitem__(self, formula: Formula) -> Array:
        if formula not in self._values:
            with np.errstate(all="ignore"):
                self._values[formula] = self._evaluate(formula)
        return self._values[formula]

    def present(self, formula: Formula) -> Mask:
        """The rows of the sample in which the formula has a value."""
        return ~np.isnan(self[formula]) & self.panel.has_weight

    def order(self, formula: Formula) -> Indices:
        """The sample's rows where the formula has a value, from the smallest value to the largest."""
        if formula not in self._orders:
            present = np.flatnonzero(self.present(formula))
            self._orders[formula] = present[np.argsort(self[formula][present])]
        return self._orders[formula]

    def codes(self, name: str) -> Indices:
        if name not in self._codes:
            self._codes[name] = self.panel.codes(name)
        return self._codes[name]

    @cached_property
    def unit_starts(self) -> Indices:
        """The first row of each unit."""
        return np.flatnonzero(np.diff(self.codes("unit"), prepend=-1))

    @property
    def notes(self) -> list[str]:
        """Where a division by zero or the like has made a value missing."""
        return [
            f"{text} is undefined, and counts as missing, in {count:,} of {len(self.panel):,} rows."
            for text, count in self._undefined.items()
        ]

    def _evaluate(self, formula: Formula) -> Array:
        operation, arguments = formula.operation, formula.arguments
        match operation:
            case "column":
                return self._numbers(str(formula.value))
            case "constant" if isinstance(formula.value, str):
                raise MomentmapError(f"The text {formula.text} is no number. Put a column's name between backticks.")
            case "constant":
                return np.broadcast_to(float(formula.value), len(self.panel))
            case "lag":
                return self.panel.lag(self[arguments[0]], int(formula.value))
            case "fill":
                return np.where(np.isnan(self[arguments[0]]), self[arguments[1]], self[arguments[0]])
            case "present":
                return 1.0 - np.isnan(self[arguments[0]])
            case "when":
                return np.where(np.abs(self[arguments[1]]) > 0, self[arguments[0]], np.nan)
            case "diff" | "growth":
                level = self[apply("log", *arguments) if operation == "growth" else arguments[0]]
                earlier = self.panel.lag(level, int(formula.value))
                return np.subtract(level, earlier, out=earlier)
            case "==" | "!=" if arguments[0].operation == "column" and arguments[1].text[0] in "'\"":
                labels = self.panel[str(arguments[0].value)]
                if labels.dtype != object:
                    raise MomentmapError(f"In {formula.text}, the column holds numbers. Leave out the quotes.")
                return np.where(labels == "", np.nan, (labels == arguments[1].value) == (operation == "=="))
        inputs = [self[argument] for argument in arguments]
        return _condition(operation, inputs) if operation in _CONDITIONS else self._arithmetic(formula, inputs)

    def _numbers(self, name: str) -> Array:
        values = self.panel[name]
        if values.dtype.kind not in "fiu":
            raise MomentmapError(described_text(self.panel, name, values))
        return values.astype(np.float64, copy=False)

    def _arithmetic(self, formula: Formula, inputs: list[Array]) -> Array:
        values = _ARITHMETIC[formula.operation](*inputs)
        if formula.operation in _OUTSIDE_DOMAIN:
            outside = _OUTSIDE_DOMAIN[formula.operation](*inputs)
            if outside.any():
                values[outside] = np.nan
                self._undefined[formula.text] = int(outside.sum())
        return values


def _condition(operation: str, inputs: list[Array]) -> Array:
    values = _CONDITIONS[operation](*inputs).astype(np.float64)
    unknown = np.isnan(inputs[0]) | np.isnan(inputs[-1])
    if operation == "and":
        unknown &= (inputs[0] != 0) & (inputs[1] != 0)
    elif operation == "or":
        unknown &= ~((np.abs(inputs[0]) > 0) | (np.abs(inputs[1]) > 0))
    values[unknown] = np.nan
    return values
