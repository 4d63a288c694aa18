"""One run of a command: its results go to disk first, and to MLflow after."""

import logging
import os
import sys
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from time import time
from typing import Any, cast

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from momentmap.cli.cluster import cluster_of
from momentmap.cli.commands import run_command
from momentmap.cli.config.overrides import replace_mappings
from momentmap.cli.config.schema import Config
from momentmap.cli.outcome import Outcome
from momentmap.cli.pipeline.params import SIZES
from momentmap.cli.pipeline.stages import UNSOLVED, lists_its_own_inputs, unwatched_inputs
from momentmap.cli.progress import rounds_shown
from momentmap.cli.project import Project
from momentmap.cli.tracking.naming import run_name, swept_keys, typed
from momentmap.cli.tracking.runs import SWEEP_TAG, Dataset, Run, log_run
from momentmap.cli.tracking.sweeps import Job, Sweep
from momentmap.core.errors import MomentmapError
from momentmap.data.writing import write_text
from momentmap.report.records import require_room
from momentmap.solving import session, unsolved

_KINDS = {"fit": "validation", "estimate": "estimate", "study": "study"}
_UNRECORDED = ("out", "workers", "cluster")  # they change no result


def run_job(command: str, composed: DictConfig, assigned: set[str], sweep: Sweep) -> None:
    """`assigned` are the keys that the user typed without a +."""
    hydra = HydraConfig.get()
    if hydra.job.chdir:
        print("Note: hydra.job.chdir has no effect. Paths start at the project, and files go to out.", file=sys.stderr)
    with chdir(_runtime()["cwd"]):
        is_sweep, given = hydra.mode == RunMode.MULTIRUN, typed(hydra.overrides.task)
        keys = {key: given[key] for key in swept_keys(Path(hydra.sweep.dir)) if key in given} if is_sweep else {}
        job = Job(int(hydra.job.num) if is_sweep else 0, keys)
        try:
            job = _run(command, composed, assigned, sweep, job)
        except BaseException as error:
            job = replace(job, error=str(error) or type(error).__name__)
            raise
        finally:
            if is_sweep:
                sweep.hand_in(job)
    if job.error:
        raise MomentmapError(job.error)


def _run(command: str, composed: DictConfig, assigned: set[str], sweep: Sweep, job: Job) -> Job:
    """Gives the job with its results."""
    logging.getLogger().setLevel(logging.WARNING)  # Hydra's own level would show every library's chatter
    hydra, started = HydraConfig.get(), time()
    values = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    (values.get("training") or {}).pop(SIZES, None)
    for note in replace_mappings(values, list(hydra.overrides.task), assigned):
        print(f"Note: {note}", file=sys.stderr)
    config, is_sweep = Config.checked(values), hydra.mode == RunMode.MULTIRUN
    project = Project(config, command)
    out = Path(_runtime()["output_dir"])
    if config.out is not None:
        out = Path(config.out).expanduser() / (str(hydra.job.num) if is_sweep else "")
    if any(place.is_file() for place in (out, *out.parents)):
        raise MomentmapError(f"out is {out}, which is a file or lies within one. Name a folder.")
    if not os.access(next(place for place in (out, *out.absolute().parents) if place.exists()), os.W_OK):
        raise MomentmapError(f"out is {out}, which you may not write to. Choose another folder.")
    if command in _KINDS:
        require_room(out, _KINDS[command])
    if hydra.job.config_name == "params" and lists_its_own_inputs():
        for warning in unwatched_inputs(command, project):
            print(f"Warning: {warning}", file=sys.stderr)

    folders = [Path(source["path"]) for source in _runtime()["config_sources"] if source["schema"] == "file"]
    with cluster_of(config, folders), session(), rounds_shown():
        outcome = run_command(command, project, out)
        _note_unsolved(out / UNSOLVED)
    values["surrogate"] = project.surrogate_keys
    values["training"] = (values.get("training") or {}) | {"size": project.size}
    recorded = {key: value for key, value in values.items() if key not in _UNRECORDED}
    write_text(yaml.safe_dump(recorded, sort_keys=False, allow_unicode=True), out / "run_config.yaml")
    write_text(outcome.text + "\n", out / "summary.txt")
    shown = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
    try:
        print(f"{outcome.text}\nWritten to {shown}", flush=True)
    except BrokenPipeError:  # the reader has gone, as `head` does; the run is still to be logged
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    job = replace(job, metrics=_plain(outcome.metrics), folder=str(out.absolute().parent), error=outcome.failure)
    if config.tracking.enabled:
        job = _logged(job, project, outcome, recorded, out, sweep, started)
    if outcome.is_interrupted:
        raise KeyboardInterrupt
    return job


def _logged(
    job: Job, project: Project, outcome: Outcome, recorded: dict[str, Any], out: Path, sweep: Sweep, started: float
) -> Job:
    hydra, config, command = HydraConfig.get(), project.config, project.command
    is_sweep = hydra.mode == RunMode.MULTIRUN
    given = typed(hydra.overrides.task)
    others = {key: value for key, value in given.items() if key.split(".")[0] not in (*_UNRECORDED, "tracking")}
    tags = {
        "command": command,
        "overrides": " ".join(f"{key}={value}" for key, value in given.items()),
        "training_hash": outcome.training_hash,
        "sweep": Path(hydra.sweep.dir).name * is_sweep,
        SWEEP_TAG: sweep.name * is_sweep,
    }
    # What the runs of a sweep share would only make their names long.
    name, draws = run_name(command, job.keys or others), vars(project).get("training")
    dataset = Dataset(outcome.training_hash, config.training.path or config.cache or "", draws and len(draws))
    run = Run(config.tracking.experiment, name, started, recorded, job.keys, outcome.metrics, tags, dataset, out)
    experiment, identity = log_run(run)
    return replace(job, experiment=experiment, run=identity)


def _runtime() -> dict[str, Any]:
    """Hydra's paths as they are, since it would take a `${` in a folder's name for a key."""
    return cast(dict[str, Any], OmegaConf.to_container(HydraConfig.get().runtime, resolve=False))


def _note_unsolved(file: Path) -> None:
    """The file tells `dvc repro` to run the stage again."""
    if not (reasons := unsolved()):
        file.unlink(missing_ok=True)
        return
    write_text("".join(f"{count}: {reason}\n" for reason, count in reasons.most_common()), file)
    print(
        f"Warning: {reasons.total():,} solves failed for a reason outside the model, which {file.name} gives. Run "
        "again when it has passed, and only those are solved.",
        file=sys.stderr,
    )


def _plain(metrics: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in metrics.items()}
