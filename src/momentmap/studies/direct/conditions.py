"""How a GMM estimate depends on which conditions it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from momentmap.core.errors import MomentmapError
from momentmap.core.names import locate
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.estimator import estimate_of
from momentmap.inference.result import Estimate
from momentmap.studies.direct.rows import run_estimations
from momentmap.studies.groups import Group, Groups
from momentmap.studies.moves import with_moves
from momentmap.studies.rows import StudyOptions
from momentmap.studies.study import Study


def adding_conditions(baseline: Estimate, groups: Groups | None, options: StudyOptions) -> Study:
    """Each group in turn, or by default each condition that the baseline does not use."""
    used, known = _conditions(baseline, "add_one")
    spare: Groups = {name: [name] for name in known if name not in used}
    if not (chosen := _spelled(spare if groups is None else groups, known)):
        raise MomentmapError(
            "There is no condition to add: the baseline uses them all. Use only some, with the option conditions."
        )
    sets = {
        name: [*(other for other in used if other not in (*group.replaces, *group.moments)), *group.moments]
        for name, group in chosen.items()
    }
    study = _on_sets("add_one", "added", baseline, sets, options)
    return with_moves(study, baseline, "adding " + study.table["added"])


def leaving_conditions_out(baseline: Estimate, groups: Groups | None, options: StudyOptions) -> Study:
    """Each group of the baseline's conditions in turn, and each condition that is in none."""
    used, known = _conditions(baseline, "leave_one_out")
    if len(used) <= len(baseline.solution.bounds):
        raise MomentmapError("There is no condition to spare. Use more conditions than there are parameters.")
    chosen = {
        name: group.moments for name, group in _spelled(groups or {}, known).items() if {*group.moments} & {*used}
    }
    grouped = {name for members in chosen.values() for name in members}
    units = {name: [name] for name in used if name not in grouped} | chosen
    sets = {name: [other for other in used if other not in members] for name, members in units.items()}
    study = _on_sets("leave_one_out", "left_out", baseline, sets, options)
    return with_moves(study, baseline, "leaving out " + study.table["left_out"])


def _conditions(baseline: Estimate, study: str) -> tuple[Sequence[str], Sequence[str]]:
    """Those that the baseline uses, and all that its model has."""
    if not isinstance(fit := baseline.fitted, ConditionsFit):
        raise MomentmapError(
            f"The study {study} changes the conditions, and an estimate by {baseline.method} has none. Use splits, "
            "variants or the bootstrap."
        )
    return fit.names, fit.names if baseline.gaps is None else baseline.gaps.names


def _spelled(groups: Groups, known: Sequence[str]) -> dict[str, Group]:
    def spelled(names: Sequence[str], group: str) -> list[str]:
        names = [names] if isinstance(names, str) else names
        return [known[place] for place in locate(names, known, "condition", f"the group '{group}'")]

    entries = {name: entry if isinstance(entry, Group) else Group(entry) for name, entry in groups.items()}
    return {name: Group(spelled(each.moments, name), spelled(each.replaces, name)) for name, each in entries.items()}


def _on_sets(name: str, label: str, baseline: Estimate, sets: Mapping[str, list[str]], options: StudyOptions) -> Study:
    estimations = [({label: key}, partial(_using, baseline.fitted, names)) for key, names in sets.items()]
    return run_estimations(name, baseline, estimations, options)


def _using(fit: ConditionsFit, conditions: list[str]) -> Estimate:
    if not conditions:
        raise MomentmapError("No condition is left.")
    problem = fit.problem
    changed = replace(problem, options=replace(problem.options, conditions=conditions), near=fit.parameters)
    return estimate_of(problem.model.fitted(changed))
