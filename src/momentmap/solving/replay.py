"""How far the cache takes a piece of work, found without a solve: the work stops at the first draw that it lacks."""

from collections.abc import Callable
from contextlib import suppress

from momentmap.solving.answers import Answer, Key
from momentmap.solving.door import Door
from momentmap.solving.lockstep import TURN


class _Unstored(BaseException):
    """Unwinds work that would need a solve."""


class Replay:
    """Several pieces of work in turn. A stored solve counts for the first that uses it."""

    def __init__(self) -> None:
        self._used: set[tuple[str, Key]] = set()

    def of(self, work: Callable[[], object]) -> tuple[int, bool]:
        """The stored solves that it used, and whether they were all that it needs. It must start no `side_by_side`."""
        before, is_whole, token = len(self._used), False, TURN.set(self)
        try:
            with suppress(_Unstored):
                work()
                is_whole = True
        finally:
            TURN.reset(token)
        return len(self._used) - before, is_whole

    def ask(self, door: Door, keys: list[Key]) -> list[Answer]:
        with door.store.opened(keys, is_quick=True):
            found = [(key, answer) for key in keys if (answer := door.store.known(key)) is not None]
        self._used.update((door.identity.hash, key) for key, _ in found)
        if len(found) < len(keys):
            raise _Unstored
        return [answer for _, answer in found]
