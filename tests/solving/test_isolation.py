import ctypes
import faulthandler
import os
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pytest

import momentmap as mm
from momentmap.execution import workers
from momentmap.solving import Solver, side_by_side
from tests.processes import has_ended, needs_fork, needs_posix

BOX = {"a": (0, 1)}


def troubled(theta, seed):
    match int(10 * theta["a"]):
        case 1:
            sys.exit()
        case 3:
            ctypes.CDLL("ucrtbase" if os.name == "nt" else None).exit(0)
        case 5:
            faulthandler.disable()
            faulthandler._read_null()  # it leaves no core file
        case 7:
            time.sleep(60)
        case 9:
            raise MemoryError
    os.chdir("/")
    return {"x": theta["a"]}


@pytest.mark.parametrize("count", [1, 2])
def test_a_draw_that_exits_crashes_or_hangs_is_recorded_and_the_rest_go_on(count):
    home = Path.cwd()
    attempts = Solver(mm.Model(troubled, BOX, timeout=1), count).attempts(np.arange(0.05, 1, 0.1)[:, None])
    assert [attempt.failure.partition(" at ")[0] for attempt in attempts[1::2]] == [
        "the model called exit()",
        "the model's process exited with status 0",
        f"the model's process crashed with {'status 0xC0000005' if os.name == 'nt' else 'SIGSEGV'}",
        "timed out after 1 s",
        "the model raised MemoryError",
    ]
    assert [attempt.values["x"] for attempt in attempts[::2]] == pytest.approx(np.arange(0.05, 1, 0.2))
    assert Path.cwd() == home


def test_a_worker_that_is_killed_from_outside_costs_no_draw(tmp_path):
    def once_killed(theta, seed):
        if theta["a"] > 0.5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return {"x": theta["a"]}

    assert mm.simulate(mm.Model(once_killed, BOX), 10).succeeded.all()


def test_a_longer_time_limit_tries_a_draw_again_and_the_same_one_does_not(tmp_path, log):
    def slow(theta, seed):
        log()
        time.sleep(0.6 * (theta["a"] > 0.5))
        return {"x": theta["a"]}

    for timeout, solves, failure in ((0.3, 2, "timed out after 0.3 s"), (0.2, 0, "timed out after 0.2 s"), (9, 1, "")):
        model = mm.Model(slow, BOX, timeout=timeout, cache=tmp_path, spot_check=False)
        assert Solver(model, 1).attempts(np.array([[0.1], [0.9]]))[1].failure == failure
        assert log.taken() == solves


@pytest.mark.parametrize("forks", [pytest.param(True, marks=needs_fork), False])
def test_workers_change_no_bit_even_for_a_lambda_that_writes_into_a_large_array(forks, monkeypatch):
    work = np.zeros(200_000)
    model = mm.Model(lambda theta, seed: {"x": np.add(0, theta.pop("a"), out=work).sum()}, BOX, spot_check=forks)
    alone = mm.simulate(model, 30, workers=1)
    monkeypatch.setattr(workers, "WORTH_A_FORK", 0.0)
    monkeypatch.setattr(workers, "can_fork", lambda: forks)
    assert mm.simulate(model, 30, workers=2).digest == alone.digest


def test_pools_and_open_files_that_the_caller_has_used_work_in_each_worker(tmp_path):
    np.savez(tmp_path / "data.npz", ones=np.ones(3))
    (tmp_path / "rate.txt").write_text("2")
    with (
        ThreadPoolExecutor(1) as executor,
        ThreadPool(1) as pool,
        np.load(tmp_path / "data.npz") as data,
        (tmp_path / "rate.txt").open() as rate,
    ):

        def pooled(theta, seed):
            return {"x": sum(executor.map(abs, pool.map(abs, data["ones"]))), "stdin": len(os.read(0, 1))}

        executor.submit(int).result()
        model = mm.Model(pooled, BOX, timeout=20)
        assert mm.simulate(model, 2).values.tolist() == [[3, 0]] * 2
        assert model.fingerprint() == model.fingerprint()
        reading = mm.Model(lambda theta, seed: {"x": float(rate.read())}, BOX)
        assert [Solver(reading).attempt(np.zeros(1)).values for _ in range(2)] == [{"x": 2}] * 2


SCRIPT = """
import os, pathlib, time
from momentmap.core.model import Model
from momentmap.solving import Solver

def moments(theta, seed):
    if theta["a"] > 0.95 and os.path.exists("hang"):
        pathlib.Path(f"stuck-{os.getpid()}").touch()
        time.sleep(600)
    with open("solves", "a") as log:
        log.write("x")
    time.sleep(0.03)
    return {"x": theta["a"]}

model = Model(moments, {"a": (0, 1)}, spot_check=False, cache="cache")
Solver(model, 2).attempts([[0.99], *([n / 20] for n in range(15))])
"""


@needs_posix
@pytest.mark.parametrize("stop", [signal.SIGINT, 9])
def test_a_stopped_job_keeps_its_finished_draws_and_leaves_no_process(folder, stop):
    Path("script.py").write_text(SCRIPT)
    for name in ("hang", "solves"):
        Path(name).touch()
    listens = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([sys.executable, "script.py"], stderr=subprocess.PIPE, text=True, **listens) as job:
        while job.poll() is None and stored("cache") < 15:
            time.sleep(0.1)
        [stuck] = folder.glob("stuck-*")
        job.send_signal(stop)
        said = job.communicate(timeout=60)[1]
    assert ("Still running when interrupted:\n  a = 0.9" in said) == (stop == signal.SIGINT)
    assert has_ended(int(stuck.name[6:]))
    Path("hang").unlink()
    runpy.run_path("script.py", run_name="__main__")
    assert len(Path("solves").read_text()) == 16


def stored(cache):
    import pyarrow.parquet as pq

    return sum(pq.read_metadata(file).num_rows for file in Path(cache).glob("*/*/*.parquet"))


def test_searches_side_by_side_get_their_own_answers_and_pass_on_an_error():
    model = mm.Model(lambda theta, seed: {"x": theta["a"] / 2}, BOX)

    def halved(times):
        value = 1 / times if times else 0.0
        for _ in range(times):
            value = Solver(model).attempt(np.array([value])).values["x"]
        return value

    assert side_by_side(halved, range(20), 1, None) == [0, *(1 / n / 2**n for n in range(1, 20))]
    with pytest.raises(TypeError):
        side_by_side(halved, [3, "many"], 1, None)


@needs_fork
def test_a_model_that_numba_ends_in_a_fork_is_solved_in_a_new_process(monkeypatch):
    def parallel_kernel(theta, seed):
        if "pytest" in sys.modules:  # a fork, as numba sees it
            os.kill(os.getpid(), signal.SIGTERM)
        return {"x": theta["a"]}

    function = type(parallel_kernel)(parallel_kernel.__code__, {"os": os, "sys": sys, "signal": signal})
    monkeypatch.setattr(workers, "numba_has_threads", lambda: True)
    assert mm.simulate(mm.Model(function, BOX, spot_check=False), 4, workers=2).succeeded.all()
