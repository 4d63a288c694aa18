"""The one place where work is spread over processes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import fmean
from time import monotonic
from typing import TypeVar

from momentmap.core.cluster import CLIENT, cluster_map
from momentmap.core.errors import MomentmapError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Called with the amount of work done and the total."""

BATCH_SECONDS = 1.0  # long enough to hide the cost of sending a batch, short enough to lose
WORTH_WORKERS = 3.0  # seconds of work, below which starting processes saves nothing


def worker_count(workers: int | None) -> int:
    """`workers`, or if it is None the number of cores, here or on the cluster."""
    from joblib import cpu_count

    if workers is not None and workers < 1:
        raise MomentmapError(f"workers is {workers}. Give 1 or more, or leave it out to use all cores.")
    if workers is None and (client := CLIENT.get()) is not None:
        return max(sum(client.nthreads().values()), 2)  # queued workers may not have come yet
    return workers or cpu_count()


def parallel_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None) -> Iterator[Outcome]:
    """`function` of each task, in order, each as soon as it is ready.

    Every task runs with one BLAS thread, because the number of threads changes the last bits of a sum.
    """
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    processes = max(min(worker_count(workers), len(tasks)), 1)
    if processes > 1 and (client := CLIENT.get()) is not None:
        yield from cluster_map(client, partial(single_threaded, function), tasks)
        return
    # Named, since under Hydra's joblib launcher the default would be threads.
    pool = Parallel(processes, backend="loky", return_as="generator", batch_size=1)
    try:
        yield from pool(delayed(single_threaded)(function, task) for task in tasks)
    except TerminatedWorkerError as error:
        raise MomentmapError(
            "A worker process died: the model crashed it, or memory ran out. Run again with fewer workers; draws in "
            "the cache are kept."
        ) from error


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
    if rest := tasks[len(outcomes) :]:
        for finished in parallel_map(partial(_each, function), batched(rest, fmean(seconds[1:]), count), count):
            outcomes += finished
            report(len(outcomes), len(tasks))
    return outcomes


def batched(tasks: Sequence[Task], seconds_each: float, workers: int) -> list[Sequence[Task]]:
    """Batches of about BATCH_SECONDS, and several for each worker."""
    size = max(1, min(int(BATCH_SECONDS / max(seconds_each, 1e-4)), len(tasks) // (4 * workers)))
    return [tasks[start : start + size] for start in range(0, len(tasks), size)]


def _each(function: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
    return [function(task) for task in tasks]


def single_threaded(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(task)
