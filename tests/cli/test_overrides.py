"""Configs and command lines as people write them."""

from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

import momentmap as mm
from momentmap.cli.config.overrides import sorted_out
from momentmap.cli.main import run


@pytest.mark.parametrize(
    ("words", "fixed"),
    [
        ("estimation.fixed={}", {}),
        ("estimation.fixed={a:0.25} estimation.fixed.c=2", {"a": 0.25, "c": 2}),
        ("estimation.fixed.a=0.25", {"a": 0.25, "b": 1.5}),
        ("++estimation.fixed={a:0.25}", {"a": 0.25, "b": 1.5}),
        ("estimation={weights:identity}", {"b": 1.5}),
    ],
)
def test_a_mapping_on_the_command_line_holds(momentmap, words, fixed):
    with Path("conf/model/toy.yaml").open("a") as file:
        file.write("estimation: {fixed: {b: 1.5}}\n")
    momentmap(f"design {words} training.size=1 out=out")
    assert yaml.safe_load(Path("out/run_config.yaml").read_text())["estimation"]["fixed"] == fixed


def test_words_as_cmd_exe_hands_them_on_keep_their_meaning():
    path = r"\\server\O'Brien (2)\50% data\new.csv"
    words = sorted_out([f"targets.path={path}", "'targets.moments=[x,y]'"]).overrides
    assert [each.value() for each in OverridesParser.create().parse_overrides(words)] == [path, ["x", "y"]]


def test_a_misspelt_path_does_not_leave_other_targets_in_use(momentmap):
    Path("conf/data").mkdir()
    Path("conf/data/mine.yaml").write_text("defaults: [panel, _self_]\npaht: panel.csv\n")
    with pytest.raises(mm.MomentmapError, match="did you mean 'path'"):
        momentmap("targets data=mine")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_config_in_another_encoding_is_named(momentmap, encoding):
    file = Path("conf/model/toy.yaml")
    file.write_text(file.read_text() + "# données\n", encoding=encoding)
    with pytest.raises(mm.MomentmapError, match=r"toy\.yaml is not in UTF-8"):
        momentmap("solve")


def test_a_job_stays_in_the_project_when_hydra_changes_folder(momentmap, project):
    momentmap("design hydra.job.chdir=true training.size=1")
    assert len(list(project.glob("outputs/runs/*/design.csv"))) == 1


def test_a_folder_named_like_a_key_does_not_hide_it_from_a_stage(project):
    Path("params.yaml").write_text("model: {source: table, parameters: {a: [0, 1]}}\ntracking: {enabled: false}\n")
    for name in ("out", "study"):
        Path(name).mkdir()
    run(["design", "--config-dir", ".", "--config-name", "params", "out=out", "study=all", "training.size=1"])
    assert Path("out/design.csv").is_file()
