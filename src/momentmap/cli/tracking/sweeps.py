"""What follows a sweep: one table and one picture of its runs, and the link that opens them in MLflow."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self
from uuid import uuid4

from momentmap.cli.location import root
from momentmap.execution.guardian import guard_folder
from momentmap.execution.remains import remove_folder

if TYPE_CHECKING:
    import pandas as pd

SCORE = "mean_one_minus_r2"
SHOWN_RUNS = 5
SHOWN_METRICS = 12


@dataclass(frozen=True)
class Job:
    """One job of a sweep, when it has ended.

    Attributes:
        number: Hydra's number for it.
        keys: Its value of each swept key.
        folder: The sweep's folder.
        error: Why it failed, if it did.
        experiment: Its MLflow experiment, if it was logged.
        run: Its id there.
    """

    number: int
    keys: dict[str, str]
    metrics: dict[str, float] = field(default_factory=dict)
    folder: str = ""
    error: str = ""
    experiment: str = ""
    run: str = ""


@dataclass(frozen=True)
class Sweep:
    """Jobs may run in other processes or on other machines, so each leaves a file in `mailbox`."""

    name: str
    mailbox: Path

    @classmethod
    def started(cls) -> Self:
        name = uuid4().hex[:12]
        return cls(name, root().resolve() / "outputs" / "sweeps" / f".{name}")

    def hand_in(self, job: Job) -> None:
        from momentmap.data.writing import write_text

        write_text(json.dumps(asdict(job)), self.mailbox / f"{job.number}.json")


@contextmanager
def compared(sweep: Sweep) -> Iterator[None]:
    """The jobs that are handed in are compared at the end, also if some failed or Ctrl-C stopped the rest."""
    release = guard_folder(sweep.mailbox)
    try:
        yield
    finally:
        jobs = [Job(**json.loads(file.read_bytes())) for file in sweep.mailbox.glob("*.json")]
        remove_folder(sweep.mailbox)
        release()
        if any(job.metrics for job in jobs):
            print("\n".join(_compare(sweep.name, sorted(jobs, key=lambda job: job.number))), flush=True)


def _compare(name: str, jobs: list[Job]) -> Iterator[str]:
    from momentmap.cli.tracking.naming import short_keys, short_value
    from momentmap.cli.tracking.runs import View, save_view
    from momentmap.core.results import text_table
    from momentmap.data.writing import write_csv
    from momentmap.report.saving import save_pictures
    from momentmap.report.sweep_figure import sweep_picture

    folder, keys, table = Path(max(job.folder for job in jobs)), list(jobs[0].keys), _table(jobs)
    metrics, is_scored = _telling(table.drop(columns=["job", *keys, "error"])), SCORE in table
    write_csv(table, folder / "sweep.csv")
    labels = table[keys].map(short_value).rename(columns=short_keys(keys)) if keys else table[["job"]].astype(str)
    save_pictures([sweep_picture(labels, table, metrics, SCORE if is_scored else None)], folder, "png")

    best = table.head(SHOWN_RUNS) if is_scored else table
    failed = f", of which {count} failed" if (count := sum(bool(job.error) for job in jobs)) else ""
    yield f"\nThe sweep has {len(jobs)} runs{failed}" + (". The best, by mean 1 - R²:" if is_scored else ":")
    yield text_table(best[["job", *keys, *metrics[:4]]])
    shown = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    yield f"All are compared in {shown / 'sweep.csv'} and sweep.png."
    logged = {job.number: job for job in jobs if job.run}
    if first := next((logged[number] for number in table["job"] if number in logged), None):
        view = View(name, first.experiment, keys, metrics, SCORE if is_scored else None)
        yield from save_view(view, first.run, [folder / "sweep.csv", folder / "sweep.png"])


def _table(jobs: list[Job]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame([{"job": job.number, **job.keys, **job.metrics} for job in jobs])
    table = table.assign(error=[job.error for job in jobs])
    return table.sort_values(SCORE, kind="stable", ignore_index=True) if SCORE in table else table


def _telling(metrics: "pd.DataFrame") -> list[str]:
    """The scores if there are any, or else the estimates, or else whatever differs between the runs."""
    scores = [name for name in metrics if name.startswith("one_minus_r2.")]
    estimates = [name for name in metrics if name.startswith("estimate.")]
    if SCORE in metrics:
        return [SCORE, *scores][:SHOWN_METRICS]
    differing = [name for name, values in metrics.items() if values.nunique() > 1]
    return (estimates or differing or list(metrics))[:SHOWN_METRICS]
