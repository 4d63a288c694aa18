"""One model's solves: taken from the store as far as it has them, and otherwise run, checked and kept."""

from collections import Counter
from collections.abc import Callable
from itertools import islice
from math import inf, isnan
from pathlib import Path
from statistics import median
from tempfile import mkdtemp
from time import monotonic

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity
from momentmap.core.model import Model
from momentmap.core.names import listed
from momentmap.core.notices import notify
from momentmap.core.sources import shown
from momentmap.execution.cluster import CLUSTER
from momentmap.execution.parallel import Progress, local_count
from momentmap.execution.workers import Workers
from momentmap.solving.answers import Answer, Key
from momentmap.solving.evidence import folder_name, keep
from momentmap.solving.inputs import Inputs
from momentmap.solving.running import Runner, Solved
from momentmap.solving.spot_check import Unrepeatable, doubts, place
from momentmap.solving.store import Store

PROBE = 100  # so many failures before any success mean a mistake in the model
FLUSH_SECONDS = 0.5  # of finished work, which is all that a killed job loses
WORTH_A_CLUSTER = 3.0  # seconds of work
EARLY, GROWTH = 16, 4  # a long batch is first checked after so many solves, and again when they have grown so much
ON_SUSPICION = 12  # draws to check where solves share a file: a race that spoils half of them escapes once in 4,000


class Door:
    def __init__(self, model: Model, identity: ModelIdentity) -> None:
        self.model, self.identity = model, identity
        self.runner = Runner(model, identity)
        self.store = Store(model, identity, self.runner)
        self.unstored: dict[Key, Answer] = {}  # failures that may have their cause outside the model
        self.made: list[Key] = []  # the successes of this door's own workers
        self._checked = 0
        self._layouts: dict[tuple[str, ...], tuple[str, ...]] = {}
        self.inputs = Inputs(identity)
        self._suspected: set[str] = set()
        self._failures: Path | None = None

    @property
    def seconds_per_solve(self) -> float:
        latest = islice(reversed(self.store.shelf.answers.values()), 101)
        return median([answer.seconds for answer in latest if not isnan(answer.seconds)] or [float("nan")])

    def answers(
        self, keys: list[Key], workers: int | None, progress: Progress | None, vet: Callable[[Answer], object] | None
    ) -> list[Answer]:
        self.unstored = {}
        with self.store.opened(keys):
            if missing := [key for key in dict.fromkeys(keys) if self.store.known(key) is None]:
                self.inputs.recorded = self.store.shelf.note["inputs"]
                batch = _Batch(self, missing, progress, vet)
                try:
                    self._solve(batch, workers)
                finally:
                    self.store.shelf.tidy()
                is_due = len(self.made) >= max(GROWTH * self._checked, 0 if len(missing) > 1 else EARLY // 2)
                if is_due or self._suspects(local_count(workers)):
                    self._check(local_count(workers))
        return [self.unstored.get(key) or self.store.known(key) or self.store.shelf.answers[key] for key in keys]

    def _solve(self, batch: "_Batch", workers: int | None) -> None:
        queue, count, cluster = batch.keys, local_count(workers), CLUSTER.get()
        if cluster is not None and workers != 1 and len(queue) > 1:
            # Some draws run here first. They show how long one takes, and what the cluster's workers must repeat.
            while queue and self.model.spot_check and len(self.made) < 2:
                batch.run(self.runner.local(), queue[: 2 - len(self.made)], count)
                queue = [key for key in queue if key not in batch.done]
            if queue and not self._pace() * len(queue) < WORTH_A_CLUSTER:
                first = self.made[0] if self.model.spot_check else None
                reference = None if first is None else Solved(first, self.store.shelf.answers[first])
                batch.run(self.runner.remote(cluster, reference), queue, count)
                return
        if not self._checked and self.model.spot_check and len(queue) > GROWTH * max(EARLY, 2 * count):
            # So that a model that cannot be believed costs a few solves, and not a week of them.
            batch.run(self.runner.local(), queue[: (head := max(EARLY, 2 * count))], count)
            self._check(count)
            queue = queue[head:]
        batch.run(self.runner.local(), queue, count)

    def _pace(self) -> float:
        return min((self.store.shelf.answers[key].seconds for key in self.made[-2:]), default=inf)

    def take(self, solved: Solved) -> None:
        key, answer, _, evidence = solved
        if evidence is not None:
            keep(evidence, answer.failure, self.failures_folder() / folder_name(key))
        self.store.suspects.discard(key)
        if answer.failure:
            self.unstored[key] = answer
        else:
            self.store.shelf.add(key, answer._replace(names=self._layouts.setdefault(answer.names, answer.names)))
            self.made.append(key)

    def flush(self) -> None:
        """A failure is kept only once the model is known to work."""
        if self.is_proven:
            for key in [key for key, answer in self.unstored.items() if not answer.is_passing]:
                self.store.shelf.add(key, self.unstored.pop(key))
        self.store.shelf.flush()

    @property
    def is_proven(self) -> bool:
        return bool(self.store.shelf.answers)

    def failures_folder(self) -> Path:
        if self._failures is None:
            cache = self.store.cache
            self._failures = cache / "failed" / self.identity.hash if cache else Path(mkdtemp("", "momentmap-failed-"))
            notify(f"A solve failed. The output of each that does is kept in {shown(self._failures)}.")
        return self._failures

    def _suspects(self, count: int) -> list[str]:
        """Files that solves share or that changed under them, which no check has cleared yet."""
        return sorted(self.inputs.suspects(in_parallel=count > 1) - self._suspected)

    def _check(self, count: int) -> None:
        if not self.model.spot_check or len(self.made) < 2:
            return
        suspects, answers = self._suspects(count), self.store.shelf.answers
        self._suspected.update(suspects)
        self._checked = len(self.made)
        spread = np.linspace(len(self.made) - 1, 0, min(ON_SUSPICION, len(self.made)) if suspects else 1)
        keys = [self.made[round(position)] for position in spread]
        if not (found := doubts(self.runner, answers, keys)):
            return
        self.store.doubt(inf if suspects else max(doubt.gap.share for doubt in found))
        self.runner.rest()
        self.made, self._checked, self._suspected = [], 0, set()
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


class _Batch:
    """The solves that one request lacks."""

    def __init__(
        self, door: Door, keys: list[Key], progress: Progress | None, vet: Callable[[Answer], object] | None
    ) -> None:
        self.door, self.keys, self.vet = door, keys, vet
        self.progress = progress or (lambda done, total: None)
        self.done: set[Key] = set()
        self.progress(0, len(keys))

    def run(self, workers: Workers, keys: list[Key], count: int) -> None:
        door, flushed = self.door, monotonic()
        try:
            for finished in door.runner.run(workers, keys, count):
                if finished:
                    door.inputs.note(solved.touched for solved in finished)
                for solved in finished:
                    door.take(solved)
                if monotonic() - flushed > FLUSH_SECONDS:
                    door.flush()
                    flushed = monotonic()
                for solved in finished:
                    self._count(solved)
        except KeyboardInterrupt:
            if running := [place(door.model, keys[number]) for number in workers.running()]:
                notify("Still running when interrupted:\n  " + "\n  ".join(running[:20]))
            raise
        finally:
            workers.abandon()
            door.flush()

    def _count(self, solved: Solved) -> None:
        self.done.add(solved.key)
        if self.vet is not None and not solved.answer.failure:
            self.vet(solved.answer)
            self.vet = None
        if len(self.done) >= PROBE and not self.door.is_proven:
            raise hopeless([answer.failure for answer in self.door.unstored.values()][:PROBE])
        self.progress(len(self.done), len(self.keys))


def hopeless(failures: list[str]) -> MomentmapError:
    [(reason, _)], count = Counter(failures).most_common(1), len(failures)
    return MomentmapError(
        f"The model failed on each of its first {count} draws: {reason}. Fix the model or its bounds."
    )
