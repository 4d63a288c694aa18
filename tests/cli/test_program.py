import shlex
from pathlib import Path

import pandas as pd
import pytest

import momentmap as mm
from momentmap.cli.main import run


def test_a_project_around_a_program_gives_a_refined_estimate(project):
    run(["init", "mine", "command"])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("mine")
        run(shlex.split("estimate training.size=80 surrogate=local surrogate.order=2 tracking.enabled=false out=out"))
    estimates = pd.read_csv("mine/out/estimates.csv")["estimate"]
    assert list(estimates) == pytest.approx([0.8, 0.2, 0.15], abs=2e-3)


def test_a_command_needs_no_quotes_for_hydra(momentmap):
    momentmap("solve model=command 'model.command=cp {parameters} {moments}' model.parameters={a:[0,1]} out=out")
    assert Path("out/moments.csv").read_text().split() == ["moment,value", "a,0.5", "seed,0.0"]


def test_every_model_takes_a_time_limit_unless_its_function_takes_that_key(momentmap):
    Path("toy.py").write_text(
        "import time\ndef moments(theta, seed): time.sleep(60)\n"
        "def own(theta, seed, timeout): return {'x': timeout, 'gain': 0}"
    )
    with pytest.raises(mm.MomentmapError, match=r"timed out after 0\.2 s"):
        momentmap("solve model.timeout=0.2")
    assert "7.000" in momentmap("solve model.source=toy.py:own model.timeout=7")


def test_a_module_that_changes_folder_moves_its_solves_and_not_the_results(momentmap):
    Path("solver").mkdir()
    Path("solver/rate").write_text("3")
    Path("toy.py").write_text(
        "import os\nos.chdir('solver')\ndef moments(theta, seed): return {'x': float(open('rate').read()), 'gain': 0}"
    )
    momentmap("solve out=out")
    assert "x,3.0" in Path("out/moments.csv").read_text()


def test_an_estimate_on_stored_draws_of_another_model_is_not_trusted(momentmap):
    Path("toy.py").write_text(Path("toy.py").read_text().replace("+ tilt", "+ float(open('tilt').read())"))
    Path("tilt").write_text("0")
    momentmap("simulate training.validation_size=0 out=draws")
    Path("tilt").write_text("0.1")
    assert "other code or data" in momentmap("estimate training.path=draws estimator=surrogate surrogate=local")
