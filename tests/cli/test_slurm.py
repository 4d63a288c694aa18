"""What one node cannot show, with stand-ins for SLURM's commands. tests/systems has the rest, on a real SLURM."""

import os
import signal
from pathlib import Path

import dask
import pytest

import momentmap as mm
from momentmap.cli import slurm
from momentmap.cli.scheduler import as_written, slurm_scheduler

SBATCH = 'echo >> asked; echo "Submitted batch job $(wc -l < asked){}"'


@pytest.fixture
def jobs_with(project, monkeypatch):
    made = []

    def jobs(wanted=1, **tools):
        for name, body in ({"sbatch": SBATCH.format(""), "squeue": "true", "sacct": "true"} | tools).items():
            Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path("scancel").write_text('#!/bin/sh\necho "$@" >> cancelled\n')
        for name in ("sbatch", "squeue", "sacct", "scancel"):
            Path(name).chmod(0o755)
        made.append(slurm.Jobs("#!/bin/sh", wanted, patience=60))
        return made[-1]

    monkeypatch.setenv("PATH", f"{project}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "LATEST", 0.0)
    yield jobs
    for each in made:
        each.cancel()


def asked():
    return Path("asked").read_text().count("\n")


@pytest.mark.parametrize(
    ("tools", "reason"),
    [
        ({"sbatch": "echo >> asked; echo 'invalid partition' >&2; exit 1"}, "refused the job: invalid partition"),
        ({}, r"Job 5 ended\. Read slurm-5"),
        ({"sacct": "echo OUT_OF_MEMORY"}, "Job 5 ended as OUT_OF_MEMORY"),
    ],
)
def test_jobs_that_are_refused_or_end_are_asked_for_again_and_then_end_the_command(jobs_with, tools, reason):
    jobs = jobs_with(**tools)
    for finished in (0, 0, 5, 0, 0):  # work between two jobs starts the count again
        jobs(0, finished)
    with pytest.raises(mm.MomentmapError, match=reason):
        jobs(0, 0)
    assert asked() == 5


@pytest.mark.parametrize("squeue", ["true", "exit 1", 'case "$*" in *=smp*) echo "CLUSTER: smp"; seq 3;; esac'])
def test_jobs_on_another_cluster_or_hidden_from_squeue_are_asked_for_once_and_cancelled(jobs_with, squeue):
    jobs = jobs_with(3, sbatch=SBATCH.format(" on cluster smp"), squeue=squeue)
    for _ in range(4):
        jobs(3, 1)
    jobs.cancel()
    assert (asked(), Path("cancelled").read_text()) == (3, "--clusters=smp 1 2 3\n")


def test_a_wait_is_explained_once_and_one_that_cannot_end_is_an_error(jobs_with, monkeypatch, caplog):
    monkeypatch.setattr(slurm, "SILENT_WAIT", 0.0)
    jobs = jobs_with(squeue="echo 1 PENDING $WHY")
    monkeypatch.setenv("WHY", "QOSMaxCpuPerUserLimit")
    for _ in range(3):
        jobs(0, 0)
    assert caplog.text.count("QOSMaxCpuPerUserLimit") == 1
    monkeypatch.setenv("WHY", "QOSMaxWallDurationPerJobLimit")
    with pytest.raises(mm.MomentmapError, match="never start job 1: its reason is QOSMaxWall"):
        jobs(0, 0)


@pytest.mark.parametrize(("read", "meant"), [(43_200, "12:00:00"), (1_800, "30:00"), (720, 720), ("1-00", "1-00")])
def test_a_time_that_yaml_read_in_base_sixty_is_taken_as_written(tmp_path, read, meant):
    (tmp_path / "mine.yaml").write_text("a: {walltime: 12:00:00}\nwalltime: 30:00  # not: 12:00\n")
    assert as_written(read, [tmp_path]) == meant


def test_the_scheduler_has_a_key_and_the_sites_options_and_leaves_ctrl_c_alone():
    pytest.importorskip("dask_jobqueue")  # first, or its defaults would go with the settings below
    site = {"scheduler-options": {"host": "127.0.0.1", "idle_timeout": "77s"}, "job-script-prologue": ["module load x"]}
    settings = {"cores": 1, "memory": "1GB", "scheduler_options": {"allowed_failures": 9}}
    with (
        dask.config.set({f"jobqueue.slurm.{name}": value for name, value in site.items()}),
        slurm_scheduler(settings, []) as cluster,
    ):
        assert (cluster.scheduler.idle_timeout, cluster.scheduler.allowed_failures) == (77, 9)
        *prologue, command = cluster.job_script().strip().splitlines()
    assert "tls://127.0.0.1:" in command
    assert "PRIVATE KEY" not in command
    assert prologue[-1] == "module load x"
    assert "jobqueue" not in getattr(signal.getsignal(signal.SIGINT), "__module__", "")
