"""A model that is defined in a real Jupyter kernel, which `make test-systems` starts."""

import os

import pytest
from jupyter_client.manager import KernelManager

CELLS = [
    """
import functools, os, pathlib, time
import numpy as np
import momentmap as mm

SCALE = 2.0

@functools.cache
def shocks(seed):
    return np.random.default_rng(seed).standard_normal(1_000)

class Economy:
    def spread(self, sigma, seed):
        return SCALE * sigma * shocks(seed).std()

def moments(theta, seed):
    with open("workers", "a") as log:
        print(os.getpid(), file=log)
    while len(set(pathlib.Path("workers").read_text().split())) < 2:  # one worker alone would never finish
        time.sleep(0.05)
    if theta["sigma"] > 1.9:
        raise ValueError("too wide")
    return {"sd": Economy().spread(theta["sigma"], seed)}

def require_right(size):
    model = mm.Model(moments, {"sigma": (0.5, 2)}, cache="cache", spot_check=False)
    draws = mm.simulate(model, size, workers=2)
    assert draws.succeeded.tolist() == (draws.theta[:, 0] <= 1.9).tolist(), draws.summary()
    assert draws.usable.values[:, 0].tolist() == [Economy().spread(sigma, 0) for [sigma] in draws.usable.theta]
""",
    "require_right(40)",
    "SCALE = 3.0; require_right(4)",
]


@pytest.mark.parametrize("no_fork", ["0", "1"])
def test_a_notebooks_model_runs_on_two_workers_and_follows_an_edited_cell(tmp_path, no_fork):
    sockets = {"transport": "ipc", "ip": str(tmp_path / "kernel")} if os.name == "posix" else {"ip": "127.0.0.1"}
    kernel = KernelManager(kernel_name="python3", connection_file=str(tmp_path / "kernel.json"), **sockets)
    kernel.start_kernel(cwd=tmp_path, env=os.environ | {"MOMENTMAP_NO_FORK": no_fork, "IPYTHONDIR": str(tmp_path)})
    client = kernel.blocking_client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell in CELLS:
            reply = client.execute_interactive(cell, timeout=180)["content"]
            assert reply["status"] == "ok", "\n".join(reply["traceback"])
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
