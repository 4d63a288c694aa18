"""SLURM jobs that are asked for when there is work, and again when they are refused or run out.

dask-jobqueue writes the job's script. It would submit it once, and then wait for ever.
"""

import re
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from momentmap.core.errors import MomentmapError
from momentmap.core.notices import notify
from momentmap.execution.cluster import Waiting

MOST_ROUNDS = 3  # of asking without a single task finishing
SOONEST, LATEST = 3.0, 60.0  # seconds between two looks at the queue, which grow with the wait
ANSWER_SECONDS = 60


class Jobs:
    """Attends a `Cluster`. A job may wait in the queue for as long as SLURM lists it."""

    def __init__(self, script: str, wanted: int, patience: float) -> None:
        self.script, self.wanted, self.waiting = script, wanted, Waiting(patience)
        self.ids: list[str] = []
        self.numbers = count()
        self.rounds, self.asked, self.due = 0, 0.0, 0.0
        self.is_listed = False
        self.reason = ""

    def __call__(self, threads: int, finished: int) -> None:
        self.rounds *= not finished
        if monotonic() >= self.due:
            self._drop_ended()
            if not self.ids and not threads and self.rounds >= MOST_ROUNDS:
                raise MomentmapError(
                    f"No SLURM job did any work in {MOST_ROUNDS} tries. {self.reason} Finished solves are kept."
                )
            if len(self.ids) < self.wanted and self.rounds < MOST_ROUNDS:
                self._submit()
            self.due = monotonic() + min(SOONEST + (monotonic() - self.asked) / 5, LATEST)
        self.waiting(threads or self.is_listed, finished)

    def cancel(self) -> None:
        if self.ids:
            with suppress(OSError, subprocess.SubprocessError):
                _run("scancel", *self.ids)

    def _submit(self) -> None:
        if self.reason:
            notify(f"Asking SLURM again. {self.reason}")
        self.rounds, self.asked, self.reason = self.rounds + 1, monotonic(), ""
        with TemporaryDirectory() as folder:
            while len(self.ids) < self.wanted:
                file = Path(folder, "job.sh")
                file.write_text(self.script.replace("dummy-name", f"momentmap-{next(self.numbers)}"))
                try:
                    said = _run("sbatch", str(file))
                except (OSError, subprocess.SubprocessError) as error:
                    raise MomentmapError(f"Cannot run sbatch: {error}. Start this on a node that has it.") from None
                found = re.search(r"job (\d+)", said.stdout) or re.search(r"(\d+)", said.stdout)
                if said.returncode or not found:
                    words = " ".join((said.stderr or said.stdout).split()).rstrip(".")
                    self.reason = f"sbatch refused the job: {words}. Check cluster.slurm."
                    return
                self.ids.append(found[1])

    def _drop_ended(self) -> None:
        self.is_listed = False
        with suppress(OSError, subprocess.SubprocessError):
            said = _run("squeue", "--noheader", "--format=%i", f"--jobs={','.join(self.ids)}") if self.ids else None
            if said is None or (said.returncode and "invalid job id" not in said.stderr.lower()):
                return  # a controller that does not answer says nothing of the jobs
            ended = [job for job in self.ids if job not in said.stdout.split()]
            self.ids = [job for job in self.ids if job not in ended]
            self.is_listed = bool(self.ids)
            if ended:
                self.reason = (
                    f"Job {ended[-1]} ended{_state(ended[-1])}. Read slurm-{ended[-1]}.out, and check walltime and "
                    "memory in cluster.slurm."
                )


def _state(job: str) -> str:
    with suppress(OSError, subprocess.SubprocessError, IndexError):
        return f" as {_run('sacct', '--noheader', '--allocations', '--format=State', '-j', job).stdout.split()[0]}"
    return ""


def _run(*words: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(words, capture_output=True, text=True, timeout=ANSWER_SECONDS, check=False)
