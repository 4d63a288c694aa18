"""The one place where work is spread over processes."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from momentmap.core.errors import MomentmapError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Called with the amount of work done and the total."""


def worker_count(workers: int | None) -> int:
    """`workers`, or the number of cores if it is None."""
    from joblib import cpu_count

    if workers is not None and workers < 1:
        raise MomentmapError(f"workers is {workers}. Give 1 or more, or leave it out to use all cores.")
    return workers or cpu_count()


def parallel_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None) -> Iterator[Outcome]:
    """`function` of each task, in order, each as soon as it is ready.

    Every task runs with one BLAS thread, because the number of threads changes the last bits of a sum.
    """
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    processes = max(min(worker_count(workers), len(tasks)), 1)
    # Named, since under Hydra's joblib launcher the default would be threads.
    pool = Parallel(processes, backend="loky", return_as="generator", batch_size=1)
    try:
        yield from pool(delayed(single_threaded)(function, task) for task in tasks)
    except TerminatedWorkerError as error:
        raise MomentmapError(
            "A worker process died: the model crashed it, or memory ran out. Run again with fewer workers; draws in "
            "the cache are kept."
        ) from error


def single_threaded(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(task)
