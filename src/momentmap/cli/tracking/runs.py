"""MLflow: one flat run for each command, and the UI."""

import json
import logging
import os
import re
import socket
import sqlite3
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from time import time
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from momentmap.cli.location import root
from momentmap.core.errors import MomentmapError
from momentmap.execution.guardian import hand_over

PORT = 5000
SWEEP_TAG = "sweep_id"
_VIEW_TAG = "mlflow.sharedViewState."  # where the UI keeps what its Share button links to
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
class Dataset:
    """The training set: its hash, or "" if the run used none; where it came from; and its size, if that is known."""

    digest: str
    source: str
    draws: int | None


@dataclass(frozen=True)
class Run:
    """`swept` has the run's value of each key that its sweep varies."""

    experiment: str
    name: str
    started: float
    config: Mapping[str, Any]
    swept: Mapping[str, str]
    metrics: Mapping[str, float]
    tags: Mapping[str, str]
    dataset: Dataset
    folder: Path


@dataclass(frozen=True)
class View:
    """The table of one sweep's runs: its columns, and the metric by which it is sorted, lowest first."""

    sweep: str
    experiment: str
    keys: Sequence[str]
    metrics: Sequence[str]
    order: str | None


def log_run(run: Run) -> tuple[str, str]:
    """Gives the ids of the experiment and the run, which are empty if it was not logged."""
    with _forgiven("log this run", f"The results are in {run.folder}."):
        return _log(run)
    return "", ""


def save_view(view: View, run: str, files: Sequence[Path]) -> list[str]:
    """Store the view, and the sweep's files with its first run. Gives the lines that tell where to look."""
    named = [*(("params", key) for key in view.keys), *(("metrics", metric) for metric in view.metrics)]
    widths = {f"{kind}.`{_key(name)}`": 25 + 8 * len(name) for kind, name in named}  # in pixels
    columns = list(widths)
    columns.insert(len(view.keys) + 1 if view.order else len(columns), "attributes.`Dataset`")
    state = {
        "searchFilter": f'tags.{SWEEP_TAG} = "{view.sweep}"',
        "orderByKey": f"metrics.`{_key(view.order)}`" if view.order else "attributes.start_time",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": widths,
    }
    with _forgiven("store the view of this sweep", "The table and picture are on disk."):
        client = _client()
        client.set_experiment_tag(view.experiment, _VIEW_TAG + view.sweep, json.dumps(state))
        for file in files:
            client.log_artifact(run, str(file), "sweep")
        where = "In MLflow" if _is_remote() else "In MLflow, while `momentmap ui` runs"
        return [f"{where}: {_link(PORT, view.experiment, view.sweep)}"]
    return []


def serve(arguments: list[str]) -> None:
    matches = [re.fullmatch(r"port=(\d{1,5})", argument) for argument in arguments]
    if not all(matches) or (port := int(matches[-1][1]) if matches and matches[-1] else PORT) not in range(1, 2**16):
        raise MomentmapError(f"Cannot read {' '.join(arguments)}. The one option is port=NUMBER.")
    remote = _is_remote()
    if not remote:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                raise MomentmapError(f"Port {port} is in use. Choose another, as in `momentmap ui port={port + 1}`.")
    client, usual = _opened("momentmap")
    experiments = {each.experiment_id: each for each in client.search_experiments()}
    latest = client.search_runs(list(experiments), max_results=1)
    print(f"The runs: {_link(port, latest[0].info.experiment_id if latest else usual)}", flush=True)
    for run in client.search_runs(list(experiments), f"tags.{SWEEP_TAG} != ''", max_results=1):
        experiment, sweep = run.info.experiment_id, run.data.tags[SWEEP_TAG]
        if _VIEW_TAG + sweep in experiments[experiment].tags:
            print(f"The last sweep: {_link(port, experiment, sweep)}", flush=True)
    if not remote:
        print("The page answers in some seconds. Ctrl-C stops it.", flush=True)
        options = ["--backend-store-uri", _uri(), "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
        quiet = ["--uvicorn-opts", "--log-level warning"]
        hand_over([sys.executable, "-m", "mlflow", "ui", *options, *quiet])


@contextmanager
def _forgiven(what: str, comfort: str) -> Iterator[None]:
    """The results are on disk already, so a failure of MLflow is a warning."""
    try:
        yield
    except Exception as error:
        cause = str(error).splitlines()[0][:200] if str(error) else type(error).__name__
        print(f"Warning: MLflow did not {what} ({cause}). {comfort}", file=sys.stderr)


def _link(port: int, experiment: str, sweep: str = "") -> str:
    """Without `workflowType`, an experiment opens on an empty page about traces."""
    address = re.sub(r"//[^/]*@", "//", _uri()).rstrip("/") if _is_remote() else f"http://127.0.0.1:{port}"
    view = f"&viewStateShareKey={sweep}" if sweep else ""
    return f"{address}/#/experiments/{experiment}/runs?workflowType=machine_learning{view}"


def _is_remote() -> bool:
    return _uri().startswith(("http://", "https://"))


def _uri() -> str:
    if given := os.environ.get("MLFLOW_TRACKING_URI"):
        return given
    from sqlalchemy import make_url

    file = (root() / "mlflow.db").as_posix()
    # SQLAlchemy 2.1 decodes the path, and 2.0 does not.
    for uri in (f"sqlite:///{file}", f"sqlite:///{quote(file, safe='/:')}"):
        if make_url(uri).database == file:
            return uri
    raise MomentmapError(f"This SQLAlchemy cannot open {file}. Upgrade it, or rename the folder.")


@contextmanager
def _locked() -> Iterator[None]:
    """Jobs that create the database together crash. A network disk may have no locks, and the runs go elsewhere."""
    with ExitStack() as stack:
        with suppress(NotImplementedError, OSError):
            stack.enter_context(FileLock(root() / "mlflow.db.lock"))
        yield


def _client() -> Any:
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for noisy in ("mlflow", "alembic"):
        logging.getLogger(noisy).setLevel(logging.ERROR)
    with _locked():
        return MlflowClient(_uri())


def _opened(experiment: str) -> tuple[Any, str]:
    """A client, and the experiment's id."""
    client = _client()
    with _locked():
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


def _log(run: Run) -> tuple[str, str]:
    client, experiment = _opened(run.experiment)
    from mlflow.entities import Metric, Param

    tags = {**run.tags, "mlflow.source.git.commit": _commit(), "dvc_experiment": os.environ.get("DVC_EXP_NAME", "")}
    tags = {name: value for name, value in tags.items() if value} | {"mlflow.source.name": "momentmap"}
    identity = client.create_run(experiment, int(run.started * 1000), tags, run.name[:250]).info.run_id
    now = int(time() * 1000)
    settings = {**run.swept, **dict(_flattened(run.config))}  # a group such as `surrogate` is in no config
    parameters = [Param(key, str(value)[:6000]) for key, value in _keyed(settings).items()]
    # MLflow would store infinity as the largest float.
    metrics = [Metric(key, float(value), now, 0) for key, value in _keyed(run.metrics).items() if isfinite(value)]
    for start in range(0, max(len(parameters), len(metrics)), BATCH):
        client.log_batch(identity, metrics[start : start + BATCH], parameters[start : start + BATCH])
    for file in (*run.folder.glob("*.*"), *run.folder.glob("[!.]*/*.*")):
        # `out` may be a folder with other files, which are not this run's to publish.
        if file.suffix in _ARTIFACTS and file.stat().st_mtime >= run.started - 2:
            client.log_artifact(identity, str(file), None if file.parent == run.folder else file.parent.name)
    if run.dataset.digest:
        client.log_inputs(identity, [_input(run.dataset)])
    client.set_terminated(identity)
    return experiment, identity


def _input(dataset: Dataset) -> Any:
    from mlflow import entities

    profile = json.dumps({"num_rows": dataset.draws}) if dataset.draws else None
    source = json.dumps({"uri": dataset.source})
    described = entities.Dataset("draws", dataset.digest, "local", source, profile=profile)
    return entities.DatasetInput(described, [entities.InputTag("mlflow.data.context", "training")])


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
        key = _key(name)
        while key in keyed:
            key += "_"
        keyed[key] = value
    return keyed


def _key(name: str) -> str:
    return re.sub(r"[^\w. -]", "_", name)[:240]


def _commit() -> str:
    try:
        return subprocess.run(
            ["git", "rev-parse", "HEAD"], cwd=root(), capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""
