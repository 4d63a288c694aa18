import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from momentmap.cli.main import run

MODEL = """
from math import exp

def moments(theta, seed, tilt=0.0):
    a, b = theta["a"], theta["b"]
    return {"x": exp(a) + tilt, "y": a * b + b, "z[%]": a + b**2, "gain": a - b}
"""
CONFIG = """
# @package _global_
model: {source: toy.py:moments, parameters: {a: [0, 1], b: [1, 2]}, outcomes: [gain]}
training: {size: 120, validation_size: 6}
targets: {path: targets.csv, moments: [x, y]}
studies: {misspecification: {setting: tilt, points: 3}, bootstrap: {rounds: 5}}
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder with her own model and config. The truth is a = .5 and b = 1.5."""
    (tmp_path / "conf" / "model").mkdir(parents=True)
    (tmp_path / "conf" / "model" / "toy.yaml").write_text(CONFIG.lstrip())
    (tmp_path / "toy.py").write_text(MODEL)
    (tmp_path / "targets.csv").write_text("moment,value,std_error\nx,1.648721,.01\ny,2.25,.02\nz[%],2.75,.03\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("toy", None)


@pytest.fixture
def momentmap(project, capsys):
    """Runs a command in this process, without tracking, and gives what it printed."""

    def command(line):
        name, *arguments = shlex.split(line)
        run([name, "model=toy", "tracking.enabled=false", "workers=1", *arguments])
        return capsys.readouterr().out

    return command


@pytest.fixture
def shell():
    """Runs a command as a user would."""

    def command(line, code=0, **variables):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            shlex.split(line), env=os.environ | {"PATH": path} | variables, capture_output=True, text=True
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    return command
