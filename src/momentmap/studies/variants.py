"""How an estimate depends on what its model takes as given."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from momentmap.core.errors import MomentmapError
from momentmap.core.model import Model
from momentmap.core.names import canonical, locate
from momentmap.direct import DirectModel
from momentmap.inference.hook import Variant
from momentmap.inference.result import Estimate
from momentmap.studies.moves import with_moves
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import Plan, study
from momentmap.studies.seeds import with_spread
from momentmap.studies.study import Study

_CHANGES = ("model", "seed", "fixed", "weights")


@study
def variants(
    baseline: Estimate,
    models: Mapping[Any, Model | DirectModel | Mapping[str, Any]],
    *,
    label: str = "variant",
    **options: Unpack[StudyOptions],
) -> Plan:
    """Estimate other versions on the same data: with another discount factor, grid or seed, or other weights.

    By simulated moments, each starts from the baseline's estimate and map, and is solved only for what differs. If
    they differ in the seed alone, `details["seeds"]` sets their spread beside the simulation error that is claimed.

    Args:
        models: The versions, by name or by the value of what differs. Each is a model with the baseline's parameters,
            or a dict of what changes: `model`, `seed`, `fixed` or `weights`.
        label: What to call the column of those names.
    """
    estimator = estimator_for(baseline, options)
    if not isinstance(models, Mapping):
        raise MomentmapError("Give each variant a name, as in {0.9: model}.")
    own = estimator.setting.model
    versions = {name: _variant(given, own) for name, given in models.items()}
    cases = [Case({label: name}, estimator.on_variant(version)) for name, version in versions.items()]
    plan = tabulated("variants", estimator, cases, reference=estimator.on_variant(Variant()))
    held = {canonical(name) for version in versions.values() for name in version.fixed}

    def judged(found: Study) -> Study:
        found = replace(
            found,
            table=found.table.drop(columns="surrogate_gap", errors="ignore"),
            estimated=tuple(name for name in found.estimated if canonical(name) not in held),
            model_solves=found.model_solves + int(sum(found.table.get("model_solves", ()))),
        )
        return with_moves(found, baseline, f"{label} = " + found.table[label].astype(str), rivals=True)

    return plan.then(judged).then(partial(with_spread, baseline=baseline, versions=[*versions.values()], own=own))


def _variant(given: Any, own: Any) -> Variant:
    if not isinstance(given, Mapping):
        return Variant(given)
    places = locate(given, _CHANGES, "change", "a variant")
    changes = {_CHANGES[place]: value for place, value in zip(places, given.values(), strict=True)}
    if not isinstance(changes.get("fixed", {}), Mapping):
        raise MomentmapError(f"A variant's fixed is {changes['fixed']!r}. Give a mapping, as in {{'discount': 0.96}}.")
    if "seed" in changes:
        if not isinstance(model := changes.get("model", own), Model):
            raise MomentmapError("Another seed needs a model that is simulated. Give the study that Model as `model`.")
        changes["model"] = replace(model, seed=changes.pop("seed"))
    return Variant(**changes)
