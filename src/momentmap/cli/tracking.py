"""MLflow: one flat run for each command, and the UI."""

import logging
import os
import re
import socket
import sqlite3
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from time import time
from typing import Any

from momentmap.cli.location import root
from momentmap.core.errors import MomentmapError

BATCH = 100  # parameters or metrics in one request
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    # Otherwise a server that is down holds a run up for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    # Otherwise the UI takes four times as long to start, and gigabytes.
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
_ARTIFACTS = {".csv", ".json", ".png", ".pdf", ".tex", ".html", ".txt", ".yaml"}


@dataclass(frozen=True)
class Run:
    experiment: str
    name: str
    started: float
    config: Mapping[str, Any]
    metrics: Mapping[str, float]
    tags: Mapping[str, str]
    folder: Path


def log_run(run: Run) -> None:
    """The results are on disk already, so a failure here is a warning."""
    try:
        _log(run)
    except Exception as error:
        cause = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        print(f"Warning: MLflow did not log this run ({cause}). The results are in {run.folder}.", file=sys.stderr)


def serve(arguments: list[str]) -> None:
    matches = [re.fullmatch(r"port=(\d{1,5})", argument) for argument in arguments]
    if not all(matches) or (port := int(matches[-1][1]) if matches and matches[-1] else 5000) not in range(1, 2**16):
        raise MomentmapError(f"Cannot read {' '.join(arguments)}. The one option is port=NUMBER.")
    remote = _uri().startswith(("http://", "https://"))
    if not remote:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                raise MomentmapError(f"Port {port} is in use. Choose another, as in `momentmap ui port={port + 1}`.")
    client, usual = _opened("momentmap")
    latest = client.search_runs([each.experiment_id for each in client.search_experiments()], max_results=1)
    experiment = latest[0].info.experiment_id if latest else usual
    address = _uri().rstrip("/") if remote else f"http://127.0.0.1:{port}"
    print(f"The runs: {address}/#/experiments/{experiment}/runs?workflowType=machine_learning", flush=True)
    if not remote:
        print("The page answers in some seconds. Ctrl-C stops it.", flush=True)
        options = ["--backend-store-uri", _uri(), "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
        quiet = ["--uvicorn-opts", "--log-level warning"]
        os.execv(sys.executable, [sys.executable, "-m", "mlflow", "ui", *options, *quiet])


def _uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(root() / 'mlflow.db').as_posix()}"


def _opened(experiment: str) -> tuple[Any, str]:
    """A client, and the experiment's id."""
    from filelock import FileLock

    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for noisy in ("mlflow", "alembic"):
        logging.getLogger(noisy).setLevel(logging.ERROR)
    with FileLock(root() / "mlflow.db.lock"):  # jobs that create the database together crash
        client = MlflowClient(_uri())
        is_own = not os.environ.get("MLFLOW_TRACKING_URI")
        found = client.get_experiment_by_name(experiment)
        if is_own:
            _follow_move()
        if found is not None and found.lifecycle_stage == "active":
            return client, found.experiment_id
        if found is not None and not is_own:
            raise MomentmapError(
                f"The MLflow experiment '{experiment}' is deleted. Restore it, or set tracking.experiment to a new name"
            )
        if found is not None:
            # A deleted experiment keeps its name, and only one that is active can be renamed.
            client.restore_experiment(found.experiment_id)
            client.rename_experiment(found.experiment_id, f"{experiment} (deleted, {found.experiment_id})")
            client.delete_experiment(found.experiment_id)
        location = (root() / "mlruns").as_uri() if _uri().startswith("sqlite") else None
        return client, client.create_experiment(experiment, location)


def _follow_move() -> None:
    """MLflow stores absolute paths, and has no call to change them when a project is moved or copied."""
    here = (root() / "mlruns").as_uri()
    with closing(sqlite3.connect(root() / "mlflow.db", timeout=30)) as database, database:
        places = "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location LIKE 'file:%/mlruns'"
        for old in {place for (place,) in database.execute(places)} - {here}:
            database.execute("UPDATE experiments SET artifact_location = ? WHERE artifact_location = ?", (here, old))
            for run, uri in database.execute("SELECT run_uuid, artifact_uri FROM runs").fetchall():
                if uri.startswith(f"{old}/") and (root() / "mlruns" / run).is_dir():
                    moved = here + uri.removeprefix(old)
                    database.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", (moved, run))


def _log(run: Run) -> None:
    client, experiment = _opened(run.experiment)
    from mlflow.entities import Metric, Param

    tags = {**run.tags, "mlflow.source.git.commit": _commit(), "dvc_experiment": os.environ.get("DVC_EXP_NAME", "")}
    tags = {name: value for name, value in tags.items() if value} | {"mlflow.source.name": "momentmap"}
    identity = client.create_run(experiment, int(run.started * 1000), tags, run.name[:250]).info.run_id
    now = int(time() * 1000)
    parameters = [Param(key, str(value)[:6000]) for key, value in _keyed(dict(_flattened(run.config))).items()]
    # MLflow would store infinity as the largest float.
    metrics = [Metric(key, float(value), now, 0) for key, value in _keyed(run.metrics).items() if isfinite(value)]
    for start in range(0, max(len(parameters), len(metrics)), BATCH):
        client.log_batch(identity, metrics[start : start + BATCH], parameters[start : start + BATCH])
    for file in (*run.folder.glob("*.*"), *run.folder.glob("[!.]*/*.*")):
        # `out` may be a folder with other files, which are not this run's to publish.
        if file.suffix in _ARTIFACTS and file.stat().st_mtime >= run.started - 2:
            client.log_artifact(identity, str(file), None if file.parent == run.folder else file.parent.name)
    client.set_terminated(identity)


def _flattened(node: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _keyed(values: Mapping[str, Any]) -> dict[str, Any]:
    """With keys that MLflow accepts, and that stay distinct."""
    keyed: dict[str, Any] = {}
    for name, value in values.items():
        key = re.sub(r"[^\w. -]", "_", name)[:240]
        while key in keyed:
            key += "_"
        keyed[key] = value
    return keyed


def _commit() -> str:
    try:
        return subprocess.run(
            ["git", "rev-parse", "HEAD"], cwd=root(), capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
