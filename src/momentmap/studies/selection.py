"""How the estimate depends on which moments or conditions are targeted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.inference.hook import Moments, posed
from momentmap.inference.result import Estimate
from momentmap.studies.groups import Group, Groups, are_compatible, checked_groups, units_of, with_groups
from momentmap.studies.moves import WEAK, with_moves
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import Plan, study
from momentmap.studies.study import Study

MOST_GROUPS = 16


@study
def add_one(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Plan:
    """Estimate with each further moment, or group of them, added in turn.

    Args:
        groups: By name, a `Group` or a list of moments. By default, each untargeted moment or curve on its own.
    """
    estimator = estimator_for(baseline, options)
    moments = estimator.moments()
    cases = [
        Case({"added": name}, posed(moments.matching, with_groups(moments.targets, [group])))
        for name, group in _optional(moments, groups).items()
    ]
    plan = tabulated("add_one", estimator, cases)
    return plan.then(lambda found: with_moves(found, baseline, "adding " + found.table["added"]))


@study
def leave_one_out(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Plan:
    """Target the baseline's moments and all `groups` that replace none, then leave out each moment or group in turn.

    With `groups={}` it starts from the baseline, which must then have a moment to spare. GMM always does.
    """
    estimator = estimator_for(baseline, options)
    moments = estimator.moments()
    added = _together(checked_groups(moments, groups), moments.widest)
    full = with_groups(moments.targets, added.values())
    if len(full) <= len(baseline.bounds):
        raise MomentmapError(f"There is no {moments.noun} to spare. Give more of them than there are parameters.")
    grouped = {moment for group in added.values() for moment in group.moments}
    units = units_of(moments, [name for name in moments.targets if name not in grouped]) | added
    cases = [
        Case({"left_out": name}, posed(moments.matching, [moment for moment in full if moment not in unit.moments]))
        for name, unit in units.items()
    ]
    is_wider = len(full) > len(moments.targets)
    plan = tabulated("leave_one_out", estimator, cases, reference=moments.matching(full) if is_wider else None)
    if is_wider:
        plan = plan.then(partial(replace, compared_with="the fit to all moments"))
    return plan.then(lambda found: with_moves(found, baseline, "leaving out " + found.table["left_out"]))


@study
def subsets(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Plan:
    """Estimate on the baseline's moments with every combination of `groups`, which are as for `add_one`.

    The column `identified` is false where a standard error is over ten times the baseline's. `details["effects"]`
    says how much each group moves each estimate, from the pairs of identified, trusted sets that differ in it alone.
    """
    estimator = estimator_for(baseline, options)
    moments = estimator.moments()
    optional = _optional(moments, groups)
    require_few_groups(len(optional))
    every = (tuple(compress(optional, flags[::-1])) for flags in product((False, True), repeat=len(optional)))
    sets = [chosen for chosen in every if are_compatible(optional, chosen)]
    cases = [
        Case(
            {"added": " + ".join(chosen)},
            posed(moments.matching, with_groups(moments.targets, map(optional.__getitem__, chosen))),
        )
        for chosen in sets
    ]
    return tabulated("subsets", estimator, cases).then(partial(_with_effects, baseline, sets, list(optional)))


def _with_effects(baseline: Estimate, sets: Sequence[tuple[str, ...]], groups: Sequence[str], study: Study) -> Study:
    errors = [f"{name}_std_error" for name in baseline.estimated if name in baseline.parameters]
    limits = WEAK * pd.Series(study.reference)[errors].astype(float)
    weak = ((study.table[errors] > limits) | np.isinf(study.table[errors])).any(axis=1)
    table = study.table.assign(identified=~weak & study.table["objective"].notna())
    effects = _effects(table, sets, groups, study.estimated)
    leading = effects.dropna().sort_values("share", ascending=False, kind="stable").drop_duplicates("parameter")
    causes = {row.parameter: f"targeting {row.group} ({row.share:.0%} of the spread)" for row in leading.itertuples()}
    kept = f"{table['identified'].sum():,} of {len(table):,} sets identify every parameter."
    if doubted := int((table["identified"] & ~table["trusted"]).sum()):
        kept += f" Of these, {doubted:,} are untrusted."
    if np.isnan(list(baseline.std_errors.values())).any():
        kept += " Without standard errors, weak identification cannot be told."
    study = replace(study, table=table, details={"effects": effects}, findings=(kept,))
    return with_moves(study, baseline, "adding " + table["added"].replace("", "nothing"), causes)


def require_few_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise MomentmapError(
            f"{count} optional moments make {2**count:,} subsets, and the limit is {2**MOST_GROUPS:,}. Put them into "
            f"at most {MOST_GROUPS} groups."
        )


def _optional(moments: Moments[Any], groups: Groups | None) -> dict[str, Group]:
    if not (optional := checked_groups(moments, groups)):
        raise MomentmapError(
            f"There is no {moments.noun} to add: the baseline uses all that there are. Use only some of them, with "
            f"{moments.chosen_by}."
        )
    return optional


def _together(groups: dict[str, Group], allowed: Sequence[str]) -> dict[str, Group]:
    """The groups that can all be added at once, with those of their moments that are allowed."""
    added: dict[str, Group] = {}
    for name, group in groups.items():
        members = [moment for moment in group.moments if moment in allowed]
        if members and not group.replaces and are_compatible(groups, [*added, name]):
            added[name] = Group(members)
    return added


def _effects(
    table: pd.DataFrame, sets: Sequence[tuple[str, ...]], groups: Sequence[str], estimated: Sequence[str]
) -> pd.DataFrame:
    """A group's share is its mean square effect over the sum of all groups': its total Sobol index, normalised."""
    values = table[list(estimated)].to_numpy()
    usable = (table["identified"] & table["trusted"]).to_numpy()
    rows = {frozenset(chosen): row for row, chosen in enumerate(sets) if usable[row]}
    frames = []
    for group in groups:
        pairs = [
            (row, rows[chosen - {group}])
            for chosen, row in rows.items()
            if group in chosen and chosen - {group} in rows
        ]
        changes = pd.DataFrame([values[with_it] - values[without] for with_it, without in pairs], columns=estimated)
        effect = {"mean_effect": changes.mean(), "typical_effect": np.sqrt((changes.astype(float) ** 2).mean())}
        frames.append(pd.DataFrame(effect, dtype=float).rename_axis("parameter").reset_index().assign(group=group))
    effects = pd.concat(frames, ignore_index=True)
    squares = effects["typical_effect"] ** 2
    effects["share"] = squares / squares.groupby(effects["parameter"]).transform("sum")
    return effects[["parameter", "group", "mean_effect", "typical_effect", "share"]]
