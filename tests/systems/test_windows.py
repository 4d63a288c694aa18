"""A project from `init` to its report, typed into cmd.exe. `make test-windows` runs it under wine."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pandas as pd
import psutil
import pytest

from tests.processes import has_ended

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

FOLDER = "Ren\N{LATIN SMALL LETTER E WITH ACUTE}e's 50% paper"
PARAMETER = "\N{GREEK SMALL LETTER RHO}"  # which cp1252 lacks


def typed(line, status=0):
    done = subprocess.run(line, shell=True, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    assert done.returncode == status, done.stdout + done.stderr
    assert not re.search("Traceback|Warning: MLflow", done.stderr), done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module", autouse=True)
def _project(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("windows"))
        patch.setenv("TEMP", str(tmp_path_factory.mktemp("temporary")))
        typed(f'momentmap init "{FOLDER}" command')
        patch.chdir(FOLDER)
        config = Path("conf/model/mine.yaml")
        text = config.read_text(encoding="utf-8").replace("persistence:", f"{PARAMETER}:")
        text = text.replace("size: 150", "size: 80").replace("validation_size: 20", "validation_size: 4")
        config.write_text(text + "report: {studies: [add_one]}\nworkers: 2\n", encoding="utf-8")
        yield


def test_dvc_repro_gives_the_report_and_a_checkout_with_other_line_ends_reruns_nothing():
    typed("dvc repro")
    assert PARAMETER in Path("outputs/report/report.html").read_text(encoding="utf-8")
    assert list(pd.read_csv("outputs/estimate/estimates.csv")["estimate"]) == pytest.approx([0.8, 0.2, 0.15], abs=5e-3)
    for file in (Path("solver.py"), Path("data/targets.csv"), *Path("conf").rglob("*.yaml")):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    assert re.findall(r"Running stage '(\w+)'", typed("dvc repro")) == ["params"]


def test_a_sweep_is_logged_and_the_ui_shows_it_and_goes_when_it_is_killed():
    typed(r'momentmap fit -m "surrogate.order=1,2" targets.path=data\targets.csv "out=outputs\my sweep"')
    assert len(pd.read_csv("outputs/my sweep/sweep.csv")) == 2
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    search = f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/search?max_results=9"
    ui, names, deadline = psutil.Popen(["momentmap", "ui", f"port={port}"]), [], time.monotonic() + 600
    try:
        while not names and ui.poll() is None and time.monotonic() < deadline:
            time.sleep(1)
            with suppress(OSError), build_opener(ProxyHandler({})).open(search, timeout=60) as answer:
                names = [experiment["name"] for experiment in json.load(answer)["experiments"]]
        family = ui.children(recursive=True)
    finally:
        ui.kill()
    assert "momentmap" in names
    assert all(has_ended(process.pid) for process in family)


def test_a_result_that_a_spreadsheet_holds_open_is_named():
    typed("momentmap solve out=held tracking.enabled=false")
    with Path("held/moments.csv").open():
        assert "close it there" in typed("momentmap solve out=held tracking.enabled=false", status=1)


INTERRUPTED = """
import ctypes, os, pathlib, sys, threading, time
from momentmap.cli.main import main

def press_ctrl_c():
    while not (pathlib.Path("pid").exists() and os.path.getsize("pid")):
        time.sleep(0.1)
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(0, 0)

ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
threading.Thread(target=press_ctrl_c, daemon=True).start()
main()
"""


def test_ctrl_c_ends_the_program_and_exits_with_130():
    Path("interrupted.py").write_text(INTERRUPTED)
    file = ascii(str(Path("pid").absolute()))
    Path("hang.py").write_text(
        f"import os, time\nwith open({file}, 'w') as f: f.write(str(os.getpid()))\ntime.sleep(600)"
    )
    command = [sys.executable, "interrupted.py", "solve", "model.command={python} -S hang.py"]
    done = subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW, timeout=300)
    assert (done.returncode, b"Still running when interrupted" in done.stderr) == (130, True), done.stderr
    assert has_ended(int(Path("pid").read_text()))


def test_a_batch_file_is_a_program_and_a_crash_is_named():
    Path("bin").mkdir()
    Path("bin/solve.bat").write_text("@echo x> moments.csv\n@type %1>> moments.csv\n")
    Path("data/x.txt").write_text("0.25")
    keys = r'"model.command=bin\solve.bat data\x.txt" tracking.enabled=false'
    assert "0.25" in typed(f"momentmap solve {keys}")
    crash = f"\"model.command={{python}} -c 'import os; os._exit({0xC0000005 - 2**32})'\" tracking.enabled=false"
    assert "crashed with status 0xC0000005" in typed(f"momentmap solve {crash}", status=1)
    assert not list(Path(os.environ["TEMP"]).glob("momentmap-" + "?" * 16))
