"""Within a session a model is taken to stay as it is, so all its solvers share their workers, store and spot check."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from momentmap.core.model import Model
from momentmap.solving.door import Door

MOST_AT_WORK = 2  # models that keep their processes


class _Session:
    def __init__(self) -> None:
        self.by_object: dict[int, tuple[Model, Door]] = {}
        self.by_content: dict[object, Door] = {}
        self.at_work: list[Door] = []


_SESSION: ContextVar[_Session | None] = ContextVar("session", default=None)


@contextmanager
def session() -> Iterator[None]:
    if _SESSION.get() is not None:
        yield
        return
    token = _SESSION.set(current := _Session())
    try:
        yield
    finally:
        _SESSION.reset(token)
        with ExitStack() as stack:
            for door in current.by_content.values():
                stack.callback(door.close)


def unsolved() -> Counter[str]:
    """The reasons of this session's failures that pass, whose draws the next run tries again."""
    doors = current.by_content.values() if (current := _SESSION.get()) else ()
    return Counter(answer.failure for door in doors for answer in door.ledger.unkept.values() if answer.is_passing)


def door_of(model: Model) -> Door:
    if (current := _SESSION.get()) is None:
        return Door(model, model.identity())
    if id(model) not in current.by_object:
        identity = model.identity()
        content = identity.hash, model.cache, model.timeout, model.spot_check, model.spot_tolerance
        if content not in current.by_content:
            current.by_content[content] = Door(model, identity, is_lasting=True)
        current.by_object[id(model)] = model, current.by_content[content]
    return current.by_object[id(model)][1]


def put_to_work(door: Door) -> None:
    if (current := _SESSION.get()) is not None:
        current.at_work = [*(other for other in current.at_work if other is not door), door]
        while len(current.at_work) > MOST_AT_WORK:
            current.at_work.pop(0).close()
