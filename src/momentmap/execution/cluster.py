"""Tasks on a Dask cluster in place of this machine's cores.

A Dask worker keeps the modules that it first imported, and a crash would take its other tasks along. So it runs no task
itself, and hands each to a fresh process of its own.
"""

import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import Any
from uuid import uuid4

import cloudpickle

from momentmap.core.errors import MomentmapError
from momentmap.core.notices import notify
from momentmap.core.parcel import Parcel
from momentmap.execution.workers import TICK, Finished, LocalWorkers

BATCH_SECONDS = 1.0  # long enough to hide the scheduler's delay, short enough to lose
FETCH_SECONDS = 2.0
PATIENCE = 1_800.0
MOST_LOSSES = 3  # of one batch, each after Dask's own retries
_GONE = "The scheduler has gone, or has cancelled the work. Start it again; finished solves are kept."


@dataclass(frozen=True)
class Cluster:
    """`attend` is called while tasks wait, with the number of threads at work and of tasks finished. It may raise."""

    client: Any
    attend: Callable[[int, int], None]
    at_work: list["ClusterWorkers"] = field(default_factory=list)

    @property
    def threads(self) -> int:
        return sum(self.client.nthreads().values())


CLUSTER: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def on_cluster(client: Any, patience: float = PATIENCE) -> Iterator[None]:
    """Within this block, solves and studies run on the workers of a `distributed.Client`.

    Workers only compute. This process writes every file, so they need no shared disk.

    Args:
        patience: The seconds for which work may wait without any worker.
    """
    if not hasattr(client, "nthreads"):
        raise MomentmapError(f"on_cluster was given a {type(client).__name__}. Give a distributed.Client.")
    restore_interrupt()
    with using(Cluster(client, Waiting(patience))):
        yield


def restore_interrupt() -> None:
    """Importing dask_jobqueue makes Ctrl-C a silent exit with status 0."""
    if getattr(signal.getsignal(signal.SIGINT), "__module__", "").startswith("dask_jobqueue"):
        with suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def using(cluster: Cluster | None) -> Iterator[None]:
    token = CLUSTER.set(cluster)
    try:
        yield
    finally:
        CLUSTER.reset(token)
        for workers in list(cluster.at_work) if cluster else ():
            workers.close()


@dataclass
class Waiting:
    """Says when a cluster has no worker, and ends the wait at last."""

    patience: float
    since: float | None = None
    has_told: bool = False

    def __call__(self, threads: int, finished: int) -> None:
        self.since = None if threads else self.since or monotonic()
        waited = monotonic() - self.since if self.since else 0.0
        if waited > self.patience:
            raise MomentmapError(
                f"The cluster has had no worker for {waited:.0f} s. Start some, or raise cluster.patience. Finished "
                "solves are kept."
            )
        if waited > 10 and not self.has_told:
            self.has_told = True
            notify(f"The cluster has no worker yet. Waiting for up to {self.patience:.0f} s.")


@dataclass(frozen=True)
class Shipment:
    """What each of a cluster's processes gets once.

    Attributes:
        vet: Called there with its workers before any task, to raise if they cannot be believed.
        pack: Called there on each finished task, to take what is needed from its scratch folder.
    """

    parcel: Parcel
    timeout: float | None = None
    vet: Callable[[LocalWorkers], None] | None = None
    pack: Callable[[Finished, Any], Finished] | None = None


class ClusterWorkers:
    """Dask gives a lost worker's tasks to the others."""

    def __init__(self, cluster: Cluster, shipment: Shipment) -> None:
        self.cluster, self.client, self.key = cluster, cluster.client, f"momentmap-{uuid4().hex}"
        # It may hold a training set. As a task of its own it travels once, and outlives any worker.
        self.shared = self.client.submit(cloudpickle.loads, cloudpickle.dumps(shipment), key=self.key)
        self.batches: dict[Any, list[int]] = {}
        self.recent: deque[float] = deque(maxlen=64)
        self._queue: deque[int] = deque()
        self._fetch_seconds = FETCH_SECONDS
        self._owner = os.getpid()
        cluster.at_work.append(self)

    def run(self, tasks: Sequence[Any], count: int) -> Iterator[list[Finished]]:
        queue, losses = deque(range(len(tasks))), Counter[int]()
        self._queue, threads, done, attended = queue, 0, 0, 0.0
        while queue or self.batches:
            if monotonic() - attended > 1:
                threads, attended = self._threads(), monotonic()
                self.cluster.attend(threads, done)
                done = 0
            self._hand_out(queue, tasks, max(threads, 1))
            ready = [future for future in self.batches if future.done()]
            finished = [each for future in ready for each in self._collect(future, queue, losses)]
            done += len(finished)
            yield finished
            sleep(0 if ready else TICK / 2)

    def running(self) -> list[int]:
        """Of a batch of quick tasks, all."""
        with suppress(Exception):
            keys = {key for keys in self.client.processing().values() for key in keys}
            return [number for future, numbers in self.batches.items() if future.key in keys for number in numbers]
        return []

    def withdraw(self) -> None:
        self._queue.clear()

    def abandon(self) -> None:
        if self.batches:
            with suppress(Exception):
                self.client.cancel(list(self.batches))
                self.client.run(_dismiss, self.key)
            self.batches.clear()

    def close(self) -> None:
        if self in self.cluster.at_work and self._owner == os.getpid():  # a fork must not talk to the scheduler
            self.cluster.at_work.remove(self)
            self.abandon()
            with suppress(Exception):
                self.client.run(_dismiss, self.key)
                self.shared.release()

    def _threads(self) -> int:
        with suppress(OSError):
            if self.client.status == "running":
                return self.cluster.threads
        raise MomentmapError(_GONE)

    def _hand_out(self, queue: deque[int], tasks: Sequence[Any], threads: int) -> None:
        pace = max(sum(self.recent) / len(self.recent), 1e-4) if self.recent else BATCH_SECONDS
        while queue and len(self.batches) < 2 * threads:
            size = min(int(BATCH_SECONDS / pace), len(queue) // (4 * threads))
            numbers = [queue.popleft() for _ in range(max(size, 1))]
            # Pickled, since Dask would rebuild a named tuple or read it as a call.
            batch = cloudpickle.dumps([tasks[number] for number in numbers])
            self.batches[self.client.submit(_on_node, self.key.encode(), self.shared, batch, pure=False)] = numbers

    def _collect(self, future: Any, queue: deque[int], losses: Counter[int]) -> list[Finished]:
        from distributed import KilledWorker

        numbers = self.batches.pop(future)
        try:
            finished: list[Finished] = cloudpickle.loads(future.result(timeout=self._fetch_seconds))
        except TimeoutError:
            if future.status == "error":  # the task's own
                raise
            # Its worker died before the result was fetched. Dask makes it again, for which jobs may have to be asked.
            self.batches[future] = numbers
            self._fetch_seconds *= 2 if future.done() else 1  # or the network is slow
            return []
        except KilledWorker as error:
            losses[numbers[0]] += 1
            if losses[numbers[0]] >= MOST_LOSSES:
                raise MomentmapError(
                    "Workers keep ending within one task. Give them more time or memory; finished solves are kept."
                ) from error
            queue.extend(numbers)
            return []
        except CancelledError as error:
            raise MomentmapError(_GONE) from error
        except ImportError as error:
            raise MomentmapError(f"A worker lacks a module ({error}). Give it the same environment.") from error
        self.recent.extend(each.seconds for each in finished)
        return [each._replace(number=numbers[each.number]) for each in finished]


_ON_NODE: dict[tuple[str, int], LocalWorkers] = {}


def _on_node(key: bytes, shipment: Shipment, batch: bytes) -> bytes:
    place, tasks, finished = (key.decode(), threading.get_ident()), cloudpickle.loads(batch), []
    if (workers := _ON_NODE.pop(place, None)) is None:
        workers = LocalWorkers(shipment.parcel, shipment.timeout)
        if shipment.vet:
            shipment.vet(workers)
    _ON_NODE[place] = workers
    try:
        for some in workers.run(tasks, 1):
            if place not in _ON_NODE:
                raise MomentmapError("The caller has gone.")
            packed = [shipment.pack(each, tasks[each.number]) for each in some] if shipment.pack else some
            finished += [each._replace(scratch=None) for each in packed]
    except BaseException:
        _ON_NODE.pop(place, None)
        workers.close()
        raise
    return cloudpickle.dumps(finished)


def _dismiss(key: str) -> None:
    """An idle process ends with its last reference, and a busy one when its thread sees this."""
    for place in [place for place in _ON_NODE if place[0] == key]:
        _ON_NODE.pop(place, None)
