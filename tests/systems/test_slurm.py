"""On a real SLURM, which `.ci/slurm pytest tests/systems/test_slurm.py` starts for the purpose."""

import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import momentmap as mm

MODEL = """
import math, os, time

def moments(theta, seed):
    if "SLURM_JOB_ID" in os.environ:
        with open(f"job-{os.environ['SLURM_JOB_ID']}", "a") as log:
            log.write("x")
        while os.access("hold", os.F_OK):
            time.sleep(0.05)
    time.sleep(float(os.environ["SECONDS_PER_SOLVE"]))
    a, b = theta["a"], theta["b"]
    return {"x": math.exp(a), "y": a * b + b}
"""
CONFIG = """defaults: [config, _self_]
training: {size: 60, validation_size: 0}
targets: {path: targets.csv}
tracking: {enabled: false}
cluster:
  jobs: 2
  slurm: {cores: 1, memory: 2GB, interface: lo, walltime: 12:00:00}
"""
KEYS = ["model=python", "model.source=toy.py:moments", "model.parameters={a:[0,1],b:[1,2]}", "surrogate=local"]


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    assert slurm("scontrol", "show", "config").count("= test\n"), "this is not the SLURM that .ci/slurm starts"
    monkeypatch.chdir(tmp_path)
    Path("conf").mkdir()
    Path("temporary").mkdir()
    Path("conf/mine.yaml").write_text(CONFIG)
    Path("toy.py").write_text(MODEL)
    Path("targets.csv").write_text("moment,value,std_error\nx,1.648721,.01\ny,2.25,.02\n")


def slurm(*words):
    return subprocess.check_output(words, text=True)


def queued(form="%i", *options):
    return slurm("squeue", "--noheader", f"--format={form}", *options).split()


def until(condition, job=None):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, Path("said").read_text()
        assert job is None or job.poll() is None, Path("said").read_text()
        time.sleep(0.1)
    return found


@contextmanager
def running(command, *keys, seconds=0.15):
    # The filter would hide our jobs from a plain squeue.
    variables = {
        "SECONDS_PER_SOLVE": str(seconds),
        "SQUEUE_PARTITION": "other",
        "TMPDIR": str(Path.cwd() / "temporary"),
    }
    with Path("said").open("w") as said:
        job = psutil.Popen(
            [sys.executable, "-m", "momentmap", command, "-cn", "mine", *KEYS, *keys],
            env=os.environ | variables,
            stdout=said,
            stderr=said,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
    try:
        yield job
    finally:
        if job.poll() is None:
            job.kill()
    until(lambda: not queued())


def at_work():
    return [file.name.removeprefix("job-") for file in Path().glob("job-*")]


def is_greeted(host, port, script):
    """As a client that trusts any scheduler, with the key that is in a job's script, if any."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if parts := re.findall(r"-----BEGIN.*-----END[A-Z ]*-----", script):
        Path("key.pem").write_text("\n".join(dict.fromkeys(parts)).replace("\\n", "\n"))
        context.load_cert_chain("key.pem")
    plain = socket.create_connection((host, port), 60)
    with plain, suppress(ssl.SSLError, ConnectionError), context.wrap_socket(plain) as connection:
        return bool(connection.recv(1))
    return False


def test_an_estimate_loses_nothing_to_a_cancelled_job_and_no_stranger_reaches_its_scheduler():
    earlier = len(queued("%i", "--states=all"))
    Path("hold").touch()
    with running("estimate", "cache=far", "out=on_slurm") as job:
        [victim, *_] = until(at_work, job)
        until(lambda: queued("%l") == ["12:00:00"] * 2, job)

        [port] = set(
            re.findall(r"tls://127\.0\.0\.\d:(\d+)", script := slurm("scontrol", "write", "batch_script", victim, "-"))
        )
        [(host, _)] = listening = {each.laddr for each in job.net_connections() if each.status == psutil.CONN_LISTEN}
        assert listening == {(host, int(port))}
        assert not is_greeted(host, port, "")
        assert is_greeted(host, port, script)

        # Past its check against our own solve, and in the middle of a draw.
        Path("hold").unlink()
        until(lambda: len(Path(f"job-{victim}").read_text()) > 2, job)
        Path("hold").touch()
        slurm("scancel", victim)
        until(lambda: f"Job {victim} ended as CANCELLED" in Path("said").read_text(), job)
        Path("hold").unlink()
        assert job.wait(180) == 0, Path("said").read_text()
    assert len(queued("%i", "--states=all")) == earlier + 3

    for command, *keys in (
        ("simulate", "cache=far", "out=far_draws"),
        ("simulate", "cache=near", "out=near_draws"),
        ("estimate", "cache=near", "out=here"),
    ):
        with running(command, "~cluster.slurm", *keys, seconds=0) as job:
            assert job.wait(180) == 0, Path("said").read_text()
    far, near = (mm.load_draws(f"{name}_draws/training.parquet") for name in ("far", "near"))
    assert far.succeeded.all()
    assert far.values.tobytes() == near.values.tobytes()
    assert pd.read_csv("on_slurm/estimates.csv").equals(pd.read_csv("here/estimates.csv"))


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_leaves_no_job_and_no_folder(stop, status):
    Path("hold").touch()
    with running("simulate", "cluster.jobs=5") as job:  # one more than fit, so one waits
        until(at_work, job)
        until(lambda: len(queued()) == 5, job)
        job.send_signal(stop)
        assert job.wait(60) == status
    assert ("Interrupted" in Path("said").read_text()) == (stop == signal.SIGINT)
    until(lambda: not list(Path("temporary").glob("momentmap-*")))


def test_a_job_that_can_never_start_is_reported_with_slurms_reason():
    with running("simulate", "cluster.slurm.walltime=48:00:00") as job:
        assert job.wait(180) == 1
    assert "its reason is PartitionTimeLimit" in Path("said").read_text()
