"""Which of the solves in a cache are this model's.

A cache has a folder for each identity, and in it a shelf for each state of the world in which that model gave other
answers. A shelf that is not believed stays, and is taken up again when the world changes back.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity
from momentmap.core.identity.walk import STATISTICS
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.core.notices import notify
from momentmap.core.sources import digest_of, shown
from momentmap.solving.answers import Answer, Key
from momentmap.solving.command import Command
from momentmap.solving.failures import by_kind
from momentmap.solving.first_release import old_draws
from momentmap.solving.inputs import changed_inputs
from momentmap.solving.old_hash import hash_with_bounds, old_hash
from momentmap.solving.running import Runner
from momentmap.solving.shelf import NOTE, Shelf, read_note
from momentmap.solving.spot_check import doubts, witnesses

MOST_TRIED = 3  # shelves, each of which costs a spot check
SILENT_WAIT = 5.0  # seconds


class Store:
    def __init__(self, model: Model, identity: ModelIdentity, runner: Runner) -> None:
        self.model, self.identity, self.runner = model, identity, runner
        self.cache = None if model.cache is None else Path(model.cache).expanduser().absolute()
        self.folder = None if self.cache is None or identity.opaque else self.cache / identity.hash
        self.shelf = Shelf(None, self._note())
        self.suspects: set[Key] = set()
        self._is_open = self.folder is None
        if self.cache is not None and identity.opaque:
            notify(
                f"This model's solves are not kept, since a change in {listed(identity.opaque)} could not be seen. "
                "Make that object inside the model's function, or take plain values from it."
            )

    def known(self, key: Key) -> Answer | None:
        answer = self.shelf.answers.get(key)
        if answer is not None and isinstance(self.model.function, Command):
            answer = self.model.function._rejudged_(answer, key)
        if answer is None or not answer.failure:
            return answer
        return None if key in self.suspects else answer.under(self.model.timeout)

    @contextmanager
    def opened(self, keys: list[Key], is_quick: bool) -> Iterator[None]:
        """A second job that needs the same draws waits here, and then finds them done. Quick ones are not worth it."""
        with ExitStack() as stack:
            if self.folder is not None and not (self._is_open and (is_quick or all(map(self.known, keys)))):
                if len(keys) > 1:
                    stack.enter_context(_locked(self.folder / f"{digest_of(keys[0])[:2]}.lock"))
                if self._is_open and self.shelf.answers:
                    self.shelf.refresh()
                    self._adopt(keys)
                else:
                    self._choose(self.folder, keys, explain=len(keys) > 1 and not self._is_open)
                    self._is_open = True
            yield

    def doubt(self, gap: float) -> None:
        """Mark the shelf, so that only a model that allows this gap takes it up again."""
        self.shelf.note["doubt"] = min(gap, 1e300)
        self.shelf.flush()
        self.shelf, self._is_open = Shelf(None, self._note()), self.folder is None

    def _choose(self, home: Path, keys: list[Key], explain: bool) -> None:
        numbers = _shelf_numbers(home)
        reasons, tried = [], 0
        for folder in (home / f"solves-{number}" for number in reversed(numbers)):
            shelf = Shelf(folder, self._note() | read_note(folder))
            if reason := self._noted_against(shelf):
                reasons.append(reason)
            elif (tried := tried + 1) <= MOST_TRIED:
                shelf.refresh()
                if not (reason := self._objection(shelf.answers)):
                    self.shelf = shelf
                    self._adopt(keys)
                    return
                reasons.append(reason)
        self.shelf = Shelf(home / f"solves-{max(numbers, default=0) + 1}", self._note())
        reasons += self._adopt(keys)
        if not numbers and not self._is_open:
            reasons += self._edits(home.parent) if explain and not self.shelf.answers else []
        if reasons and not self.shelf.answers:
            notify(f"The solves in {shown(home.parent)} are not reused: {reasons[0]}. They are kept.")

    def _noted_against(self, shelf: Shelf) -> str:
        if shelf.note.get("doubt", 0.0) > (self.model.spot_tolerance if self.model.spot_check else 1e299):
            return "they did not pass a spot check when they were solved"
        return f"{listed(changed)} changed" if (changed := changed_inputs(shelf.note["inputs"])) else ""

    def _objection(self, answers: dict[Key, Answer]) -> str:
        if isinstance(program := self.model.function, Command):
            answers = {key: now for key, answer in answers.items() if (now := program._rejudged_(answer, key))}
        if not (keys := witnesses(answers, self.model)):
            return ""
        found = doubts(self.runner, answers, keys)
        if found and all(answers[doubt.key].failure for doubt in found):
            cleared = {doubt.key for doubt in found}
            for kind in map(set, by_kind(answers).values()):
                if kind & cleared or kind.isdisjoint(keys):
                    self.suspects |= kind
            notify(f"Stored failures are tried again, since {found[0].described(self.model)}.")
            return ""
        return f"something that the model reads has changed, since {found[0].described(self.model)}" if found else ""

    def _adopt(self, keys: list[Key]) -> list[str]:
        """Copy each set of an earlier release that has some of these draws, if it passes. Returns why one did not."""
        reasons: list[str] = []
        for earlier in self._earlier[:] if any(key not in self.shelf.answers for key in keys) else ():
            if self.shelf.answers and not any(key in earlier.answers and key not in self.shelf.answers for key in keys):
                continue
            self._earlier.remove(earlier)
            if reason := self._noted_against(earlier) or self._objection(earlier.answers):
                reasons.append(reason)
                continue
            self.shelf.note["inputs"] = self.shelf.note["inputs"] | earlier.note["inputs"]
            for key, answer in earlier.answers.items():
                if key not in self.shelf.answers:
                    self.shelf.add(key, answer)
            self.shelf.tidy()
        return reasons

    @cached_property
    def _earlier(self) -> list[Shelf]:
        """The sets that earlier releases may have kept for this model, under hashes that counted its bounds."""
        assert self.cache is not None
        shelves = []
        notes = (read_note(file.parent).get("parts", {}) for file in self.cache.glob(f"*/solves-*/{NOTE}"))
        digests = {parts.get(STATISTICS, "") for parts in notes if "the bounds" in parts}
        for home in sorted({self.cache / hash_with_bounds(self.model, digest) for digest in digests}):
            for folder in (home / f"solves-{number}" for number in _shelf_numbers(home)[: -MOST_TRIED - 1 : -1]):
                shelves.append(Shelf(folder, self._note() | read_note(folder)))
                shelves[-1].refresh()
        for name, answers in old_draws(self.cache, self.model):
            if self.model.spot_check or name == old_hash(self.model):
                shelves.append(Shelf(None, self._note()))
                shelves[-1].answers = answers
        return shelves

    def _edits(self, cache: Path) -> list[str]:
        """What tells this model from the nearest one in the cache that has its name and parameters."""
        own, function = self._note(), self.model.function
        if isinstance(function, partial) and re.match(r"momentmap\.(?!models)", function.func.__module__ or ""):
            return []  # one that a study has derived, and the user has never seen
        edits = []
        for file in sorted(cache.glob(f"*/solves-*/{NOTE}"), key=lambda file: -file.parent.stat().st_mtime_ns):
            note = read_note(file.parent)
            if note.get("parameters") == own["parameters"] and note.get("function") == own["function"]:
                parts = note.get("parts", {})
                names = [name for name in own["parts"] | parts if name not in ("the bounds", "the parameters")]
                changed = [name for name in names if own["parts"].get(name) != parts.get(name)]
                if not changed and "the bounds" in parts:  # the second release counted them
                    return ["they were kept for other bounds, and one run with those bounds takes them over"]
                edits.append(_telling(changed))
        nearest = sorted(edits, key=len)[:1]
        return [f"{listed(changed, 6) or 'a value that the model holds'} changed" for changed in nearest]

    def _note(self) -> dict[str, Any]:
        function = self.model.function
        while isinstance(function, partial):
            function = function.func
        name = getattr(function, "__qualname__", type(function).__qualname__)
        return {"function": name, "parameters": [*self.model.parameters], "parts": self.identity.parts, "inputs": {}}


def _shelf_numbers(home: Path) -> list[int]:
    return sorted(int(path.name[7:]) for path in home.glob("solves-*") if path.name[7:].isdigit())


def _telling(changed: list[str]) -> list[str]:
    """The list of files changes with each of them, which says more."""
    return [name for name in changed if name != "the list of files"] or changed


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MomentmapError(f"Cannot make {file.parent}: {error.strerror}. Choose another cache.") from error
    with ExitStack() as stack:
        # Some network disks have no locks. Two jobs then solve the same draws, and nothing worse happens.
        with suppress(NotImplementedError, OSError):
            lock = FileLock(file)
            try:
                stack.enter_context(lock.acquire(timeout=SILENT_WAIT))
            except Timeout:
                notify(f"Another job is solving these draws in {shown(file.parent)}. Waiting for it.")
                stack.enter_context(lock)
        yield
