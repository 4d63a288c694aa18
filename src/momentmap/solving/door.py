"""One model's solves: taken from the store as far as it has them, and otherwise run, checked and kept."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from math import inf, isnan
from statistics import median
from time import monotonic

import numpy as np

from momentmap.core.identity import ModelIdentity
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.execution.cluster import CLUSTER
from momentmap.execution.parallel import Progress, local_count
from momentmap.execution.serving import scratch_folder
from momentmap.solving.answers import Answer, Key
from momentmap.solving.batch import FLUSH_SECONDS, Batch
from momentmap.solving.failures import Outage
from momentmap.solving.ledger import Ledger
from momentmap.solving.running import Runner, Solved
from momentmap.solving.spot_check import Unrepeatable, doubts
from momentmap.solving.store import Store
from momentmap.solving.triage import Triage

WORTH_A_LOCK, WORTH_A_CLUSTER = 0.05, 3.0  # seconds of work
EARLY, GROWTH = 16, 4  # a long batch is first checked after so many solves, and again when they have grown so much
ON_SUSPICION = 12  # draws to check where solves share a file: a race that spoils half of them escapes once in 4,000


class Door:
    """With `is_lasting`, someone will call `close`, so the answers of quick batches are written together."""

    def __init__(self, model: Model, identity: ModelIdentity, is_lasting: bool = False) -> None:
        self.model, self.identity, self.is_lasting = model, identity, is_lasting
        self.runner = Runner(model, identity)
        self.store = Store(model, identity, self.runner)
        self.ledger, self.triage = Ledger(self.store), Triage(self.runner)
        self._checked = 0
        self._suspected: set[str] = set()
        self._written = -inf

    @property
    def seconds_per_solve(self) -> float:
        latest = islice(reversed(self.store.shelf.answers.values()), 101)
        return median([answer.seconds for answer in latest if not isnan(answer.seconds)] or [float("nan")])

    def answers(
        self, keys: list[Key], workers: int | None, progress: Progress | None, vet: Callable[[Answer], object] | None
    ) -> list[Answer]:
        with self.store.opened(keys, self.seconds_per_solve * len(keys) < WORTH_A_LOCK):
            if missing := [key for key in dict.fromkeys(keys) if self.store.known(key) is None]:
                self.ledger.inputs.recorded = self.store.shelf.note["inputs"]
                try:
                    self._solve(Batch(missing, self.ledger, self.triage, progress, vet), workers)
                finally:
                    is_closed_later = self.is_lasting and scratch_folder() is None  # a fork's session never ends
                    if not is_closed_later or len(missing) > EARLY or monotonic() - self._written > FLUSH_SECONDS:
                        self.store.shelf.tidy()
                        self._written = monotonic()
                is_due = len(self.ledger.made) >= max(GROWTH * self._checked, 0 if len(missing) > 1 else EARLY // 2)
                if is_due or self._suspects(local_count(workers)):
                    self._check(local_count(workers))
        return [*map(self.ledger.answer, keys)]

    def close(self) -> None:
        try:
            self.store.shelf.tidy()
        finally:
            self.runner.rest()

    def _solve(self, batch: Batch, workers: int | None) -> None:
        queue, count, cluster, made = batch.keys, local_count(workers), CLUSTER.get(), self.ledger.made
        if cluster is not None and workers != 1 and len(queue) > 1:
            # Some draws run here first. They show how long one takes, and what the cluster's workers must repeat.
            while queue and self.model.spot_check and len(made) < 2:
                batch.run(self.runner.local, queue[: 2 - len(made)], count)
                queue = [key for key in queue if key not in batch.done]
            if queue and not self._pace() * len(queue) < WORTH_A_CLUSTER:
                reference = Solved(made[0], self.store.shelf.answers[made[0]]) if self.model.spot_check else None
                batch.run(partial(self.runner.remote, cluster, reference), queue, count)
                return
        if not self._checked and self.model.spot_check and len(queue) > GROWTH * max(EARLY, 2 * count):
            # So that a model that cannot be believed costs a few solves, and not a week of them.
            batch.run(self.runner.local, queue[: (head := max(EARLY, 2 * count))], count)
            with suppress(Outage):  # it may pass, and the check is made again at the end
                self._check(count)
            queue = queue[head:]
        batch.run(self.runner.local, queue, count)

    def _pace(self) -> float:
        return min((self.store.shelf.answers[key].seconds for key in self.ledger.made[-2:]), default=inf)

    def _suspects(self, count: int) -> list[str]:
        """Files that solves share or that changed under them, which no check has cleared yet."""
        return sorted(self.ledger.inputs.suspects(in_parallel=count > 1) - self._suspected)

    def _check(self, count: int) -> None:
        if not self.model.spot_check or len(made := self.ledger.made) < 2:
            return
        suspects = self._suspects(count)
        spread = np.linspace(len(made) - 1, 0, min(ON_SUSPICION, len(made)) if suspects else 1)
        found = doubts(self.runner, self.store.shelf.answers, [made[round(position)] for position in spread])
        self._suspected.update(suspects)
        self._checked = len(made)
        if not found:
            return
        self.store.doubt(inf if suspects else max(doubt.gap.share for doubt in found))
        self.runner.rest()
        self.ledger.made, self._checked, self._suspected = [], 0, set()
        cause = (
            f"{listed(suspects)} changed while solves used it. If you edited it, run again. Otherwise give each solve "
            "files of its own, as mm.Command does, or use one worker."
            if suspects
            else "Draw all random numbers from the seed, and change no shared array or file. If only the last digits "
            "differ, raise model.spot_tolerance. If it is meant to differ, as a timing is, turn model.spot_check off."
        )
        error = Unrepeatable(f"The model does not repeat itself: {found[0].described(self.model)}. {cause}")
        error.moments = tuple(dict.fromkeys(doubt.gap.moment for doubt in found))
        raise error
