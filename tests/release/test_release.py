"""What was written against a release keeps working.

Each numbered folder pins one, and is never edited: its public names and arguments, the programs and commands of its
manual, and a project from its `init`, whose conf/ holds all its config keys. `kinds` has the files in which the other
kinds of project differ from that one.
"""

import json
import re
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import momentmap as mm
from momentmap.cli.config.overrides import sorted_out
from momentmap.cli.config.schema import Config
from momentmap.cli.config.sources import named
from momentmap.cli.location import BUILT_IN_CONF
from momentmap.cli.main import run
from momentmap.cli.project import Project
from momentmap.cli.usage import COMMANDS
from tests.manual import first_of_sweep
from tests.release.surface import arguments_of, attributes_of, names_of
from tests.release.tables import baselines

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
GROUPS = ("model", "surrogate", "estimator", "data")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What the manuals' programs leave behind. Their figures are left undrawn, which is most of their time."""
    scopes = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **_: _touch(file))
        for program in sorted(Path(__file__).parent.glob("*/programs/*.txt")):
            patch.chdir(folder := tmp_path_factory.mktemp("program"))
            patch.syspath_prepend(folder)
            scope = scopes[program.parents[1].name, program.stem] = {"__name__": "notebook"}
            code = program.read_text(encoding="utf-8").replace("100_000", "20_000")
            exec(compile(code, program, "exec"), scope)
    sys.modules.pop("income", None)
    return scopes


def _touch(file):
    if not hasattr(file, "write"):
        Path(file).touch()


def test_the_manuals_programs_give_what_they_gave(results):
    """Those of later releases hold their own assertions."""
    results = {name: scope for (release, name), scope in results.items() if release == "0.1.0"}
    assert results["python"]["result"].trusted
    assert abs(results["python"]["result"].fit()["t_statistic"]).max() < 0.1
    assert results["moments"]["moments"]["mean_investment"] == pytest.approx(1.54510668)
    assert results["monte_carlo"]["test"].p_value < 0.01  # the model lacks the data's measurement error
    assert len(results["monte_carlo"]["study"].table) == 20


@each_release
def test_every_public_name_takes_the_arguments_that_it_took(results, release):
    made = results["0.1.0", "python"]
    examples = {mm.Estimate: made["wide"], mm.Study: made["studies"][0], mm.Validation: made["validation"]}
    examples |= {mm.Model: made["model"], mm.Draws: made["training"], mm.Targets: made["targets"]}
    broken = {}
    for place, old in json.loads((release / "surface.json").read_text(encoding="utf-8")).items():
        module, name, estimator, attribute = re.fullmatch(r"(.+):(\w+)(?:\[(\w+)\])?\.?(\w*)", place).groups()
        found = getattr(import_module(module), name)
        assert name in names_of(import_module(module))
        if attribute:
            owner = baselines()[estimator] if estimator else examples.get(found, found)
            if not (hasattr(owner, attribute) or (not estimator and attribute in attributes_of(found))):
                broken[place] = "missing"
                continue
            found = getattr(owner, attribute, None)
        if old is not None and not _accepts(arguments_of(found), old):
            broken[place] = arguments_of(found)
    assert not broken


def _accepts(new, old):
    """Whether each call that fitted the old arguments fits the new ones, and means the same."""

    def split(arguments):
        return {each.lstrip("*").partition("=")[0]: each for each in arguments if not each.startswith("**")}

    before, after = split(old), split(new)
    by_position = [name for name, each in before.items() if each[0] != "*"]
    return (
        [name for name, each in after.items() if each[0] != "*"][: len(by_position)] == by_position
        and before.keys() <= after.keys()
        and all("=" in each for name, each in after.items() if name not in before)
        and all(each.partition("=")[2] in ("", after[name].partition("=")[2]) for name, each in before.items())
        and (any(each.startswith("**") for each in new) or not any(each.startswith("**") for each in old))
    )


def composed(folder, overrides):
    with initialize_config_dir(str(folder), version_base="1.3"):
        return OmegaConf.to_container(compose("config", overrides), resolve=True)


def leaves(node, prefix=""):
    for key, value in node.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [f"{prefix}{key}"]


def has(node, key):
    first, _, rest = key.partition(".")
    return first in (node or {}) and (not rest or has(node[first], rest))


@each_release
def test_every_choice_and_key_of_the_config_is_still_there(release):
    old_conf = release / "project" / "conf"
    files = {path.relative_to(old_conf) for path in old_conf.rglob("*.yaml") if path.stem != "mine"}
    assert not [file for file in files if not (BUILT_IN_CONF / file).is_file()]
    choices = {group: sorted(file.stem for file in files if file.parent.name == group) for group in GROUPS}
    choices["model"].sort(key=lambda name: "\ndata:" in (old_conf / "model" / f"{name}.yaml").read_text("utf-8"))
    for turn in range(max(map(len, choices.values()))):
        # Each choice once. Later models keep the data that they name themselves.
        overrides = [f"{group}={names[turn]}" for group, names in choices.items() if turn < len(names)]
        old, new = composed(old_conf, overrides), composed(BUILT_IN_CONF, overrides)
        own_names = ("studies.groups.", "studies.monte_carlo.targets.")
        settings = [key for key in leaves(old) if not key.startswith(own_names)]
        assert not [key for key in settings if not has(new, key)], overrides
        project = Project(Config.checked(old))  # an old project's own copy is still understood
        if (source := project.config.model.source) not in (None, "table", "command"):
            assert project.declared.parameters, source
        sources = [old["model"].get("published"), old["model"].get("policies"), old["data"]["source"]]
        assert all(named(source) for source in [*sources, old["data"]["recipe"].get("source")] if source)


@each_release
def test_the_manuals_commands_are_still_understood(release):
    lines = [shlex.split(line)[1:] for line in (release / "commands.txt").read_text(encoding="utf-8").splitlines()]
    assert {"init", "params", "ui", "check", *(words[0] for words in lines)} <= COMMANDS.keys()
    with initialize_config_dir(str(BUILT_IN_CONF), version_base="1.3"):
        # A line is tried if it has a new key, and a sweep's first job stands for the rest.
        first_with = {word.partition("=")[0]: words[1:] for words in reversed(lines) for word in words[1:]}
        for words in set(map(tuple, first_with.values())):
            overrides = [word for word in sorted_out(list(words)).overrides if not word.startswith("hydra")]
            overrides = list(map(first_of_sweep, overrides)) if "-m" in words else overrides
            Project(Config.checked(OmegaConf.to_container(compose("config", overrides), resolve=True)))


def run_stages(monkeypatch, folder, layers, studies):
    """Makes a project of the layers, makes it small, and runs each stage of its own dvc.yaml. Gives the estimates."""
    for layer in layers:
        shutil.copytree(layer, folder, dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "model", raising=False)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **_: _touch(file))
    for file in map(Path, ["conf/config.yaml", "conf/model/mine.yaml"]):
        text = file.read_text(encoding="utf-8").replace("enabled: true", "enabled: false")
        text = text.replace("size: 1000\n  validation_size: 50", "size: 80\n  validation_size: 5")
        file.write_text(re.sub(r"studies: \[.*?\]", f"studies: [{studies}]", text), encoding="utf-8")
    for stage in yaml.safe_load(Path("dvc.yaml").read_text(encoding="utf-8"))["stages"].values():
        run(shlex.split(stage["cmd"])[1:])
        assert all(Path(out).exists() for out in stage["outs"] if isinstance(out, str))
    sys.modules.pop("model", None)
    assert Path("outputs/estimate/metrics.json").is_file()
    assert Path("outputs/report/report.html").is_file()
    return pd.read_csv("outputs/estimate/estimates.csv", index_col="parameter")["estimate"].to_dict()


@pytest.mark.parametrize(
    ("layers", "surrogate"),
    [
        (["0.1.0/project"], "local"),
        (["0.2.0/project"], "emulator"),
        pytest.param(
            ["0.2.0/project", "0.2.0/kinds/command"],
            "emulator",
            marks=pytest.mark.skipif(not shutil.which("awk"), reason="its model is an awk program"),
        ),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_project_from_init_runs_its_own_stages_on_its_own_config(tmp_path, monkeypatch, layers, surrogate):
    estimates = run_stages(monkeypatch, tmp_path, [Path(__file__).parent / layer for layer in layers], "add_one")
    truth = {"persistence": 0.8, "shock_sd": 0.2, "noise_sd": 0.15}
    assert {name: estimates[name] for name in truth} == pytest.approx(truth, abs=0.02)
    assert yaml.safe_load(Path("outputs/fit/run_config.yaml").read_text())["surrogate"]["kind"] == surrogate
    assert all(Path("outputs/fit", file).is_file() for file in ("metrics.json", "validation.csv"))


def test_a_likelihood_project_from_init_gives_the_estimates_that_it_gave(tmp_path, monkeypatch):
    layers = [Path(__file__).parent / "0.2.0" / layer for layer in ("project", "kinds/likelihood")]
    assert run_stages(monkeypatch, tmp_path, layers, "splits") == pytest.approx(
        {"constant": -0.5797, "growth": 0.5943, "cash": -0.5229}, abs=1e-4
    )
