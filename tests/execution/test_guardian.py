"""However a job ends, none of its programs or folders is left."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from momentmap.execution.guardian import hand_over
from momentmap.execution.remains import remove_folder
from tests.processes import has_ended

# The program starts a helper that leaves its group and loses its parent, as one behind `timeout` or `nohup` does.
PROGRAM = """
import os, subprocess, sys, time
HELPER = "import subprocess as s, sys; print(s.Popen(sys.argv[1:], stdout=s.DEVNULL, start_new_session=True).pid)"
sleeper = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
helper = int(subprocess.check_output([sys.executable, "-S", "-c", HELPER, *sleeper]))
with open(os.environ["STARTED"] + ".tmp", "w") as file:
    print(os.getppid(), os.getpid(), helper, file=file)
os.replace(file.name, os.environ["STARTED"])
time.sleep(600)
"""
JOB = """
import momentmap as mm
from momentmap.solving import Solver
Solver(mm.Model(mm.Command("{python} -S program.py"), {"a": (0, 1)}), 1).attempts([[0.5]])
"""


def close_the_terminal(job):
    os.killpg(job.pid, signal.SIGHUP)


def kill_with_its_worker(job):
    for process in (job, *job.children()):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.mark.parametrize("end", [psutil.Popen.kill, kill_with_its_worker, *[close_the_terminal] * (os.name == "posix")])
def test_a_job_that_is_ended_leaves_no_program_and_no_folder(tmp_path, end):
    (tmp_path / "program.py").write_text(PROGRAM)
    (temporary := tmp_path / "temporary").mkdir()
    started = tmp_path / "started"
    variables = os.environ | {"TMPDIR": str(temporary), "STARTED": str(started)}
    listens = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)} if os.name == "posix" else {}
    job = psutil.Popen([sys.executable, "-c", JOB], cwd=tmp_path, env=variables, start_new_session=True, **listens)
    while not started.exists():
        assert job.poll() is None
        time.sleep(0.02)
    assert list(temporary.iterdir())
    end(job)
    assert job.wait() != 0
    assert all(has_ended(int(pid)) for pid in started.read_text().split())
    deadline = time.monotonic() + 20
    while list(temporary.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not list(temporary.iterdir())


def test_a_command_is_run_at_a_death_unless_it_was_taken_back(tmp_path):
    script = (
        "import os, sys\nfrom momentmap.execution.guardian import guard_with\n"
        "def touch(name): return guard_with([sys.executable, '-S', '-c', f'open({name!r}, \"w\")'], dict(os.environ))\n"
        "touch('released')(); touch('kept'); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False)
    deadline = time.monotonic() + 20
    while not (tmp_path / "kept").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert [file.name for file in tmp_path.iterdir()] == ["kept"]


def test_a_command_that_takes_over_gets_whole_arguments_and_gives_its_status():
    with pytest.raises(SystemExit, match=r"^3$"):
        hand_over(
            [sys.executable, "-S", "-c", "import sys; sys.exit(len(sys.argv))", "My Paper", "--log-level warning"]
        )


def test_a_folder_goes_with_its_read_only_files(tmp_path):
    (file := tmp_path / "solve" / "inner" / "table.csv").parent.mkdir(parents=True)
    file.touch(0o400)
    file.parent.chmod(0o500)
    remove_folder(tmp_path / "solve")
    assert not Path(tmp_path, "solve").exists()
