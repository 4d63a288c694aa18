"""Inequalities between parameters, such as `capital + labour <= 1`. Python's parser reads them; none is run as code."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate

STRICTLY = 1e-9  # of the two sides' size: the gap that `<` keeps between them
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_FUNCTIONS: dict[str, np.ufunc] = {
    "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "min": np.minimum, "max": np.maximum,
}  # fmt: skip
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*+)(?!\s*\()")

Term = Callable[[Array], Any]
"""A function of parameters that are [..., parameter]."""


class Inequality(NamedTuple):
    """`lesser` <= `greater`, which read the parameters at `positions`. In `form`, the parameter at 3 is `_3`."""

    text: str
    form: str
    lesser: Term
    greater: Term
    is_strict: bool
    positions: tuple[int, ...]

    def slack(self, theta: Array) -> Array:
        """At least zero where it holds, and minus infinity where a side is undefined."""
        with np.errstate(all="ignore"):
            lesser, greater = self.lesser(theta), self.greater(theta)
            slack = greater - lesser
            if self.is_strict:
                slack = slack - STRICTLY * (np.abs(lesser) + np.abs(greater)) - np.finfo(float).tiny
        return np.where(np.isnan(slack), -np.inf, slack)


def checked_texts(constraints: str | Sequence[str] | None) -> tuple[str, ...]:
    texts = (constraints,) if isinstance(constraints, str) else () if constraints is None else constraints
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise MomentmapError(f"The constraints are {constraints!r}. Give a list of texts, as in ['a + b <= 1'].")
    return tuple(dict.fromkeys(" ".join(text.split()) for text in texts))


@lru_cache(maxsize=256)
def inequalities(texts: tuple[str, ...], names: tuple[str, ...]) -> tuple[Inequality, ...]:
    """A chain, as in `a < b < c`, gives one for each link."""
    return tuple(link for text in texts for link in _links(text, names))


def rewritten(links: Sequence[Inequality], names: Sequence[str], formulas: Mapping[str, str | float]) -> list[str]:
    """The constraints with a formula or a number in the place of some parameters. One with none left is dropped."""
    texts = [f"({formulas[name]})" if name in formulas else f"`{name}`" for name in names]
    is_left = [isinstance(formulas.get(name, ""), str) for name in names]
    return [_filled(link.form, texts) for link in links if any(is_left[place] for place in link.positions)]


def _filled(form: str, texts: Sequence[str]) -> str:
    return re.sub(r"\b_(\d+)", lambda match: texts[int(match[1])], form)


def _links(text: str, names: tuple[str, ...]) -> list[Inequality]:
    def placeholder(match: re.Match[str]) -> str:  # a parameter may be called lambda
        return f"_{locate([match[1] or match[2]], names, 'parameter', f'the constraint {text!r}')[0]}"

    if re.search(r"(?<![<>])=", text):
        raise MomentmapError(
            f"The constraint '{text}' is no inequality. For an equality, drop one parameter and compute it in the "
            "model's function."
        )
    try:
        if re.search(r"\b(and|or)\b", re.sub("`[^`]*`", "", text)):
            raise ValueError
        chain = ast.parse(_NAME.sub(placeholder, text).replace("^", "**"), mode="eval").body
        if not isinstance(chain, ast.Compare):
            raise ValueError
        sides = pairwise([chain.left, *chain.comparators])
        links = [_link(*pair, _SIGNS[type(sign)], names) for pair, sign in zip(sides, chain.ops, strict=True)]
    except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError):
        raise MomentmapError(
            f"Cannot read the constraint '{text}'. Write one inequality, such as 'a + b <= 1', with parameters, "
            f"numbers, + - * / ** and {', '.join(_FUNCTIONS)}. A name of several words goes between backticks."
        ) from None
    if not all(link.positions for link in links):
        raise MomentmapError(f"The constraint '{text}' compares two numbers. Name a parameter in it.")
    return links


def _link(left: ast.expr, right: ast.expr, sign: str, names: tuple[str, ...]) -> Inequality:
    lesser, greater = map(_term, (left, right) if "<" in sign else (right, left))
    text = f"{ast.unparse(left)} {sign} {ast.unparse(right)}"
    positions = tuple(sorted({int(place) for place in re.findall(r"\b_(\d+)", text)}))
    return Inequality(_filled(text, names), text, lesser, greater, "=" not in sign, positions)


def _term(node: ast.expr) -> Term:
    match node:
        case ast.Constant(value=int() | float() as value):
            return partial(_constant, float(value))
        case ast.Name(id=name):
            return partial(np.take, indices=int(name[1:]), axis=-1)
        case ast.UnaryOp(op=operator, operand=operand):
            return partial(_applied, _OPERATORS[type(operator)], [_term(operand)])
        case ast.BinOp(left=left, op=operator, right=right):
            return partial(_applied, _OPERATORS[type(operator)], [_term(left), _term(right)])
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if len(arguments) == _FUNCTIONS[name].nin:
            return partial(_applied, _FUNCTIONS[name], [*map(_term, arguments)])
    raise ValueError


def _constant(value: float, theta: Array) -> float:
    return value


def _applied(function: np.ufunc, terms: Sequence[Term], theta: Array) -> Any:
    return function(*(term(theta) for term in terms))
