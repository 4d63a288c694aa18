"""The small language in which a variable is written, such as `capx / lag(at)` or `growth(sales, 5)`.

Python's parser reads a formula, but nothing in it is ever run as Python.
"""

import ast
import keyword
import re
from dataclasses import dataclass, field
from functools import lru_cache

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed, suggestion

_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.And: "and", ast.Or: "or",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_OVER_TIME = ("lag", "diff", "growth")
_ARGUMENT_COUNTS = {"log": 1, "exp": 1, "sqrt": 1, "abs": 1, "min": 2, "max": 2, "fill": 2, "present": 1, "when": 2}
_QUOTED_OR_WORD = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`|(?<![\w.])([^\W\d]\w*)""")


@dataclass(frozen=True)
class Formula:
    """A node of a parsed formula. Formulas that differ only in case, spacing or brackets are equal.

    Attributes:
        text: The canonical spelling.
        operation: `column`, `constant`, an operator's symbol or a function's name.
        arguments: The formulas that the operation works on.
        value: A column's name, a constant's value, or the number of periods of a lag.
    """

    text: str
    operation: str = field(compare=False)
    arguments: tuple["Formula", ...] = field(default=(), compare=False)
    value: str | float = field(default="", compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that the formula reads."""
        if self.operation == "column":
            return (str(self.value),)
        return tuple(dict.fromkeys(name for argument in self.arguments for name in argument.columns))


@lru_cache(maxsize=1024, typed=True)
def parse(text: str) -> Formula:
    """The formula that `text` spells. A column whose name is not one word goes between backticks."""
    names: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        # Lets a column be called `Total Assets` or `yield`, which Python would not parse.
        if match[1] or match[3] in ("and", "or", "not"):
            return match[0]
        key = f"_{len(names)}"
        names[key] = canonical(match[2] or match[3])
        return key

    try:
        return _converted(ast.parse(_QUOTED_OR_WORD.sub(placeholder, text).strip(), mode="eval").body, names)
    except (SyntaxError, ValueError):
        raise MomentmapError(
            f"Cannot read the formula '{text}'. Write it with columns, numbers, + - * / **, comparisons and "
            "functions such as lag(x, 2), and put backticks around a name of several words: `Total Assets`."
        ) from None


def apply(operation: str, *arguments: Formula, periods: int = 1) -> Formula:
    """The formula for an operator or a function of other formulas."""
    if operation in _OVER_TIME:
        horizon = "" if periods == 1 else f", {periods}"
        return Formula(f"{operation}({arguments[0].text}{horizon})", operation, arguments, periods)
    if operation in _ARGUMENT_COUNTS:
        return Formula(f"{operation}({', '.join(argument.text for argument in arguments)})", operation, arguments)
    parts = [_bracketed(argument) for argument in arguments]
    text = f" {operation} ".join(parts) if len(parts) == 2 else {"not": "not ", "negative": "-"}[operation] + parts[0]
    return Formula(text, operation, arguments)


def _bracketed(formula: Formula) -> str:
    is_atom = formula.operation in ("column", "constant", *_OVER_TIME, *_ARGUMENT_COUNTS)
    return formula.text if is_atom else f"({formula.text})"


def _converted(node: ast.expr, names: dict[str, str]) -> Formula:
    match node:
        case ast.Name(id=key):
            name = names[key]
            is_word = name.isidentifier() and not keyword.iskeyword(name)
            return Formula(name if is_word else f"`{name}`", "column", value=name)
        case ast.Constant(value=str(label)):
            return Formula(repr(label), "constant", value=label)
        case ast.Constant(value=int(number) | float(number)):
            return Formula(repr(float(number)).removesuffix(".0"), "constant", value=float(number))
        case ast.UnaryOp(op=ast.USub() | ast.Not() as operator, operand=operand):
            return apply("not" if isinstance(operator, ast.Not) else "negative", _converted(operand, names))
        case ast.BinOp(left=left, op=binary, right=right) if type(binary) in _SYMBOLS:
            return apply(_SYMBOLS[type(binary)], _converted(left, names), _converted(right, names))
        case ast.BoolOp(op=connective, values=values):
            return _chained(_SYMBOLS[type(connective)], [_converted(value, names) for value in values])
        case ast.Compare(left=left, ops=tests, comparators=rest) if all(type(test) in _SYMBOLS for test in tests):
            sides = [_converted(side, names) for side in (left, *rest)]
            return _chained("and", [apply(_SYMBOLS[type(test)], *sides[i : i + 2]) for i, test in enumerate(tests)])
        case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]):
            return _call(names[key], [_converted(argument, names) for argument in arguments])
    raise SyntaxError


def _chained(connective: str, parts: list[Formula]) -> Formula:
    return parts[0] if len(parts) == 1 else apply(connective, _chained(connective, parts[:-1]), parts[-1])


def _call(function: str, arguments: list[Formula]) -> Formula:
    if function in _OVER_TIME:
        horizon = arguments[1].text if len(arguments) == 2 else "1"
        if len(arguments) not in (1, 2) or not horizon.isdecimal() or int(horizon) < 1:
            raise MomentmapError(f"Write {function}(x) or {function}(x, periods), with a whole number of 1 or more.")
        return apply(function, arguments[0], periods=int(horizon))
    if function not in _ARGUMENT_COUNTS:
        known = [*_OVER_TIME, *_ARGUMENT_COUNTS]
        raise MomentmapError(
            f"Unknown function '{function}'{suggestion(function, known)} in a formula. Choose from: {listed(known)}."
        )
    if len(arguments) != _ARGUMENT_COUNTS[function]:
        raise MomentmapError(f"Give {function}() {_ARGUMENT_COUNTS[function]} argument(s), not {len(arguments)}.")
    return apply(function, *arguments)
