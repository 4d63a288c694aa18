"""Moments that form a curve, such as an age profile or an impulse response, as their names tell."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, listed

_NUMBER = r"\d+(?:\.\d+)?"
_POSITION = rf"(?<![\d.])(?P<first>-?{_NUMBER})(?:[_-](?P<last>{_NUMBER}))?"


class Curve(NamedTuple):
    """`moments` are in the order of their `positions` on the index, which `along` names."""

    along: str
    moments: tuple[str, ...]
    positions: tuple[float, ...]


@lru_cache(maxsize=64)
def curves_in(names: tuple[str, ...], patterns: tuple[str, ...]) -> dict[str, Curve]:
    """By name. In a pattern, `{age}` is the index: a number, or a range such as 23_25. Each text for `*` is a curve."""
    curves: dict[str, Curve] = {}
    for pattern in patterns:
        taken = {moment for curve in curves.values() for moment in curve.moments}
        found = _matching(pattern, [name for name in names if name not in taken])
        if not found:
            raise MomentmapError(
                f"No two moments form a curve named as in '{pattern}'. Check it against the names: {listed(names, 8)}."
            )
        for name, curve in found.items():
            curves[f"{name} by {curve.along}"] = curve
    return curves


def unfolded(names: str | Iterable[str], curves: Mapping[str, Sequence[str]]) -> list[str]:
    """With its moments in the place of each curve's name."""
    members = {canonical(name): moments for name, moments in curves.items()}
    names = [names] if isinstance(names, str) else names
    return [moment for name in names for moment in members.get(canonical(name), [name])]


def _matching(pattern: str, names: Sequence[str]) -> dict[str, Curve]:
    if not isinstance(pattern, str) or not (parts := re.fullmatch(r"([^{}]*)\{([^{}]+)\}([^{}]*)", pattern.strip())):
        raise MomentmapError(f"The curve {pattern!r} names no index. Write it as 'wealth_{{age}}' or '*_{{age}}'.")
    before, after = (re.escape(canonical(f"<{parts[side]}>")[1:-1]).replace(r"\*", ".+?") for side in (1, 3))
    points: dict[str, list[tuple[float, str]]] = {}
    for name in names:
        if match := re.fullmatch(f"(?P<before>{before}){_POSITION}(?P<after>{after})", canonical(name)):
            stem = re.sub(r"\(\)|\[\]", "", match["before"].rstrip("_") + match["after"]).strip("_") or "moment"
            position = fmean(map(float, [match["first"], match["last"] or match["first"]]))
            points.setdefault(stem, []).append((position, name))
    ordered = {stem: sorted(found) for stem, found in points.items() if len(found) > 1}
    return {
        stem: Curve(parts[2], tuple(name for _, name in found), tuple(position for position, _ in found))
        for stem, found in ordered.items()
    }
