import json
from pathlib import Path

import pytest
import yaml

import momentmap as mm
from momentmap.cli.main import run
from momentmap.cli.pipeline import unwatched_inputs
from momentmap.cli.schema import Config


@pytest.fixture
def started(tmp_path, monkeypatch):
    run(["init", str(tmp_path / "new")])
    monkeypatch.chdir(tmp_path / "new")


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def scores(folder):
    return json.loads(Path(folder, "metrics.json").read_text())["one_minus_r2"]


def test_dvc_repro_an_experiment_and_the_direct_command_agree(started, shell):
    edit("conf/config.yaml", "enabled: true", "enabled: false")
    edit("conf/config.yaml", "[identification, add_one, subsets, bootstrap]", "[add_one]")
    edit("conf/model/mine.yaml", "size: 1000\n  validation_size: 50", "size: 60\n  validation_size: 5")
    shell("dvc repro")
    assert Path("outputs/report/report.html").is_file()
    assert "Running stage" not in shell("dvc repro")
    cubic = scores("outputs/fit")

    for command in (
        "config user.name test",
        "config user.email test@example.com",
        "add --all",
        "commit --quiet -m start",
    ):
        shell(f"git {command}")
    printed = shell("dvc exp run fit -S surrogate.order=2")
    assert "Stage 'simulate' didn't change" in printed
    shell("momentmap fit surrogate.order=2 out=direct")
    assert scores("outputs/fit") == scores("direct") != cubic


def test_an_edit_of_params_is_kept_until_conf_changes_too(started):
    def order():
        run(["params"])
        return yaml.safe_load(Path("params.yaml").read_text())["surrogate"]["order"]

    edit("conf/surrogate/local.yaml", "order: 3", "order: 2")
    assert order() == 2
    edit("params.yaml", "order: 2", "order: 4")
    assert order() == order() == 4
    edit("conf/surrogate/local.yaml", "order: 2", "order: 1")
    with pytest.raises(mm.MomentmapError, match="both changed"):
        order()
    assert "order: 4" in Path("params.yaml").read_text()


def test_init_refuses_a_folder_with_files(started):
    with pytest.raises(mm.MomentmapError, match="not empty"):
        run(["init", "."])


def test_what_a_study_reads_is_watched_or_warned_of(started):
    watched = yaml.safe_load(Path("dvc.yaml").read_text())["stages"]["studies"]["params"]
    assert {"theta", "estimator"} <= set(watched)  # a Monte Carlo study's truth, and a counterfactual's estimate
    [warning] = unwatched_inputs(Config.checked({"studies": {"monte_carlo": {"sample": {"source": "draw.py:panel"}}}}))
    assert "draw.py" in warning
