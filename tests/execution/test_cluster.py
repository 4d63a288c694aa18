import os
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, Future, LocalCluster

import momentmap as mm
from momentmap.execution import parallel
from momentmap.solving import door
from tests.support import LINEAR, targets_at

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
ECONOMY = """
import os, time
SLOPE = {}
def f(theta, seed):
    time.sleep(0.02)
    if theta["a"] > 1.97:
        os._exit(4)
    return {{"x": SLOPE * theta["a"] + len(os.environ.get("SHIFT", ""))}}
"""


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def economy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(door, "WORTH_A_CLUSTER", 0.0)
    Path("economy.py").write_text(ECONOMY.format(1))
    yield __import__("economy")
    del sys.modules["economy"]


def test_a_cluster_solves_the_callers_model_past_a_crash_and_a_killed_worker(client, economy):
    victims, model = list(client.run(os.getpid).values()), mm.Model(economy.f, {"a": (1, 2)})
    economy.SLOPE = 3

    def kill_midway(done, total):
        if done > total / 3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    with mm.on_cluster(client):
        spread = mm.simulate(model, 40, progress=kill_midway)
    assert not victims
    np.testing.assert_array_equal(spread.usable.values, 3 * spread.usable.theta)
    assert set(spread.failures) == {"", "the model's process exited with status 4"}
    assert spread.digest == mm.simulate(model, 40, workers=1).digest


def test_a_result_that_is_lost_before_it_is_fetched_is_waited_for_without_blocking(client, economy, monkeypatch):
    losses, fetched = [TimeoutError] * 2, Future.result

    def result(future, timeout=None):
        if losses and future.key.startswith("_on_node"):
            assert timeout is not None
            raise losses.pop()
        return fetched(future, timeout)

    monkeypatch.setattr(Future, "result", result)
    with mm.on_cluster(client):
        assert mm.simulate(mm.Model(economy.f, {"a": (1, 1.9)}), 6).succeeded.all()
    assert not losses


def test_a_worker_that_computes_something_else_is_refused(client, economy, monkeypatch):
    monkeypatch.setenv("SHIFT", "x")
    with mm.on_cluster(client), pytest.raises(mm.MomentmapError, match="does not repeat a draw that was solved here"):
        mm.simulate(mm.Model(economy.f, {"a": (1, 1.9)}), 10)


def test_a_study_on_a_cluster_equals_the_local_one(client, monkeypatch, linear_draws):
    monkeypatch.setattr(parallel, "WORTH_WORKERS", 0.0)
    baseline = mm.estimate(linear_draws, targets_at(LINEAR), surrogate=mm.Local(1))
    with mm.on_cluster(client):
        study = mm.bootstrap(baseline, rounds=6)
    pd.testing.assert_frame_equal(study.table, mm.bootstrap(baseline, rounds=6, workers=1).table)


def test_a_cluster_without_workers_ends_the_wait(economy):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as empty:
        model = mm.Model(economy.f, {"a": (1, 1.9)})
        with mm.on_cluster(empty, patience=0.1), pytest.raises(mm.MomentmapError, match="has had no worker"):
            mm.simulate(model, 10)


def test_only_a_client_is_a_cluster():
    with pytest.raises(mm.MomentmapError, match="Give a distributed"), mm.on_cluster("127.0.0.1:8786"):
        pass
