import os
import signal
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import momentmap as mm
from momentmap.core import parallel
from momentmap.solving import door
from tests.support import BOUNDS, LINEAR, targets_at

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(tmp_path, monkeypatch, linear_draws):
    def slow(theta, seed):
        time.sleep(0.01)
        (tmp_path / f"process-{os.getpid()}").touch()
        return {"m": theta["a"] ** theta["c"]}

    monkeypatch.setattr(door, "WORTH_A_CLUSTER", 0.0)
    monkeypatch.setattr(parallel, "WORTH_WORKERS", 0.0)
    model, baseline = mm.Model(slow, BOUNDS), mm.estimate(linear_draws, targets_at(LINEAR))
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_midway(done, total):
            if done > total / 3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with mm.on_cluster(client):
            spread = mm.simulate(model, 160, cache=tmp_path / "cache", progress=kill_midway)
            study = mm.bootstrap(baseline, rounds=12)
    assert not victims
    assert len(list(tmp_path.glob("process-*"))) >= 3
    assert spread.digest == mm.simulate(model, 160, workers=1).digest
    pd.testing.assert_frame_equal(study.table, mm.bootstrap(baseline, rounds=12, workers=1).table)


def test_only_a_client_is_a_cluster():
    with pytest.raises(mm.MomentmapError, match="Give a distributed"), mm.on_cluster("127.0.0.1:8786"):
        pass
