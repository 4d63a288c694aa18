"""A stage's record changes when anything that it reads has, and only then. DVC reruns a stage by its record alone."""

import json
import shlex
import shutil
import sys
from pathlib import Path

import pytest
import yaml

import momentmap as mm
from momentmap.cli import commands
from momentmap.cli.config.schema import Config
from momentmap.cli.location import BUILT_IN, BUILT_IN_CONF, PACKAGE
from momentmap.cli.main import run
from momentmap.cli.pipeline import dependencies
from momentmap.cli.pipeline.mentions import files_mentioned
from momentmap.cli.pipeline.stages import stages
from momentmap.cli.project import Project
from momentmap.cli.usage import HYDRA_COMMANDS
from tests.support import ROOT

MODEL = """
from pathlib import Path

import momentmap as mm
from calibration import SCALE

LOG = Path("solves.txt")


def moments(theta, seed, size=1):
    LOG.write_text("solved")
    level = float((Path(__file__).parent / "data" / "level.txt").read_text())
    return {"x": level + SCALE * theta["a"], "y": size * theta["a"] ** 2}  # remark


def build(size=1):
    return mm.Model(lambda theta, seed: moments(theta, seed, size), {"a": (0, 1)}, plausible={"x": (-9, 9)})
"""
SETTINGS = """# @package _global_
model: {source: "staged.py:build", size: 1}
training: {size: 40, validation_size: 5}
surrogate: {order: 2}
targets: {path: data/targets.csv, moments: [x]}
studies: {bootstrap: {rounds: 4}, monte_carlo: {trials: 5}}
report: {title: First, studies: [bootstrap]}
tracking: {enabled: false}
workers: 1
"""
ESTIMATING = {"fit", "estimate", "studies"}
SOLVING = {"simulate", *ESTIMATING}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(BUILT_IN_CONF, tmp_path / "conf")
    shutil.copy(BUILT_IN / "dvc.yaml", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # an edit within the second would go unseen
    Path("data").mkdir()
    files = {"staged.py": MODEL, "calibration.py": "SCALE = 2.0\n", "data/level.txt": "1.0", "solves.txt": "none"}
    files |= {"conf/model/firm.yaml": SETTINGS, "data/targets.csv": "moment,value,std_error\nx,2,.1\ny,.25,.1\n"}
    for name, text in files.items():
        Path(name).write_text(text)
    yield tmp_path
    forget_modules()


def forget_modules():
    for name in ("staged", "calibration"):
        sys.modules.pop(name, None)


def records():
    forget_modules()
    run(["params"])
    return {file.stem: file.read_text() for file in Path("outputs/inputs").iterdir()}


def test_an_edit_reruns_the_stages_that_read_it_and_no_other(folder):
    before = records()
    for file, old, new, expected in [
        ("staged.py", "# remark", "# another remark", set()),
        ("solves.txt", "none", "solved", set()),
        ("conf/model/firm.yaml", "trials: 5", "trials: 6", set()),
        ("data/targets.csv", "\n", "\r\n", set()),
        ("calibration.py", "2.0", "3.0", SOLVING),
        ("data/level.txt", "1.0", "1.5", SOLVING),
        ("staged.py", "(-9, 9)", "(-8, 8)", SOLVING),
        ("conf/model/firm.yaml", "size: 40", "size: 41", SOLVING),
        ("data/targets.csv", "x,2", "x,3", ESTIMATING),
        ("conf/model/firm.yaml", "order: 2", "order: 1", ESTIMATING),
        ("conf/model/firm.yaml", "rounds: 4", "rounds: 5", {"studies"}),
        ("conf/model/firm.yaml", "First", "Second", {"report"}),
        ("conf/model/firm.yaml", "Second", "Second, labels: {a: Alpha}", {"report"}),
        ("conf/model/firm.yaml", "size: 1}", "size: 1, bounds: {a: [0, 2]}}", SOLVING),
    ]:
        Path(file).write_text(Path(file).read_text().replace(old, new))
        after = records()
        assert {stage for stage in after if after[stage] != before[stage]} == expected, (file, new)
        before = after


def test_draws_that_dvc_would_delete_cannot_be_included(folder):
    Path("conf/model/firm.yaml").write_text(SETTINGS.replace("size: 40", "include: outputs/training, size: 40"))
    with pytest.raises(mm.MomentmapError, match="which DVC deletes"):
        records()


def test_a_stage_whose_draws_failed_for_a_passing_reason_runs_again_until_they_solve(folder, monkeypatch, capsys):
    full = '    if os.environ["DISK"] == "full" and theta["a"] > 0.7: raise OSError(28, "No space")\n    LOG.write'
    Path("staged.py").write_text("import os\n" + MODEL.replace("    LOG.write", full))
    seen = []
    for disk in ("full", "free"):
        monkeypatch.setenv("DISK", disk)
        seen.append(records()["simulate"])
        run(shlex.split(next(stage.cmd for stage in stages() if stage.name == "simulate"))[1:])
        assert ("solves failed for a reason outside the model" in capsys.readouterr().err) == (disk == "full")
    assert seen[0] != seen[1] == records()["simulate"]
    assert mm.load_draws("outputs/training/training.parquet").succeeded.all()


def test_a_file_named_in_code_that_the_store_does_not_see_counts_unless_it_is_written(folder):
    assert set(files_mentioned(folder / "staged.py")) == {folder / "data" / "level.txt"}


def test_our_own_code_and_version_count(folder, monkeypatch):
    before, digests = records(), dependencies._package_digests()
    for file, expected in [
        ("core/targets.py", {*SOLVING, "report"}),
        ("smm/search.py", {*ESTIMATING, "report"}),
    ]:
        monkeypatch.setattr(dependencies, "_package_digests", lambda file=file: digests | {file: "edited"})
        assert {stage for stage, record in records().items() if record != before[stage]} == expected
    assert all(json.loads(record)["momentmap's version"] for record in before.values())


def test_a_stage_reads_no_section_and_runs_no_code_that_its_record_leaves_out(folder, monkeypatch):
    """This is what keeps the lists in `usage` and `dependencies` true as keys and folders are added."""
    records()
    monkeypatch.setattr(commands, "save_record", lambda *_, **__: None)  # drawing would take most of the time
    read, files_run = set(), set()
    through_project = {"surrogate_choice": "surrogate", "estimator": "estimator", "studies": "studies"}

    def noting(kind, names):
        def attribute(self, name):
            read.update([names[name]] if name in names else [])
            return object.__getattribute__(self, name)

        monkeypatch.setattr(kind, "__getattribute__", attribute)

    noting(Config, {name: name for name in Config.model_fields})
    noting(Project, through_project)
    for stage in stages()[1:-1]:
        words = shlex.split(stage.cmd)[1:]
        command = commands.COMMANDS[words[0]]

        def watched(project, out, command=command, is_first=stage.name == "simulate"):
            read.clear()
            sys.settrace((lambda frame, *_: files_run.add(frame.f_code.co_filename)) if is_first else None)
            try:
                return command(project, out)
            finally:
                sys.settrace(None)
                listed = {key.partition(".")[0] for key in HYDRA_COMMANDS[command.__name__].keys.split()}
                assert read - {"workers", "cache", "tracking", "cluster"} <= listed, command.__name__

        monkeypatch.setitem(commands.COMMANDS, words[0], watched)
        run(words)
    ours = {Path(file).relative_to(PACKAGE).as_posix() for file in files_run if file.startswith(str(PACKAGE))}
    assert "cli/commands.py" in ours
    assert not [name for name in ours if name.startswith(dependencies._UNRUN_CODE["simulate"])]


def test_the_output_of_an_earlier_stage_is_left_to_dvc(folder, capsys):
    before = records()
    Path("outputs/fit").mkdir()
    Path("outputs/fit/scores.csv").touch()
    assert (records(), capsys.readouterr().out) == (before, "")


def test_a_file_that_a_later_stage_writes_gets_a_warning(folder, capsys):
    listing = yaml.safe_load(Path("dvc.yaml").read_text())
    listing["stages"]["measure"] = {"cmd": "python measure.py", "outs": ["data/targets.csv"]}
    Path("dvc.yaml").write_text(yaml.safe_dump(listing))
    records()
    assert "estimate reads data/targets.csv, which another stage writes" in capsys.readouterr().out


def test_the_first_releases_pipeline_sees_a_new_size_and_is_warned_of_a_helper(folder, capsys):
    shutil.copy(ROOT / "tests/release/0.1.0/project/dvc.yaml", "dvc.yaml")

    def as_the_run_cache_sees_it():
        run(["params"])
        return yaml.safe_load(Path("params.yaml").read_text())["training"] | {"size": None}

    before = as_the_run_cache_sees_it()
    Path("conf/model/firm.yaml").write_text(SETTINGS.replace("size: 40", "size: 20"))
    assert as_the_run_cache_sees_it() != before
    run(shlex.split(stages()[1].cmd)[1:])
    assert "DVC will not notice a change to calibration.py" in capsys.readouterr().err


def test_an_experiment_in_a_copy_of_the_checkout_runs_the_copys_code(tmp_path, monkeypatch, shell):
    monkeypatch.chdir(tmp_path)
    Path("src/momentmap").mkdir(parents=True)
    Path("src/momentmap/__init__.py").touch()
    Path("src/momentmap/__main__.py").write_text("print('the copy')")
    assert "the copy" in shell("momentmap --version", DVC_ROOT=str(ROOT))
    assert "the copy" not in shell("momentmap --version")


def test_a_comment_in_our_own_code_does_not_count(tmp_path):
    def digest(source):
        (tmp_path / "code.py").write_text(source)
        return dependencies._own_digest(tmp_path / "code.py")

    plain = digest('def f():\n    return "#1"\n')
    assert plain == digest('"""Module."""\n# it\'s\ndef f():\n    """Function."""\n    return "#1"  # why\n')
    assert plain != digest('def f():\n    return "#2"\n')
