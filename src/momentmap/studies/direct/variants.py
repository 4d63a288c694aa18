"""How an estimate depends on what its model takes as given."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from momentmap.core.errors import MomentmapError
from momentmap.core.names import listed
from momentmap.direct import DirectModel, Fit
from momentmap.direct.estimator import estimate_of
from momentmap.direct.solution import direct_solution
from momentmap.inference.result import Estimate
from momentmap.studies.direct.rows import run_estimations
from momentmap.studies.moves import with_moves
from momentmap.studies.rows import StudyOptions
from momentmap.studies.study import Study


def variants(
    baseline: Estimate, models: Mapping[Any, DirectModel], *, label: str = "variant", **options: Unpack[StudyOptions]
) -> Study:
    """Estimate other versions of a direct model on the same panel: with another discount factor, say, or smoothing.

    Args:
        baseline: An estimate by likelihood, GMM or a procedure.
        models: The versions, by name or by the value of what differs. Each has the baseline's parameters.
        label: What to call the column of those names.
        **options: `workers` and `progress`.
    """
    solution = direct_solution(baseline, "The study variants")
    if not isinstance(models, Mapping) or not all(isinstance(model, DirectModel) for model in models.values()):
        raise MomentmapError("Give each variant a name, as in {0.9: model}. Each is a Likelihood or the like.")
    for name, model in models.items():
        if different := set(model.parameters) ^ set(solution.parameters):
            raise MomentmapError(
                f"The variant {name} and the baseline differ in their parameters: {listed(sorted(different))}. To "
                "compare such models, use the likelihood-ratio or the Vuong test."
            )
    estimations = [({label: name}, partial(_estimated, solution.fitted, model)) for name, model in models.items()]
    study = run_estimations("variants", baseline, estimations, options)
    return with_moves(study, baseline, f"{label} = " + study.table[label].astype(str), rivals=True)


def _estimated(fit: Fit, model: DirectModel) -> Estimate:
    return estimate_of(model.fit(fit.problem.panel, fit.problem.options))
