"""Where a model's new solves go: on its shelf, or only to the caller."""

from pathlib import Path
from tempfile import mkdtemp

from momentmap.core.notices import notify
from momentmap.core.sources import shown
from momentmap.solving.answers import Answer, Key
from momentmap.solving.evidence import folder_name, keep
from momentmap.solving.inputs import Inputs
from momentmap.solving.running import Solved
from momentmap.solving.shelf import Shelf
from momentmap.solving.store import Store


class Ledger:
    """A failure is kept only once the model is known to work, and never if it passes.

    Attributes:
        made: The successes of this run's own workers.
        unkept: The failures that are not on the shelf.
    """

    def __init__(self, store: Store) -> None:
        self.store, self.inputs = store, Inputs(store.identity)
        self.made: list[Key] = []
        self.unkept: dict[Key, Answer] = {}
        self._held: list[Key] = []  # those since the last success, which an outage may yet explain
        self._layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._failures: Path | None = None

    @property
    def shelf(self) -> Shelf:
        return self.store.shelf

    @property
    def is_proven(self) -> bool:
        return bool(self.shelf.answers)

    def answer(self, key: Key) -> Answer:
        known = self.store.known(key)
        return known if known and not known.failure else self.unkept.get(key) or known or self.shelf.answers[key]

    def take(self, finished: list[Solved]) -> None:
        if finished:
            self.inputs.note(solved.touched for solved in finished)
        for key, answer, _, evidence, _ in finished:
            if evidence is not None:
                keep(evidence, answer.failure, self._failures_folder() / folder_name(key))
            if not answer.is_passing:
                self.store.suspects.discard(key)
            if answer.failure:
                self.unkept[key] = answer
                self._held.append(key)
                if not answer.is_undeclared and len(self._held) == 1:
                    self.keep_held()
            else:
                self.unkept.pop(key, None)
                self._shelve_held()
                self.shelf.add(key, answer._replace(names=self._layouts.setdefault(answer.names, answer.names)))
                self.made.append(key)

    def keep_held(self) -> None:
        if self.is_proven:
            self._shelve_held()

    def forget_held(self) -> None:
        self._held = [key for key in self._held if key in self.unkept and not self.unkept[key].is_undeclared]

    def _shelve_held(self) -> None:
        for key in self._held:
            if key in self.unkept and not self.unkept[key].is_passing:
                self.shelf.add(key, self.unkept.pop(key))
        self._held = []

    def _failures_folder(self) -> Path:
        if self._failures is None:
            cache, name = self.store.cache, self.store.identity.hash
            self._failures = cache / "failed" / name if cache else Path(mkdtemp("", "momentmap-failed-"))
            notify(f"A solve failed. The output of each that does is kept in {shown(self._failures)}.")
        return self._failures
