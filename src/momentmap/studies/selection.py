"""How the estimate depends on which moments are targeted."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product
from typing import Unpack

import numpy as np
import pandas as pd

from momentmap.core.errors import MomentmapError
from momentmap.direct.solution import is_direct
from momentmap.inference.result import Estimate
from momentmap.studies.direct.conditions import adding_conditions, leaving_conditions_out
from momentmap.studies.groups import Group, Groups, are_compatible, checked_groups, with_groups
from momentmap.studies.moves import WEAK, with_moves
from momentmap.studies.rows import Case, StudyOptions, require_estimate, run_cases
from momentmap.studies.study import BASELINE, Study

MOST_GROUPS = 16


def add_one(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Study:
    """Estimate with each further moment, or group of them, added in turn.

    Args:
        groups: By name, a `Group` or a list of moments. By default, each untargeted moment of the targets on its own.
    """
    if is_direct(baseline):
        return adding_conditions(baseline, groups, options)
    optional = _optional(baseline, groups, "add_one")
    cases = [Case({"added": name}, with_groups(baseline.problem.targets, [group])) for name, group in optional.items()]
    study = run_cases("add_one", baseline, cases, options)
    return with_moves(study, baseline, "adding " + study.table["added"])


def leave_one_out(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Study:
    """Target the baseline's moments and all `groups` that replace none, then leave out each moment or group in turn.

    With `groups={}` it starts from the baseline, which must then have a moment to spare.
    """
    if is_direct(baseline):
        return leaving_conditions_out(baseline, groups, options)
    require_estimate(baseline, "leave_one_out")
    targets, optional = baseline.problem.targets, checked_groups(baseline.problem, groups)
    added: dict[str, Group] = {}
    for name, group in optional.items():
        if not group.replaces and are_compatible(optional, [*added, name]):
            added[name] = group
    full = with_groups(targets, added.values())
    if len(full.targeted) <= baseline.problem.free.sum():
        raise MomentmapError("There is no moment to spare. Give targets with more moments than there are parameters.")
    grouped = {moment for group in added.values() for moment in group.moments}
    units = {name: Group([name]) for name in targets.targeted if name not in grouped} | added
    cases = [
        Case({"left_out": name}, full.targeting(moment for moment in full.targeted if moment not in unit.moments))
        for name, unit in units.items()
    ]
    study = run_cases("leave_one_out", baseline, cases, options, reference=full)
    study = replace(study, compared_with=BASELINE if full.targeted == targets.targeted else "the fit to all moments")
    return with_moves(study, baseline, "leaving out " + study.table["left_out"])


def subsets(baseline: Estimate, groups: Groups | None = None, **options: Unpack[StudyOptions]) -> Study:
    """Estimate on the baseline's moments with every combination of `groups`, which are as for `add_one`.

    The column `identified` is false where a standard error is over ten times the baseline's. `details["effects"]`
    says how much each group moves each estimate, from the pairs of identified, trusted sets that differ in it alone.
    """
    optional = _optional(baseline, groups, "subsets")
    require_few_groups(len(optional))
    every = (tuple(compress(optional, flags[::-1])) for flags in product((False, True), repeat=len(optional)))
    sets = [chosen for chosen in every if are_compatible(optional, chosen)]
    cases = [
        Case({"added": " + ".join(chosen)}, with_groups(baseline.problem.targets, map(optional.__getitem__, chosen)))
        for chosen in sets
    ]
    study = run_cases("subsets", baseline, cases, options)

    errors = [f"{name}_std_error" for name in baseline.estimated if name in baseline.parameters]
    limits = WEAK * pd.Series(study.reference)[errors].astype(float)
    weak = ((study.table[errors] > limits) | np.isinf(study.table[errors])).any(axis=1)
    table = study.table.assign(identified=~weak & study.table["objective"].notna())
    effects = _effects(table, sets, list(optional), study.estimated)
    leading = effects.dropna().sort_values("share", ascending=False, kind="stable").drop_duplicates("parameter")
    causes = {row.parameter: f"targeting {row.group} ({row.share:.0%} of the spread)" for row in leading.itertuples()}
    kept = f"{table['identified'].sum():,} of {len(table):,} sets identify every parameter."
    if doubted := int((table["identified"] & ~table["trusted"]).sum()):
        kept += f" Of these, {doubted:,} are untrusted."
    if baseline.problem.covariance is None:
        kept += " Without standard errors, weak identification cannot be told."
    study = replace(study, table=table, details={"effects": effects}, findings=(kept,))
    return with_moves(study, baseline, "adding " + table["added"].replace("", "nothing"), causes)


def require_few_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise MomentmapError(
            f"{count} optional moments make {2**count:,} subsets, and the limit is {2**MOST_GROUPS:,}. Put them into "
            f"at most {MOST_GROUPS} groups."
        )


def _optional(baseline: Estimate, groups: Groups | None, study: str) -> dict[str, Group]:
    require_estimate(baseline, study)
    optional = checked_groups(baseline.problem, groups)
    if not optional:
        raise MomentmapError(
            "There is no moment to add: the baseline targets all that the data and the model share. Target only some "
            "of them, with Targets.targeting or the key targets.moments."
        )
    return optional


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
