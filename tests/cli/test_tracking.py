import json
import socket
from pathlib import Path

import pandas as pd
import pytest
from sqlalchemy import make_url

from momentmap.cli import main
from momentmap.cli.tracking.naming import run_name
from momentmap.core.errors import MomentmapError


def test_a_parallel_sweep_on_a_new_database_logs_every_run(project, shell):
    shell("git init --quiet")
    shell("git -c user.name=test -c user.email=test@example.com commit --quiet --allow-empty -m start")
    printed = shell("momentmap fit model=toy surrogate.order=1,2,3 -m hydra/launcher=joblib hydra.launcher.n_jobs=2")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{project}/mlflow.db")
    runs = client.search_runs(
        [client.get_experiment_by_name("momentmap").experiment_id], order_by=["params.`surrogate.order`"]
    )
    scores = [run.data.metrics["one_minus_r2.a"] for run in runs]
    assert len(runs) == 3
    assert f"viewStateShareKey={runs[0].data.tags['sweep_id']}" in printed
    assert scores[0] > 10 * max(scores[1:])
    assert {"estimate.a", "std_error.gain"} <= runs[0].data.metrics.keys()
    assert len({(run.data.tags["training_hash"], run.data.tags["sweep"]) for run in runs}) == 1
    assert runs[0].data.tags["mlflow.source.git.commit"] == shell("git rev-parse HEAD").strip()
    assert {"validation.png", "run_config.yaml"} <= {file.path for file in client.list_artifacts(runs[0].info.run_id)}


def test_a_server_that_is_down_costs_a_warning_and_no_result(project, shell):
    with socket.socket() as closed:  # bound and not listening, so that it refuses
        closed.bind(("127.0.0.1", 0))
        uri = f"http://127.0.0.1:{closed.getsockname()[1]}"
        printed = shell(
            "momentmap solve model=toy out=out", MLFLOW_TRACKING_URI=uri, NO_PROXY="127.0.0.1", no_proxy="127.0.0.1"
        )
    assert "Warning: MLflow did not log this run" in printed
    assert Path("out/moments.csv").is_file()


def test_runs_are_logged_after_the_project_is_moved_and_its_experiment_deleted(momentmap, project, monkeypatch):
    from mlflow import MlflowClient

    for folder in ("old é", "new"):
        if folder == "new":
            (project / "old é").rename(project / "new")
        (project / folder).mkdir(exist_ok=True)
        monkeypatch.setenv("DVC_ROOT", str(project / folder))
        momentmap("solve tracking.enabled=true")
    client = MlflowClient(f"sqlite:///{project}/new/mlflow.db")
    first = client.get_experiment_by_name("momentmap").experiment_id
    artifacts = [str(client.list_artifacts(run.info.run_id)) for run in client.search_runs([first])]
    assert ["summary.txt" in files for files in artifacts] == [True, True]
    assert not (project / "old é").exists()

    client.delete_experiment(first)
    momentmap("solve tracking.enabled=true")
    assert len(client.search_runs([client.get_experiment_by_name("momentmap").experiment_id])) == 1
    assert client.get_experiment(first).lifecycle_stage == "deleted"


def test_a_sweep_ends_with_a_table_a_picture_and_a_link_to_its_runs_best_first(momentmap, project):
    from mlflow import MlflowClient

    with pytest.raises(MomentmapError, match="order"):
        momentmap("fit -m surrogate.order=1,0,2 out=swept tracking.enabled=true")
    table = pd.read_csv("swept/sweep.csv")
    assert list(table["surrogate.order"]) == [2, 1, 0]
    assert list(table["error"].isna()) == [True, True, False]
    assert Path("swept/sweep.png").read_bytes().startswith(b"\x89PNG")

    client = MlflowClient(f"sqlite:///{project}/mlflow.db")
    experiment = client.get_experiment_by_name("momentmap")
    [view] = map(json.loads, experiment.tags.values())
    runs = client.search_runs([experiment.experiment_id], view["searchFilter"], order_by=[view["orderByKey"]])
    assert [run.info.run_name for run in runs] == ["order=2 (fit)", "order=1 (fit)"]
    assert view["columnOrder"][:2] == ["params.`surrogate.order`", "metrics.`mean_one_minus_r2`"]
    assert runs[0].inputs.dataset_inputs[0].dataset.digest == runs[0].data.tags["training_hash"]


def test_a_folder_with_marks_in_its_name_keeps_its_runs_and_hands_its_database_to_the_ui(project, monkeypatch, capsys):
    (folder := project / "inner" / "who%20pays? ${a}").mkdir(parents=True)
    monkeypatch.chdir(folder)
    main.run(["solve", "model=python", f"model.source={project}/toy.py:moments", "model.parameters={a:[0,1],b:[1,2]}"])
    assert "Warning" not in capsys.readouterr().err
    assert [*folder.parent.iterdir()] == [folder]
    assert [*folder.glob("mlruns/*/artifacts/moments.csv")]

    handed = []
    monkeypatch.setattr("momentmap.cli.tracking.runs.hand_over", handed.extend)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    main.run(["ui", f"port={port}"])
    assert make_url(handed[handed.index("--backend-store-uri") + 1]).database == str(folder / "mlflow.db")


def test_a_runs_name_keeps_only_what_tells_its_keys_apart():
    keys = {"surrogate.k": "2", "training.size": "50", "model.a.beta": "1", "theta.beta": "2"}
    assert run_name("fit", keys) == "k=2 training.size=50 a.beta=1 theta.beta=2 (fit)"
    assert run_name("fit", {"data.path": "a/very/long/way/down/to/the/panel.csv"}).endswith("/the/panel.csv (fit)")
