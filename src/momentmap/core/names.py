"""Matching by name: order, case and spacing never matter."""

import difflib
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from momentmap.core.errors import MomentmapError


def canonical(name: str) -> str:
    """The form in which names are compared: `Mean Investment` and `mean_investment` are one name."""
    return _canonical(str(name))


@lru_cache(maxsize=4096)
def _canonical(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip()).casefold()


def locate(wanted: Iterable[str], available: Sequence[str], kind: str, where: str) -> list[int]:
    """The position of each wanted name among the available ones.

    `kind` and `where` word the error, as in "Unknown moment in the training set".
    """
    positions, wanted = _positions(tuple(map(str, available))), list(wanted)
    found = [positions.get(canonical(name), -1) for name in wanted]
    if unknown := [name for name, position in zip(wanted, found, strict=True) if position < 0]:
        described = ", ".join(f"'{name}'{suggestion(name, available)}" for name in unknown)
        raise MomentmapError(f"Unknown {kind} in {where}: {described}. Choose from: {listed(available)}.")
    return found


@lru_cache(maxsize=64)  # a study's rows all look among the same names
def _positions(available: tuple[str, ...]) -> dict[str, int]:
    return {_canonical(name): position for position, name in enumerate(available)}


def require_distinct(names: Iterable[str], kind: str, where: str) -> None:
    """Refuse two names that would match each other."""
    seen: set[str] = set()
    for name in names:
        if canonical(name) in seen:
            raise MomentmapError(f"The {kind} '{name}' appears twice in {where}. Remove or rename one of them.")
        seen.add(canonical(name))


def suggestion(name: str, available: Iterable[str]) -> str:
    """The text " (did you mean 'x'?)" for the nearest available name, or nothing if none is near."""
    spelled = {canonical(candidate): candidate for candidate in available}
    nearest = difflib.get_close_matches(canonical(name), spelled, n=1)
    return f" (did you mean '{spelled[nearest[0]]}'?)" if nearest else ""


def listed(names: Iterable[str], most: int = 20) -> str:
    """Names for a message, cut short if there are many."""
    names = [str(name) for name in names]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def file_names(names: Sequence[str]) -> list[str]:
    """Distinct names that are safe in a path and in LaTeX."""
    plain: list[str] = []
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_")[:80] or "unnamed"
        while stem.lower() in map(str.lower, plain):
            stem += "_"
        plain.append(stem)
    return plain
