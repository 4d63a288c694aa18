"""What scripts and notebooks hold reaches workers that are new interpreters, as all are on macOS and Windows."""

import ctypes.util
import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import momentmap as mm
from momentmap.core.parcel import Parcel
from momentmap.execution import workers
from momentmap.solving import Solver, session

NOTEBOOK = """
import ctypes, functools, pathlib, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

class Grid:
    @functools.cached_property
    def size(self): return 2
    @functools.lru_cache(maxsize=4)
    def step(self): return 0.5

np.savez("data.npz", ones=np.ones(3))
pathlib.Path("rate.txt").write_text("rate\\n7")
GRID, POOL, LOCK, DATA = Grid(), ThreadPoolExecutor(1), threading.Lock(), np.load("data.npz")
RATE, LOG = open("rate.txt"), open("log.txt", "w")
RATE.readline()
C = ctypes.CDLL(LIBRARY)
C.modf.argtypes, C.modf.restype = [ctypes.c_double, ctypes.POINTER(ctypes.c_double)], ctypes.c_double

def f(theta, seed):
    print("solved", file=LOG, flush=True)
    with LOCK:
        values = [factorial(4), GRID.size, GRID.step(), sum(POOL.map(abs, DATA["ones"])), float(RATE.read())]
    return dict(enumerate([*values, C.modf(1.25, ctypes.c_double())]))
"""


@pytest.fixture(autouse=True)
def _no_fork(monkeypatch):
    monkeypatch.setenv("MOMENTMAP_NO_FORK", "1")


def test_caches_pools_locks_open_files_and_libraries_reach_a_new_interpreter(folder):
    scope = {"__name__": "__main__", "LIBRARY": "msvcrt" if os.name == "nt" else ctypes.util.find_library("m")}
    exec(NOTEBOOK, scope)
    with scope["RATE"], scope["LOG"], scope["DATA"]:
        attempt = Solver(mm.Model(scope["f"], {"a": (0, 1)})).attempt(np.zeros(1))
    assert (attempt.failure, [*attempt.values.values()]) == ("", [24, 2, 0.5, 3, 7, 0.25])
    assert Path("log.txt").read_text() == "solved\n"


def test_a_cached_helper_of_a_module_has_the_constants_that_the_caller_has_set(load):
    source = "import functools\nK = 1\ng = functools.cache(lambda: K)\ndef f(theta, seed): return {'x': g()}"
    model = load({"economy.py": source})
    sys.modules["economy"].K = 2
    assert Solver(model).attempt(np.ones(1)).values == {"x": 2}


def test_a_worker_imports_little_for_a_model_that_names_momentmap(load):
    source = "import sys, momentmap as mm\nmm.Model, mm.ModelFailure\n"
    source += (
        "def f(theta, seed): return {name: name in vars(sys)['modules'] for name in ('pandas', 'scipy', 'joblib')}"
    )
    assert not any(Solver(load({"economy.py": source})).attempt(np.ones(1)).values.values())


def test_many_small_batches_earn_a_second_worker_and_keep_both(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_A_START", 0.2)
    sleeping = eval("lambda theta, seed: {'pid': __import__('time').sleep(0.02) or __import__('os').getpid()}", {})
    with session():
        solver = Solver(mm.Model(sleeping, {"a": (0, 1)}, spot_check=False), 2)
        batches = np.linspace(0, 1, 40).reshape(20, 2, 1)
        assert len({attempt.values["pid"] for batch in batches for attempt in solver.attempts(batch)}) == 2


def test_a_parcel_opens_on_a_system_that_has_another_kind_of_path(load, folder):
    class OtherSystem(pickle.Unpickler):
        def find_class(self, module, name):
            assert name not in ("PosixPath", "WindowsPath")
            return super().find_class(module, name)

    source = "import pathlib\nRATE = pathlib.Path('data/rate.txt')\ndef f(theta, seed): return RATE.read_text()"
    model = load({"economy.py": source, "data/rate.txt": "3"}, files=[Path("data")])
    parcel = OtherSystem(io.BytesIO(cloudpickle.dumps(Parcel.of(model.moments, with_files=True)))).load()
    assert OtherSystem(io.BytesIO(parcel.by_value)).load().__self__.function({}, 0) == "3"
    assert {place for place, _, _ in parcel.files.values()} == {"economy.py", "data/rate.txt"}


def test_a_script_without_a_main_guard_runs_once(folder):
    Path("script.py").write_text(
        "import momentmap as mm\nfrom momentmap.solving import Solver\nprint('started')\n"
        "print(Solver(mm.Model(lambda theta, seed: theta, {'a': (0, 1)}), 2).attempts([[0.5]])[0].values)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "started\n{'a': 0.5}\n"
