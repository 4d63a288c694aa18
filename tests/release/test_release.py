"""What was written against a release keeps working.

Each numbered folder pins one, and is never edited: its public names and arguments, the programs and commands of its
manual, and a project from its `init`, whose conf/ holds all its config keys.
"""

import json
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
from tests.release.surface import arguments_of, attributes_of

RELEASE = Path(__file__).parent / "0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))
OLD_CONF = RELEASE / "project" / "conf"
GROUPS = ("model", "surrogate", "estimator", "data")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What the manual's programs leave behind. Their figures are left undrawn, which is most of their time."""
    scopes = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("programs"))
        patch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **_: _touch(file))
        for program in (RELEASE / "programs").glob("*.txt"):
            scopes[program.stem] = {"__name__": "notebook"}
            exec(program.read_text(encoding="utf-8").replace("100_000", "20_000"), scopes[program.stem])
    return scopes


def _touch(file):
    if not hasattr(file, "write"):
        Path(file).touch()


def test_the_manuals_programs_give_what_they_gave(results):
    assert results["python"]["result"].trusted
    assert abs(results["python"]["result"].fit()["t_statistic"]).max() < 0.1
    assert results["moments"]["moments"]["mean_investment"] == pytest.approx(1.54510668)
    assert results["monte_carlo"]["test"].p_value < 0.01  # the model lacks the data's measurement error
    assert len(results["monte_carlo"]["study"].table) == 20


def test_every_public_name_takes_the_arguments_that_it_took(results):
    made = results["python"]
    examples = {mm.Estimate: made["wide"], mm.Study: made["studies"][0], mm.Validation: made["validation"]}
    examples |= {mm.Model: made["model"], mm.Draws: made["training"], mm.Targets: made["targets"]}
    broken = {}
    for place, old in SURFACE.items():
        module, name = place.split(":")
        name, _, attribute = name.partition(".")
        found = getattr(import_module(module), name)
        assert name in import_module(module).__all__
        if attribute:
            owner = examples.get(found, found)
            assert attribute in attributes_of(found) or hasattr(owner, attribute), place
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


def test_every_choice_and_key_of_the_config_is_still_there():
    files = {path.relative_to(OLD_CONF) for path in OLD_CONF.rglob("*.yaml") if path.stem != "mine"}
    assert not [file for file in files if not (BUILT_IN_CONF / file).is_file()]
    choices = {group: sorted(file.stem for file in files if file.parent.name == group) for group in GROUPS}
    for turn in range(max(map(len, choices.values()))):
        overrides = [f"{group}={names[turn % len(names)]}" for group, names in choices.items()]
        old, new = composed(OLD_CONF, overrides), composed(BUILT_IN_CONF, overrides)
        own_names = ("studies.groups.", "studies.monte_carlo.targets.")
        settings = [key for key in leaves(old) if not key.startswith(own_names)]
        assert not [key for key in settings if not has(new, key)], overrides
        project = Project(Config.checked(old))  # an old project's own copy is still understood
        if (source := project.config.model.source) not in (None, "table"):
            assert project.model.parameters, source
        sources = [old["model"].get("published"), old["model"].get("policies"), old["data"]["source"]]
        assert all(named(source) for source in [*sources, old["data"]["recipe"].get("source")] if source)


def test_the_manuals_commands_are_still_understood():
    lines = [shlex.split(line)[1:] for line in (RELEASE / "commands.txt").read_text(encoding="utf-8").splitlines()]
    assert {"init", "params", "ui", "check", *(words[0] for words in lines)} <= COMMANDS.keys()
    with initialize_config_dir(str(BUILT_IN_CONF), version_base="1.3"):
        # Lines with the same keys are alike to the config, and a sweep's first job stands for the rest.
        for words in {tuple(word.partition("=")[0] for word in words[1:]): words[1:] for words in lines}.values():
            overrides = [word for word in sorted_out(words).overrides if not word.startswith("hydra")]
            overrides = [word.split(",")[0] for word in overrides] if "-m" in words else overrides
            Project(Config.checked(OmegaConf.to_container(compose("config", overrides), resolve=True)))


def test_a_project_from_init_runs_its_own_stages_on_its_own_config(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE / "project", tmp_path / "project"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "model", raising=False)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **_: _touch(file))
    for file, old, new in [
        ("conf/config.yaml", "enabled: true", "enabled: false"),
        ("conf/config.yaml", "[identification, add_one, subsets, bootstrap]", "[add_one]"),
        ("conf/model/mine.yaml", "size: 1000\n  validation_size: 50", "size: 80\n  validation_size: 5"),
    ]:
        Path(file).write_text(Path(file).read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    for stage in yaml.safe_load(Path("dvc.yaml").read_text(encoding="utf-8"))["stages"].values():
        run(shlex.split(stage["cmd"])[1:])
        assert all(Path(out).exists() for out in stage["outs"] if isinstance(out, str))
    sys.modules.pop("model", None)

    estimates = pd.read_csv("outputs/estimate/estimates.csv", index_col="parameter")["estimate"]
    assert estimates.to_dict() == pytest.approx({"persistence": 0.8, "shock_sd": 0.2, "noise_sd": 0.15}, abs=0.02)
    assert yaml.safe_load(Path("outputs/fit/run_config.yaml").read_text())["surrogate"]["kind"] == "local"
    for file in ("fit/metrics.json", "estimate/metrics.json", "fit/validation.csv", "report/report.html"):
        assert Path("outputs", file).is_file()
