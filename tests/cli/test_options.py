"""An option is declared once, and everything else follows."""

import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import momentmap as mm
from momentmap.cli import conf
from momentmap.cli.config import choices
from momentmap.cli.config.chosen import declared
from momentmap.cli.config.options import Section
from momentmap.cli.config.schema import Config
from momentmap.cli.config.sources import named, require_keys
from momentmap.cli.location import BUILT_IN_CONF
from momentmap.cli.main import run
from momentmap.cli.project import EstimatorChoice, Project, StudyChoice, SurrogateChoice
from momentmap.cli.usage import COMMANDS
from tests.support import ROOT

NEW = '''
from dataclasses import dataclass

from momentmap import Paper, estimate
from momentmap.studies.options import estimator_for
from momentmap.studies.rows import Case, tabulated
from momentmap.studies.runner import study


@dataclass(frozen=True)
class Flat:
    """A polynomial without weights.

    Attributes:
        degree: The highest power.
    """

    degree: int = 1
    refits = 0

    def fit(self, draws, focus, anchor=None):
        return Paper(self.degree, 0).fit(draws, focus, anchor)


def held(baseline, model, *, at: float = 1.5):
    """The estimate with b fixed.

    Args:
        at: Its value.
    """
    return estimate(baseline.problem.training, baseline.problem.targets, surrogate=baseline.surrogate, fixed={"b": at})


@study
def shifts(baseline, *, steps: tuple[float, ...] = (0.1,), **options):
    """Estimate with the first target shifted.

    Args:
        steps: How far.
    """
    estimator = estimator_for(baseline, options)
    moments = estimator.moments()
    targets = moments.targets
    cases = [Case({"step": step}, moments.moved(targets | {"x": targets["x"] + step})) for step in steps]
    return tabulated("shifts", estimator, cases)
'''


def composed(overrides):
    """As DVC composes it, without the help of our command line."""
    with initialize_config_dir(str(BUILT_IN_CONF), version_base="1.3"):
        return Project(Config.checked(OmegaConf.to_container(compose("config", overrides), resolve=True)))


def test_the_built_in_config_is_what_the_declarations_say():
    stale = [path.name for path, text in conf.written_files().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make conf`"


def test_every_built_in_model_reader_and_experiment_has_valid_keys():
    for file in (file for group in ("model", "data", "experiment") for file in (BUILT_IN_CONF / group).glob("*.yaml")):
        group = file.parent.name
        model = composed([f"{'+' * (group == 'experiment')}{group}={file.stem}"]).config.model
        if ":" in (model.source or "") and model.parameters is None:
            require_keys(named(model.source), file.name, model.model_extra | model.precise)


def test_help_shows_the_keys_of_a_choice_with_their_meanings(capsys):
    run(["estimate", "estimator=tiktak", "--help"])
    assert "evaluations: 200  # The most solves in each." in capsys.readouterr().out


def test_every_key_has_a_meaning():
    def unexplained(section, place):
        for name, field in section.model_fields.items():
            if not field.description:
                yield f"{place}.{name}"
            if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
                yield from unexplained(field.annotation, name)

    lists = {SurrogateChoice: choices.SURROGATES, EstimatorChoice: choices.ESTIMATORS, StudyChoice: choices.STUDIES}
    sections = {source: declared(base, source) for base, sources in lists.items() for source in sources.values()}
    assert not [key for place, section in (sections | {"": Config}).items() for key in unexplained(section, place)]


def test_a_new_surrogate_estimator_or_study_takes_its_file_its_yaml_and_one_line(momentmap, project, monkeypatch):
    Path("novel.py").write_text(NEW)
    monkeypatch.syspath_prepend(project)
    monkeypatch.delitem(sys.modules, "novel", raising=False)
    monkeypatch.setitem(choices.SURROGATES, "flat", "novel:Flat")
    monkeypatch.setitem(choices.ESTIMATORS, "held", "novel:held")
    monkeypatch.setitem(choices.STUDIES, "shifts", "novel:shifts")
    shutil.copytree(BUILT_IN_CONF, "conf", dirs_exist_ok=True)
    for path, text in conf.written_files().items():
        Path("conf", path.relative_to(BUILT_IN_CONF)).write_text(text, encoding="utf-8")

    assert "degree: 1  # The highest power." in Path("conf/surrogate/flat.yaml").read_text()
    momentmap("estimate surrogate=flat surrogate.degree=3 estimator=held estimator.at=1.25 out=out")
    assert pd.read_csv("out/estimates.csv")["estimate"][1] == 1.25
    assert "Flat(degree=3)" in Path("out/result.json").read_text()
    momentmap("study study=shifts surrogate=flat studies.shifts.steps=[0,0.2] out=study")
    first, second = pd.read_csv("study/study.csv")["a"]
    assert second - first == pytest.approx(0.12, abs=0.02)  # x is exp(a)
    with pytest.raises(mm.MomentmapError, match=r"studies\.shifts\.steps.*number"):
        momentmap("study study=shifts studies.shifts.steps=[far]")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("", {"kind": "emulator"}),
        ("surrogate.k=log", {"kind": "local", "order": 3, "k": "log", "refits": 4}),
        ("surrogate.kind=local", {"kind": "local", "order": 3}),
        ("model=lifecycle surrogate.refits=0", {"kind": "local", "order": 4, "refits": 0}),
        ("+experiment=smoke surrogate=emulator", {"kind": "emulator"}),
    ],
)
def test_a_key_of_the_local_surrogate_chooses_it_unless_another_is_named(overrides, expected):
    assert expected.items() <= composed(overrides.split()).surrogate_keys.items()


def test_keys_of_two_surrogates_are_refused():
    with pytest.raises(mm.MomentmapError, match=r"surrogate\.layers is a key of the emulator"):
        composed(["surrogate.order=2", "surrogate.layers=2"])


def test_the_reference_names_every_command_and_choice():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*COMMANDS, *choices.SURROGATES, *choices.ESTIMATORS, *choices.STUDIES]
    names += [file.stem for group in ("model", "data") for file in (BUILT_IN_CONF / group).glob("*.yaml")]
    assert not [name for name in names if not re.search(f"`{name}[` ]", page)]
