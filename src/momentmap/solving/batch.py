"""The solves that one request lacks, from handing them out until no failure deserves another try."""

from collections import Counter
from collections.abc import Callable
from time import monotonic

from momentmap.core.errors import MomentmapError
from momentmap.core.notices import notify
from momentmap.execution.parallel import Progress
from momentmap.execution.workers import Workers
from momentmap.solving.answers import Answer, Key
from momentmap.solving.failures import Outage
from momentmap.solving.ledger import Ledger
from momentmap.solving.running import Solved
from momentmap.solving.spot_check import place
from momentmap.solving.triage import Triage

PROBE = 100  # so many failures before any success mean a mistake in the model
FLUSH_SECONDS = 0.5  # of finished work, which is all that a killed job loses


class Batch:
    """`done` has each draw's latest answer, in the order in which they came."""

    def __init__(
        self,
        keys: list[Key],
        ledger: Ledger,
        triage: Triage,
        progress: Progress | None,
        vet: Callable[[Answer], object] | None,
    ) -> None:
        self.keys, self.ledger, self.triage, self.runner, self.vet = keys, ledger, triage, triage.runner, vet
        self.progress = progress or (lambda done, total: None)
        self.done: dict[Key, Answer] = {}
        self.progress(0, len(keys))

    def run(self, workers: Callable[[], Workers], keys: list[Key], count: int) -> None:
        try:
            while keys:
                left = self._until_alarmed(workers(), keys, count)
                keys = list(dict.fromkeys([*left, *self._second_tries()]))
        except Outage:
            self.ledger.forget_held()
            raise
        finally:
            self.ledger.keep_held()

    def _until_alarmed(self, workers: Workers, keys: list[Key], count: int) -> list[Key]:
        """Gives the draws that were not begun."""
        left, flushed = dict.fromkeys(keys), monotonic()
        try:
            for finished in self.runner.run(workers, keys, count):
                self._take(finished)
                for solved in finished:
                    del left[solved.key]
                    self.triage.note(solved)
                if self.triage.is_alarmed and self.ledger.is_proven:
                    workers.withdraw()
                if monotonic() - flushed > FLUSH_SECONDS:
                    self.ledger.shelf.flush()
                    flushed = monotonic()
        except KeyboardInterrupt:
            if running := [place(self.runner.model, keys[number]) for number in workers.running()]:
                notify("Still running when interrupted:\n  " + "\n  ".join(running[:20]))
            raise
        finally:
            workers.abandon()
        return list(left)

    def _second_tries(self) -> list[Key]:
        if not self.ledger.is_proven:
            return []
        cleared, again = self.triage.review(self.done, self.ledger.shelf.answers)
        if cleared:
            self._take(cleared)
            self.runner.rest()  # the fault may lie in the workers
        return again

    def _take(self, finished: list[Solved]) -> None:
        self.ledger.take(finished)
        for solved in finished:
            self.done.pop(solved.key, None)
            self.done[solved.key] = solved.answer
            if self.vet is not None and not solved.answer.failure:
                self.vet(solved.answer)
                self.vet = None
            if len(self.done) >= PROBE and not self.ledger.is_proven:
                raise hopeless([answer.failure for answer in self.done.values()])
            self.progress(len(self.done), len(self.keys))


def hopeless(failures: list[str]) -> MomentmapError:
    [(reason, _)], count = Counter(failures).most_common(1), len(failures)
    return MomentmapError(
        f"The model failed on each of its first {count} draws: {reason}. Fix the model or its bounds."
    )
