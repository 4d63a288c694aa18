"""Moments that enter or leave an estimation together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from momentmap.core.curves import unfolded
from momentmap.core.errors import MomentmapError
from momentmap.core.names import canonical, locate, require_distinct
from momentmap.inference.hook import Moments


@dataclass(frozen=True)
class Group:
    """Moments to add as one.

    Attributes:
        moments: The moments that it adds.
        replaces: The targeted moments whose place it takes. Two groups that replace one moment never enter together.
        excludes: Other groups that never enter with it.
    """

    moments: Sequence[str]
    replaces: Sequence[str] = ()
    excludes: Sequence[str] = ()


Groups = Mapping[str, Group | Sequence[str]]


def checked_groups(moments: Moments[Any], groups: Groups | None) -> dict[str, Group]:
    """The groups, with names spelled as the data do. By default, each moment or curve that could be added."""
    if groups is None:
        modelled = {canonical(name) for name in moments.modelled}
        further = [name for name in moments.known if name not in moments.targets and canonical(name) in modelled]
        groups = units_of(moments, further)
    require_distinct(groups, "group", "the groups")
    checked = {}
    for name, entry in groups.items():
        group, where = entry if isinstance(entry, Group) else Group(entry), f"the group '{name}'"
        checked[name] = Group(
            _spelled(unfolded(group.moments, moments.curves), moments.known, moments.noun, where),
            _spelled(
                unfolded(group.replaces, moments.curves), list(moments.targets), f"targeted {moments.noun}", where
            ),
            _spelled(group.excludes, list(groups), "group", where),
        )
        locate(checked[name].moments, moments.modelled, f"{moments.noun} of the model", where)
        if not checked[name].moments:
            raise MomentmapError(f"The group '{name}' has no {moments.noun}s. Name some, or remove it.")
    return checked


def units_of(moments: Moments[Any], names: Iterable[str]) -> dict[str, Group]:
    """Each of these on its own, or with the others among them that lie on its curve."""
    curve_of = {name: curve for curve, members in moments.curves.items() for name in members}
    units: dict[str, list[str]] = {}
    for name in names:
        units.setdefault(curve_of.get(name, name), []).append(name)
    return {name: Group(members) for name, members in units.items()}


def are_compatible(groups: Mapping[str, Group], chosen: Sequence[str]) -> bool:
    return not any(
        one in groups[other].excludes
        or other in groups[one].excludes
        or {*groups[one].replaces} & {*groups[other].replaces}
        for one, other in combinations(chosen, 2)
    )


def with_groups(targeted: Iterable[str], groups: Iterable[Group]) -> list[str]:
    groups = list(groups)
    replaced = {name for group in groups for name in group.replaces}
    kept = [name for name in targeted if name not in replaced]
    return list(dict.fromkeys([*kept, *(name for group in groups for name in group.moments)]))


def _spelled(names: Sequence[str], available: Sequence[str], kind: str, where: str) -> tuple[str, ...]:
    names = [names] if isinstance(names, str) else names
    return tuple(available[position] for position in locate(names, available, kind, where))
