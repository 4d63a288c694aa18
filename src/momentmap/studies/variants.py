"""How an estimate depends on what its model takes as given."""

from collections.abc import Mapping
from typing import Any, Unpack

from momentmap.core.errors import MomentmapError
from momentmap.direct import DirectModel
from momentmap.inference.result import Estimate
from momentmap.studies.moves import with_moves
from momentmap.studies.options import StudyOptions, estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import Plan, study


@study
def variants(
    baseline: Estimate, models: Mapping[Any, DirectModel], *, label: str = "variant", **options: Unpack[StudyOptions]
) -> Plan:
    """Estimate other versions of a direct model on the same panel: with another discount factor, say, or smoothing.

    Args:
        baseline: An estimate by likelihood, GMM or a procedure.
        models: The versions, by name or by the value of what differs. Each has the baseline's parameters.
        label: What to call the column of those names.
    """
    estimator = estimator_for(baseline, options)
    if not isinstance(models, Mapping):
        raise MomentmapError("Give each variant a name, as in {0.9: model}.")
    plan = tabulated(
        "variants", estimator, [Case({label: name}, estimator.on_model(model)) for name, model in models.items()]
    )
    return plan.then(
        lambda found: with_moves(found, baseline, f"{label} = " + found.table[label].astype(str), rivals=True)
    )
