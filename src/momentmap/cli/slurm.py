"""SLURM jobs that are asked for when there is work, and again when they are refused or run out.

dask-jobqueue writes the job's script. It would submit it once, and then wait for ever.
"""

import os
import re
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any

from momentmap.core.errors import MomentmapError
from momentmap.core.notices import notify
from momentmap.execution.cluster import Waiting
from momentmap.execution.guardian import Release, guard_with, temporary_folder

MOST_ROUNDS = 3  # of asking without a single task finishing
SOONEST, LATEST = 3.0, 60.0  # seconds between two looks at the queue, which grow with the wait
SILENT_WAIT = 10.0
ANSWER_SECONDS = 60
_ENDED = re.compile(r"BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_ME|PREEMPTED|REVOKED|TIMEOUT")
# What one job asks for breaks a limit or a rule, so waiting for other jobs to end would not help.
_NEVER = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed|MaxMemPerLimit"
    r"|DependencyNeverSatisfied|(Assoc|QOS)Max\w*Per(Job|Node)\w*|QOSMin\w+"
)


@dataclass
class _Job:
    """`cluster` is set if sbatch sent it to another than the default. `state` is empty until squeue has listed it."""

    number: str
    cluster: str | None
    release: Release
    state: str = ""
    reason: str = ""


class Jobs:
    """Attends a `Cluster`. A job may wait in the queue for as long as SLURM lists it."""

    def __init__(self, script: str, wanted: int, patience: float) -> None:
        self.script, self.wanted, self.waiting = script, wanted, Waiting(patience)
        self.alive: list[_Job] = []
        self.unlisted: list[_Job] = []  # taken for ended, without a word from SLURM
        self.numbers = count()
        self.rounds, self.asked, self.due = 0, 0.0, 0.0
        self.is_listed = False
        self.reason = ""
        self.told: set[str] = set()

    def __call__(self, threads: int, finished: int) -> None:
        self.rounds *= not finished
        if monotonic() >= self.due:
            self._look(threads)
            if not self.alive and not threads and self.rounds >= MOST_ROUNDS:
                raise MomentmapError(
                    f"No SLURM job did any work in {MOST_ROUNDS} tries. {self.reason} Finished solves are kept."
                )
            if len(self.alive) < self.wanted and self.rounds < MOST_ROUNDS:
                if not threads or not self.asked:  # beside jobs at work, ask ever more seldom
                    self.asked = monotonic()
                self._submit()
            self.due = monotonic() + min(SOONEST + (monotonic() - self.asked) / 5, LATEST)
        self.waiting(threads or self.is_listed, finished)

    def cancel(self) -> None:
        jobs, self.alive, self.unlisted = [*self.alive, *self.unlisted], [], []
        for where, some in _by_cluster(jobs):
            with suppress(OSError, subprocess.SubprocessError):
                _run("scancel", *where, *(job.number for job in some))
        for job in jobs:
            job.release()

    def _submit(self) -> None:
        if self.reason and self.reason not in self.told:
            self.told.add(self.reason)
            notify(f"Asking SLURM again. {self.reason}")
        self.rounds, self.reason = self.rounds + 1, ""
        with temporary_folder() as folder:
            (file := folder / "job.sh").touch(0o600)  # it holds the cluster's key
            while len(self.alive) < self.wanted:
                file.write_bytes(os.fsencode(self.script.replace("dummy-name", f"momentmap-{next(self.numbers)}")))
                with ThreadPoolExecutor(1) as apart:  # Ctrl-C waits for it, or a job could be taken and never noted
                    if refusal := apart.submit(self._ask, file).result():
                        self.reason = f"sbatch refused the job: {refusal}. Check cluster.slurm."
                        return

    def _ask(self, script: Path) -> str:
        """Gives sbatch's words if it takes no job."""
        try:
            said = _run("sbatch", str(script))
        except (OSError, subprocess.SubprocessError) as error:
            raise MomentmapError(f"Cannot run sbatch: {error}. Start this on a node that has it.") from None
        found = re.search(r"job (\d+)(?: on cluster (\S+))?", said.stdout)
        found = found or re.search(r"^(\d+)(?:;(\S+))?\s*$", said.stdout, re.MULTILINE)
        if said.returncode or not found:
            return " ".join((said.stderr or said.stdout).split()).rstrip(".") or "it gave no reason"
        number, cluster = found.groups()
        self.alive.append(_Job(number, cluster, guard_with(["scancel", *_on(cluster), number], _environment())))
        return ""

    def _look(self, threads: int) -> None:
        self.is_listed = False
        for where, jobs in _by_cluster(self.alive):
            if (listing := _listing(where, jobs)) is None:
                continue  # a controller that does not answer says nothing of the jobs
            for job in jobs:
                if job.number in listing:
                    job.state, job.reason = listing[job.number]
                    self.is_listed |= not self._has_ended(job, job.state)
                # One that squeue has never shown may be hidden from it, and is taken to live while any worker does.
                elif not self._has_ended(job, _accounted(job)) and (job.state or not threads):
                    self._drop(job, "")
                    self.unlisted.append(job)
        if not threads:
            self._explain_wait()

    def _has_ended(self, job: _Job, state: str) -> bool:
        if has_ended := bool(_ENDED.match(state)):
            self._drop(job, f" as {state}")
            job.release()
        return has_ended

    def _drop(self, job: _Job, how: str) -> None:
        self.alive.remove(job)
        self.reason = (
            f"Job {job.number} ended{how}. Read slurm-{job.number}.out, and check walltime and memory in cluster.slurm."
        )

    def _explain_wait(self) -> None:
        if self.alive and all(_NEVER.match(job.reason) for job in self.alive):
            raise MomentmapError(
                f"SLURM will never start job {self.alive[0].number}: its reason is {self.alive[0].reason}. Change "
                "walltime, cores, memory, queue or account in cluster.slurm. Finished solves are kept."
            )
        reasons = {job.reason for job in self.alive if job.state == "PENDING"} - self.told - {"", "None"}
        if reasons and monotonic() - self.asked > SILENT_WAIT:
            self.told |= reasons
            notify(f"The jobs wait in SLURM's queue, for this reason: {', '.join(sorted(reasons))}.")


def _by_cluster(jobs: list[_Job]) -> Iterator[tuple[list[str], list[_Job]]]:
    jobs = list(jobs)
    for cluster in dict.fromkeys(job.cluster for job in jobs):
        yield _on(cluster), [job for job in jobs if job.cluster == cluster]


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _listing(where: list[str], jobs: list[_Job]) -> dict[str, tuple[str, str]] | None:
    """The state and reason of each job that squeue shows, or None if it does not answer."""
    with suppress(OSError, subprocess.SubprocessError):
        numbers = ",".join(job.number for job in jobs)
        said = _run("squeue", *where, "--noheader", "--all", "--states=all", "--format=%i %T %r", f"--jobs={numbers}")
        if not said.returncode or "invalid job id" in said.stderr.lower():
            rows = re.findall(r"^ *(\d+) *(\S*) *(.*?) *$", said.stdout, re.MULTILINE)
            return {number: (state or "UNKNOWN", reason) for number, state, reason in rows}
    return None


def _accounted(job: _Job) -> str:
    """Its state, if SLURM keeps accounts."""
    with suppress(OSError, subprocess.SubprocessError, IndexError):
        options = "--noheader", "--allocations", "--format=State%20", "-j", job.number
        return _run("sacct", *_on(job.cluster), *options).stdout.split()[0]
    return ""


def _environment() -> dict[str, str]:
    """Without the user's filters, such as SQUEUE_PARTITION, which would hide our jobs."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_", "SACCT_"))}


def _run(*words: str) -> subprocess.CompletedProcess[str]:
    options: dict[str, Any] = {"text": True, "errors": "replace", "timeout": ANSWER_SECONDS, "env": _environment()}
    return subprocess.run(words, capture_output=True, check=False, start_new_session=True, **options)
