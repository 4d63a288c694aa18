import os
import shutil
from pathlib import Path

import pytest

import momentmap as mm

SLOW = """
import os, time

def moments(theta, seed):
    time.sleep(0.04)
    with open(os.environ.get("IN_A_JOB", os.devnull), "a") as log:
        log.write("x")
    return {"x": theta["a"], "gain": 1.0}
"""
# Stand-ins for SLURM, which run the job's script on this machine, in a folder that lacks the model's file.
SBATCH = """#!/bin/sh
mkdir -p node && cp "$1" node/job.sh && cd node
IN_A_JOB="$PWD/solves" setsid bash job.sh >log 2>&1 &
echo "Submitted batch job $!"
"""
SCANCEL = '#!/bin/bash\nkill -- "-$1" || true\n'
LOOPBACK = (
    "{cores:1,memory:1GB,nanny:false,scheduler_options:{host:'127.0.0.1',dashboard_address:'127.0.0.1:0'},"
    "worker_extra_args:['--host','127.0.0.1','--dashboard-address','127.0.0.1:0']}"
)


@pytest.mark.skipif(not shutil.which("setsid"), reason="the stand-ins need setsid")
def test_slurm_jobs_get_the_models_file_and_do_the_draws(momentmap, project, monkeypatch):
    Path("toy.py").write_text(SLOW)
    Path("bin").mkdir()
    for name, script in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        Path("bin", name).write_text(script)
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{project / 'bin'}{os.pathsep}{os.environ['PATH']}")
    sizes = "training.size=100 training.validation_size=0"
    momentmap(f'simulate workers=null {sizes} cluster.jobs=1 "cluster.slurm={LOOPBACK}" out=out')
    assert mm.load_draws("out/training.parquet").succeeded.all()
    assert len(Path("node/solves").read_text()) == 99  # the first two run here, and the job repeats one
