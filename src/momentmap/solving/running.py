"""Running a model in other processes, here or on a cluster, and turning whatever happens there into answers."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from momentmap.core.errors import MomentmapError
from momentmap.core.identity import ModelIdentity
from momentmap.core.model import RETRIED, Model
from momentmap.core.notices import notify
from momentmap.core.parcel import Parcel
from momentmap.execution.cluster import Cluster, ClusterWorkers, Shipment
from momentmap.execution.serving import retire
from momentmap.execution.workers import Finished, LocalWorkers, Lost, Workers
from momentmap.solving.answers import Answer, Key, gap_between
from momentmap.solving.evidence import OUTPUT, Evidence, begin, gathered, taken_notes
from momentmap.solving.failures import exhausts_its_process, outside_cause
from momentmap.solving.watch import Touched, Watch

VETTING_TRIES = 3  # where a licence is refused now and then


class Solved(NamedTuple):
    """A solve, with the files that it opened, what a failed program left behind, and notes for the user."""

    key: Key
    answer: Answer
    touched: Touched | None = None
    evidence: Evidence | None = None
    notes: tuple[str, ...] = ()

    @property
    def last_words(self) -> str:
        """The last line that a failed program printed."""
        printed = (self.evidence or {}).get(OUTPUT, b"")[-2_000:].decode(errors="replace").strip()
        return " ".join(printed.splitlines()[-1].split())[:200] if printed else ""


class Runner:
    def __init__(self, model: Model, identity: ModelIdentity) -> None:
        self.model = model
        # What a worker does not need stays here: it might not survive the journey.
        self._solve = partial(_solve, replace(model, cache=None, sample=None, warnings=None))
        self._fresh, self._perishables = identity.has_machine_code, identity.perishables
        self._local: tuple[int, LocalWorkers] | None = None
        self._remote: ClusterWorkers | None = None
        self._told: set[str] = set()

    def local(self) -> LocalWorkers:
        if self._local is None or self._local[0] != os.getpid():  # a fork must not talk to its parent's workers
            self._local = os.getpid(), self._new_workers()
        return self._local[1]

    def remote(self, cluster: Cluster, reference: Solved | None) -> ClusterWorkers:
        """Each of the cluster's processes must first repeat `reference`, which was solved here."""
        if self._remote is None or self._remote.cluster is not cluster:
            vet = reference and partial(_vet, reference.key, reference.answer, self.model.spot_tolerance)
            parcel = Parcel.of(self._solve, with_files=True)
            pack = partial(_packed, timeout=self.model.timeout)
            self._remote = ClusterWorkers(cluster, Shipment(parcel, self.model.timeout, vet or None, pack))
        return self._remote

    def run(self, workers: Workers, keys: Sequence[Key], count: int) -> Iterator[list[Solved]]:
        for finished in workers.run(keys, count):
            if isinstance(workers, LocalWorkers):
                finished = [_packed(each, keys[each.number], self.model.timeout) for each in finished]
            for note in sorted({note for each in finished for note in each.outcome.notes} - self._told):
                self._told.add(note)
                notify(note)
            yield [each.outcome for each in finished]

    def afresh(self, keys: Sequence[Key]) -> list[Solved]:
        """One after another, in a process that has solved nothing else."""
        with closing(self._new_workers()) as workers:
            solved = {each.key: each for some in self.run(workers, keys, 1) for each in some}
        return [solved[key] for key in keys]

    def rest(self) -> None:
        """End the processes. Others start when there is work."""
        if self._local is not None and self._local[0] == os.getpid():
            self._local[1].close()
        if self._remote is not None:
            self._remote.close()
        self._remote = None

    def _new_workers(self) -> LocalWorkers:
        if "numba" in sys.modules and not self._fresh:
            _load_numba()
        return LocalWorkers(self._solve, self.model.timeout, self._fresh, self._perishables)


@cache
def _load_numba() -> None:
    """It takes longer than most solves, and each fork would do it again."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


@cache
def _watch(process: int) -> Watch:
    return Watch()


def _solve(model: Model, key: Key) -> Solved:
    watch = _watch(os.getpid())
    watch.begin()
    begin(key)
    answer = Answer.of(model.attempt(np.frombuffer(key)))
    if answer.is_undeclared and not answer.is_passing and outside_cause(answer.failure):
        answer = answer._replace(failure=answer.failure + RETRIED)
    if exhausts_its_process(answer.failure):
        retire()
    return Solved(key, answer, watch.end(), notes=taken_notes())


def _packed(finished: Finished, key: Key, timeout: float | None) -> Finished:
    if isinstance(solved := finished.outcome, Lost):
        solved = Solved(key, Answer.lost(solved.exit_code, finished.seconds, timeout))
    else:
        solved = solved._replace(answer=solved.answer._replace(seconds=finished.seconds))
    if solved.answer.failure and finished.scratch:
        solved = solved._replace(evidence=gathered(finished.scratch, key))
    return finished._replace(outcome=solved)


def _vet(key: Key, known: Answer, tolerance: float, workers: LocalWorkers) -> None:
    for _ in range(VETTING_TRIES):
        [fresh] = [_packed(one, key, workers.timeout).outcome.answer for some in workers.run([key], 1) for one in some]
        if not fresh.is_passing:
            break
    if (gap := gap_between(known, fresh)).share > tolerance:
        workers.close()
        raise MomentmapError(
            f"A worker of the cluster does not repeat a draw that was solved here: {gap.text}. Give the workers "
            "the same environment, and name the files that the model reads in model.files. If only the last digits "
            "differ, as between processors, raise model.spot_tolerance."
        )
