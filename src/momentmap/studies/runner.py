"""A study makes a plan, and the runner carries it out. Studies share their solves by having their plans joined."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, ParamSpec, Self, TypeVar

from momentmap.core.errors import MomentmapError
from momentmap.execution.parallel import Progress, paced_map
from momentmap.inference.hook import Batch, Estimator, Inapplicable, Request, Row, Setting, guarded
from momentmap.solving import side_by_side
from momentmap.studies.study import Study

MOST_ROWS = 100_000
Arguments = ParamSpec("Arguments")
Task = TypeVar("Task")

_PLANNERS: dict[Callable[..., Study], Callable[..., "Plan"]] = {}


@dataclass(frozen=True)
class Plan:
    """The estimations that a study wants, and what it makes of them. `rows.tabulated` makes the usual kind.

    Attributes:
        conclude: Gets the batch that answers `requests`.
        aims: Gives further problems at which the study needs the estimator to be accurate.
    """

    estimator: Estimator[Any]
    conclude: Callable[[Batch], Study]
    requests: Sequence[Request[Any]] = ()
    aims: Callable[[], Sequence[Any]] | None = None

    @property
    def is_estimating(self) -> bool:
        return bool(self.requests) or self.aims is not None

    def problems(self) -> list[Any]:
        """All that solves should serve."""
        return [*(request.problem for request in self.requests), *(self.aims() if self.aims else ())]

    def then(self, change: Callable[[Study], Study]) -> Self:
        return replace(self, conclude=lambda batch: change(self.conclude(batch)))


def study(planner: Callable[Arguments, Plan]) -> Callable[Arguments, Study]:
    """Turns a function that makes a plan from a baseline into the study that users call."""

    def planned(*arguments: Any, **keywords: Any) -> Plan:
        try:
            return planner(*arguments, **keywords)
        except Inapplicable as reason:
            baseline = arguments[0] if arguments else keywords["baseline"]
            raise reason.of(planner.__name__, baseline.solution.family) from None

    @wraps(planner)
    def carried_out(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Study:
        return run(planned(*arguments, **keywords))

    _PLANNERS[carried_out] = planned
    return carried_out


def planner_of(function: Callable[..., Study]) -> Callable[..., Plan] | None:
    """What makes the plan of a study, or of a `partial` of one. None for any other function."""
    if isinstance(function, partial):
        inner = planner_of(function.func)
        return None if inner is None else partial(inner, *function.args, **function.keywords)
    return _PLANNERS.get(function)


def run(plan: Plan) -> Study:
    [batch] = joined([plan], plan.estimator.setting.progress)
    return plan.conclude(batch)


def joined(plans: Sequence[Plan], progress: Progress | None) -> Iterator[Batch]:
    """Each plan's part of one batch. Those that estimate have one baseline, and the first one's model and budget."""
    batch = Batch([].__getitem__)
    if estimating := [plan for plan in plans if plan.is_estimating]:
        estimator = copy(estimating[0].estimator)
        estimator.setting = replace(estimator.setting, progress=progress)
        requests = [request for plan in plans for request in plan.requests]
        batch = estimator.estimate_all(requests, lambda: [aim for plan in plans if plan.aims for aim in plan.aims()])
    start = 0
    for plan in plans:
        yield batch._replace(estimated=partial(_from, batch.estimated, start))
        start += len(plan.requests)


def each_row(work: Callable[[Task], Row], tasks: Sequence[Task], setting: Setting, is_solving: bool) -> list[Row]:
    """The row of each task, or what kept it from being made. Work that `is_solving` sends its solves in batches."""
    spread = side_by_side if is_solving else paced_map
    return spread(partial(guarded, work), tasks, setting.workers, setting.progress)


def require_rows(count: int) -> None:
    if not 1 <= count <= MOST_ROWS:
        raise MomentmapError(f"This study would have {count:,} rows. Ask for 1 to {MOST_ROWS:,}.")


def _from(estimated: Callable[[int], Task], start: int, row: int) -> Task:
    return estimated(start + row)
