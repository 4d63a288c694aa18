import json
import re
import sys
from pathlib import Path

import pytest
import yaml

import momentmap as mm
from momentmap.cli.main import run


@pytest.fixture
def started(tmp_path, monkeypatch):
    run(["init", str(tmp_path / "new")])
    monkeypatch.chdir(tmp_path / "new")
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("model", None)


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def scores(folder):
    return json.loads(Path(folder, "metrics.json").read_text())["one_minus_r2"]


def test_dvc_repro_an_experiment_and_the_direct_command_agree(started, shell):
    edit("conf/config.yaml", "enabled: true", "enabled: false")
    edit("conf/model/mine.yaml", "training:", "report: {studies: [add_one]}\ntraining:")
    edit("conf/model/mine.yaml", "size: 150", "size: 60")
    edit("conf/model/mine.yaml", "validation_size: 20", "validation_size: 5")
    shell("dvc repro")
    assert Path("outputs/report/report.html").is_file()
    assert re.findall(r"Running stage '(\w+)'", shell("dvc repro")) == ["params"]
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
    def seed():
        run(["params"])
        return yaml.safe_load(Path("params.yaml").read_text())["training"]["seed"]

    edit("conf/config.yaml", "seed: 0  # Of the draws", "seed: 72  # Of the draws")
    assert seed() == 72
    edit("params.yaml", "seed: 72", "seed: 74")
    assert seed() == seed() == 74
    edit("conf/config.yaml", "seed: 72", "seed: 71")
    with pytest.raises(mm.MomentmapError, match="both changed"):
        seed()
    assert "seed: 74" in Path("params.yaml").read_text()


def test_init_refuses_a_folder_with_files(started):
    with pytest.raises(mm.MomentmapError, match="not empty"):
        run(["init", "."])
