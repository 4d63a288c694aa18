"""Spreading work that solves no model over processes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from statistics import fmean
from time import monotonic
from typing import Any, TypeVar

from momentmap.core.counts import require_at_most
from momentmap.core.errors import MomentmapError
from momentmap.core.parcel import Parcel
from momentmap.execution.cluster import CLUSTER, ClusterWorkers, Shipment
from momentmap.execution.process import ending
from momentmap.execution.workers import LocalWorkers, Lost, Workers

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Called with the amount of work done and the total."""

WORTH_WORKERS = 1.0  # seconds of work, below which other processes save nothing
MOST_WORKERS = 10_000


def worker_count(workers: int | None) -> int:
    """`workers`, or if it is None the number of cores, here or on the cluster."""
    if workers is None and (cluster := CLUSTER.get()) is not None:
        return max(cluster.threads, 2)  # queued workers may not have come yet
    return local_count(workers)


def local_count(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise MomentmapError(f"workers is {workers}. Give 1 or more, or leave it out to use all cores.")
    if workers is not None:
        require_at_most(workers, MOST_WORKERS, "workers", "Leave that out to use all cores.")
        return workers
    from joblib import cpu_count

    return cpu_count()


def parallel_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None) -> Iterator[Outcome]:
    """`function` of each task, in order, each as soon as it is ready.

    Every task runs with one BLAS thread, because the number of threads changes the last bits of a sum.
    """
    count = min(worker_count(workers), len(tasks))
    if count <= 1:
        yield from (_single_threaded(function, task) for task in tasks)
        return
    pool: Workers = LocalWorkers(function)
    if (cluster := CLUSTER.get()) is not None:
        pool = ClusterWorkers(cluster, Shipment(Parcel.of(function, with_files=True)))
    ready: dict[int, Any] = {}
    following = 0
    with closing(pool):
        for finished in pool.run(tasks, count):
            ready |= {each.number: each.outcome for each in finished}
            while following in ready:
                if isinstance(outcome := ready.pop(following), Lost):
                    raise MomentmapError(
                        f"A worker process {ending(outcome.exit_code or 0)}. If memory ran out, use fewer workers; "
                        "finished solves are kept."
                    )
                following += 1
                yield outcome


def paced_map(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None, progress: Progress | None
) -> list[Outcome]:
    """`function` of each task, in this process for as long as starting others would take longer than the rest."""
    from threadpoolctl import threadpool_limits

    count, report = worker_count(workers), progress or (lambda done, total: None)
    outcomes: list[Outcome] = []
    seconds: list[float] = []
    with threadpool_limits(1):
        for task in tasks:
            # The first task may compile or learn something once, so it says nothing of the pace.
            if count > 1 and len(seconds) > 1 and fmean(seconds[1:]) * (len(tasks) - len(outcomes)) > WORTH_WORKERS:
                break
            started = monotonic()
            outcomes.append(function(task))
            seconds.append(monotonic() - started)
            report(len(outcomes), len(tasks))
    for outcome in parallel_map(function, tasks[len(outcomes) :], count):
        outcomes.append(outcome)
        report(len(outcomes), len(tasks))
    return outcomes


def _single_threaded(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(task)
