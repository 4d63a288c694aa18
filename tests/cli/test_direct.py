import json
import sys

import pandas as pd
import pytest

import momentmap as mm
from momentmap.cli.main import run
from tests.direct.support import NORMAL, PANEL, TRUTH

OWN = """
import numpy as np
import momentmap as mm
from momentmap.moments import Mean, Recipe
from tests.direct import support

def normal(theta, panel, shift=0.0):
    return support.normal(theta | {"a": theta["a"] + shift}, panel)

def exact():
    return mm.Model(
        lambda theta, seed: {"mean": theta["a"]},
        {"a": (0, 3)},
        recipe=Recipe({"mean": Mean("y")}),
        truth={"a": 2},
        sample=lambda theta, seed: support.sample(support.TRUTH | theta, seed),
        warnings=lambda theta, panel: ["Mind the gap."],
    )
"""
BY_FUNCTION = (
    "model=likelihood model.source=own.py:normal model.parameters={a:[-5,5],b:[-5,5],sd:[0.1,5]} "
    "data.path=panel.csv data.unit=firm data.time=year"
)
BY_OBJECT = "model=likelihood model.source=tests.direct.support:NORMAL"


@pytest.fixture
def command(project):
    (project / "own.py").write_text(OWN)
    PANEL.to_frame().rename(columns={"unit": "firm", "time": "year"}).to_csv("panel.csv", index=False)

    def command(line):
        run([*line.split(), "tracking.enabled=false", "workers=1", f"out={(out := line.split()[0])}"])
        return project / out

    yield command
    sys.modules.pop("own", None)


def test_a_function_in_config_gives_the_estimate_of_python(command):
    out = command(f"estimate {BY_FUNCTION} estimation.errors=hessian")
    expected = mm.estimate(NORMAL, PANEL, errors="hessian")
    assert json.loads((out / "result.json").read_text())["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert list(pd.read_csv(out / "estimates.csv")["std_error"]) == pytest.approx(
        list(expected.std_errors.values())[:3]
    )


def test_a_key_of_the_model_can_be_varied(command):
    out = command(f"study {BY_FUNCTION} study=variants studies.variants.setting=shift studies.variants.values=[0,1]")
    assert pd.read_csv(out / "study.csv")["a"].diff()[1] == pytest.approx(-1)


def test_monte_carlo_draws_at_the_models_truth(command):
    out = command(f"study {BY_OBJECT} study=monte_carlo studies.monte_carlo.trials=3 theta.b=2")
    assert list(pd.read_csv(out / "recovery.csv")["true"]) == [1, 2, 1, 2]


def test_a_model_solves_at_its_truth_and_simulates_its_sample(command):
    assert list(pd.read_csv(command(f"solve {BY_OBJECT} theta.sd=2") / "moments.csv")["value"]) == [1, 0.25]
    assert pd.read_csv(command(f"simulate {BY_OBJECT}") / "sample.csv")["y"].to_numpy() == pytest.approx(
        NORMAL.drawn(TRUTH)["y"]
    )


def test_simulated_moments_without_data_use_the_models_sample_too(command):
    keys = "model=python data=panel model.source=own.py:exact training.size=20 estimator=surrogate surrogate.order=1"
    facts = json.loads((command(f"estimate {keys}") / "result.json").read_text())
    assert facts["estimates"]["a"] == pytest.approx(2, abs=0.25)
    assert "simulated from the model, at a = 2" in " ".join(facts["notes"])
    assert "Mind the gap." in facts["warnings"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"study {BY_OBJECT} study=leave_one_out", "study leave_one_out does not apply to an estimate by likelihood"),
        (f"estimate {BY_OBJECT} estimator=tiktak", "estimation.starts"),
        (f"estimate {BY_OBJECT} targets.path=targets.csv", "has no targets"),
        ("estimate model=toy estimation.errors=hessian", "estimation.errors is for a likelihood"),
    ],
)
def test_what_belongs_to_another_estimator_is_refused(command, line, message):
    with pytest.raises(mm.MomentmapError, match=message):
        command(line)
