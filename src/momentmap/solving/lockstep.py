"""Many searches at once, each of which needs a solve before it can go on.

They take turns in this process, and their solves go through the door as one batch. So the workers or the cluster are
kept busy, and only this process writes to the cache.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, Generic, Protocol, TypeVar

from momentmap.execution.parallel import Progress, worker_count
from momentmap.solving.answers import Answer, Key
from momentmap.solving.door import Door
from momentmap.solving.sessions import put_to_work, session

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

PER_WORKER = 8  # searches under way, so that a batch is long beside the wait for its slowest solve


class _Stopped(BaseException):
    """Unwinds a search whose answers will not come."""


class Turn(Generic[Outcome]):
    """A task in a thread of its own, which runs only while the caller waits for it."""

    def __init__(self, number: int, work: Callable[[], Outcome]) -> None:
        self.number, self.work = number, work
        self.request: tuple[Door, list[Key]] | None = None
        self.outcome: Outcome
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox: SimpleQueue[BaseException | None] = SimpleQueue()
        Thread(target=copy_context().run, args=(self._run,), daemon=True).start()

    def ask(self, door: Door, keys: list[Key]) -> list[Answer]:
        self.request = door, keys
        self._outbox.put(None)
        return self._received()

    def resume(self, reply: list[Answer] | None) -> None:
        self.request = None
        self._inbox.put(reply)
        if (error := self._outbox.get()) is not None:
            raise error

    def stop(self) -> None:
        self._inbox.put(_Stopped())

    def _received(self) -> Any:
        if isinstance(reply := self._inbox.get(), BaseException):
            raise reply
        return reply

    def _run(self) -> None:
        TURN.set(self)
        try:
            self._received()
            self.outcome = self.work()
            self._outbox.put(None)
        except BaseException as error:
            self._outbox.put(error)


class Asker(Protocol):
    """What stands between every `Solver` and its door, while `TURN` holds it."""

    def ask(self, door: Door, keys: list[Key]) -> list[Answer]: ...


TURN: ContextVar[Asker | None] = ContextVar("turn", default=None)


def side_by_side(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int | None, progress: Progress | None
) -> list[Outcome]:
    """`function` of each task, where it solves a model as it goes."""
    from threadpoolctl import threadpool_limits

    waiting, width = deque(enumerate(tasks)), PER_WORKER * worker_count(workers)
    turns: list[Turn[Outcome]] = []
    outcomes: dict[int, Outcome] = {}
    with session(), threadpool_limits(1):
        try:
            while waiting or turns:
                if waiting and len(turns) < width:
                    number, task = waiting.popleft()
                    turns.append(Turn(number, partial(function, task)))
                    turns[-1].resume(None)
                else:
                    _answer(turns, workers)
                for turn in [turn for turn in turns if turn.request is None]:
                    turns.remove(turn)
                    outcomes[turn.number] = turn.outcome
                    if progress:
                        progress(len(outcomes), len(tasks))
        finally:
            for turn in turns:
                turn.stop()
    return [outcomes[number] for number in range(len(tasks))]


def _answer(turns: list[Turn[Any]], workers: int | None) -> None:
    """All the requests for the model of the one that has waited longest."""
    requests = [(turn, *turn.request) for turn in turns if turn.request]
    door = requests[0][1]
    asking = [(turn, keys) for turn, asked, keys in requests if asked is door]
    put_to_work(door)
    answers = iter(door.answers([key for _, keys in asking for key in keys], workers, None, None))
    for turn, keys in asking:
        turn.resume([next(answers) for _ in keys])
