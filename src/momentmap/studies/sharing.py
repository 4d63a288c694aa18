"""Several studies on one budget of solves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from momentmap.core.model import Model
from momentmap.execution.parallel import Progress
from momentmap.inference.hook import Batch, Request
from momentmap.inference.result import Estimate
from momentmap.studies.options import estimator_for
from momentmap.studies.runner import Plan, joined, planner_of
from momentmap.studies.study import Study


def share_solves(
    baseline: Estimate,
    studies: Sequence[Callable[..., Study]],
    *,
    model: Model,
    solves: int = 3_500,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> list[Study]:
    """Run several studies on one budget of solves, as in `share_solves(baseline, [subsets, bootstrap], model=model)`.

    Args:
        studies: Each is called with the baseline and a study's options; `functools.partial` can give it its own. A
            function of your own runs after the others, from what they learned and on its share of what they left.
    """
    options |= {"model": model, "solves": solves, "workers": workers, "progress": progress}
    estimator, planners = estimator_for(baseline, options), [planner_of(study) for study in studies]

    def afterwards(study: Callable[..., Study], batch: Batch) -> Study:
        left = max(solves - batch.solves, 0) // planners.count(None)
        return study(batch.estimated(0).estimate if batch.solves else baseline, **options | {"solves": left})

    plans = [
        planner(baseline, **options)
        if planner
        else Plan(estimator, partial(afterwards, study), [Request(estimator.itself())])
        for study, planner in zip(studies, planners, strict=True)
    ]
    return [plan.conclude(batch) for plan, batch in zip(plans, joined(plans, progress), strict=True)]
