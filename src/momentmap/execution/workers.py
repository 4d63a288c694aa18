"""Tasks on this machine's cores, each in a process whose crash or hang costs that task alone."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import wait
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, Protocol

from momentmap.core.errors import MomentmapError
from momentmap.core.forks import can_fork, numba_has_threads
from momentmap.core.parcel import Parcel, Unshippable
from momentmap.execution.process import Worker, ending, is_killed

TICK = 0.05  # seconds between two looks at the clock
BATCH_SECONDS = 0.1  # long enough to hide the cost of a message, short enough that little waits behind a hang
LARGEST_BATCH = 128  # so that a run can be stopped, however quick its tasks
WORTH_A_FORK, WORTH_A_START = 0.25, 1.0  # seconds of work, below which one more process saves nothing


class Lost(NamedTuple):
    """The outcome of a task that ended its process, or was ended at the time limit if `exit_code` is None."""

    exit_code: int | None


class Finished(NamedTuple):
    """A task, by its position. `scratch` is its worker's folder, until the next tasks are asked for."""

    number: int
    outcome: Any
    seconds: float
    scratch: Path | None = None


class Workers(Protocol):
    def run(self, tasks: Sequence[Any], count: int) -> Iterator[list[Finished]]:
        """The tasks that have finished, in any order. It yields several times a second, even if there are none."""

    def running(self) -> list[int]:
        """The tasks in hand."""

    def withdraw(self) -> None:
        """Let the `run` under way end with the tasks that it has handed out."""

    def abandon(self) -> None:
        """End the tasks in hand. Call it after a `run` that was cut short."""

    def close(self) -> None: ...


class LocalWorkers:
    """Processes that start when there is work for them, and stay for more.

    With `fresh` they are new interpreters, if the function can be sent to one. A fork renews the `perishables`.
    """

    def __init__(
        self,
        work: Callable[[Any], Any] | Parcel,
        timeout: float | None = None,
        fresh: bool = False,
        perishables: Sequence[object] = (),
    ) -> None:
        self.work, self.timeout, self.fresh, self.perishables = work, timeout, fresh, perishables
        self.workers: list[Worker] = []
        self.has_switched = False
        self.parcel = work if isinstance(work, Parcel) else None
        self.recent: deque[float] = deque(maxlen=64)
        self._queue: deque[int] = deque()
        self._queued = 0.0  # seconds for which tasks have waited for want of a process, which many small runs add up

    def run(self, tasks: Sequence[Any], count: int) -> Iterator[list[Finished]]:
        queue, kills = deque(range(len(tasks))), Counter[int]()
        self._queue = queue
        while queue or any(worker.tasks for worker in self.workers):
            try:
                self._hand_out(queue, tasks, count)
                busy = [worker for worker in self.workers if worker.tasks]
                began = monotonic()
                wait([worker.connection for worker in busy], TICK)
                self._queued += monotonic() - began if queue and len(busy) < count else 0.0
                finished = [each for worker in busy for each in self._collect(worker, queue, kills)]
            except Unshippable:
                if isinstance(self.work, Parcel) or not can_fork():
                    raise
                self._start_again(queue, fresh=False)
                continue
            if kills and self.parcel is None and not self.has_switched and numba_has_threads():
                self._start_again(queue, fresh=True)
                kills.clear()
            else:
                self._hand_out(queue, tasks, count)  # so that they work while the caller stores the answers
            yield finished
            for worker in busy:
                if worker not in self.workers:
                    worker.close()

    def running(self) -> list[int]:
        return [number for worker in self.workers if worker.tasks and (number := worker.in_hand()[0]) is not None]

    def withdraw(self) -> None:
        self._queue.clear()

    def abandon(self) -> None:
        for worker in [worker for worker in self.workers if worker.tasks]:
            self.workers.remove(worker)
            worker.kill()
            worker.close()

    def close(self) -> None:
        self.abandon()
        while self.workers:
            self.workers.pop().close()

    def _start_again(self, queue: deque[int], *, fresh: bool) -> None:
        """With the other kind of process."""
        queue.extendleft(reversed([number for worker in self.workers for number in worker.tasks]))
        self.close()
        self.fresh, self.parcel, self.has_switched = fresh, None, True

    def _hand_out(self, queue: deque[int], tasks: Sequence[Any], count: int) -> None:
        pace = sum(self.recent) / len(self.recent) if self.recent else 0.0
        while queue and len(busy := [worker for worker in self.workers if worker.tasks]) < count:
            if len(busy) == len(self.workers):
                seconds_left = len(queue) * pace + max((worker.in_hand()[1] for worker in busy), default=0.0)
                if busy and seconds_left + self._queued < (WORTH_A_START if self.parcel else WORTH_A_FORK):
                    return
                self._queued = 0.0
                self.workers.append(Worker(self._work(), self.perishables))
            size = min(int(BATCH_SECONDS / max(pace, 1e-5)), len(queue) // (2 * count), len(self.recent) ** 2)
            size = min(size, LARGEST_BATCH)
            numbers = [queue.popleft() for _ in range(max(size, 1))]
            next(worker for worker in self.workers if not worker.tasks).give(numbers, tasks)

    def _work(self) -> Callable[[Any], Any] | Parcel:
        if self.parcel is None and not isinstance(self.work, Parcel) and (self.fresh or not can_fork()):
            self.parcel = Parcel.of(self.work, with_files=False)
        return self.parcel or self.work

    def _collect(self, worker: Worker, queue: deque[int], kills: Counter[int]) -> list[Finished]:
        code, is_warm = worker.process.poll(), worker.has_answered
        if answers := worker.answers():
            # A process's first task may compile or load something, so it says nothing of the pace.
            self.recent.extend(seconds for _, _, seconds in answers[0 if is_warm else 1 :])
            if worker.has_retired:
                self.workers.remove(worker)
                queue.extendleft(reversed(worker.tasks))
            return [Finished(*answer, worker.scratch) for answer in answers]
        number, seconds = worker.in_hand()
        if code is None and (self.timeout is None or seconds <= self.timeout):
            return []
        worker.kill()
        self.workers.remove(worker)
        if code is not None and (number is None or is_killed(code)):
            kills[worker.tasks[0] if number is None else number] += 1
            if number is None and kills[worker.tasks[0]] > 2:
                raise MomentmapError(f"A worker {ending(code)} before it began. Check the model's imports and memory.")
            if number is not None and kills[number] == 1:
                number = None  # once more, since the cause may lie with another process
        queue.extendleft(other for other in reversed(worker.tasks) if other != number)
        return [] if number is None else [Finished(number, Lost(code), seconds, worker.scratch)]
