"""Time and memory for hundreds of moments: `python benchmarks/many_moments.py [MOMENTS ...]`.

Each size runs in a process of its own, on a curved model with five parameters whose targets have a full covariance.
"""

import resource
import subprocess
import sys
import tempfile
from time import process_time

import numpy as np
import pandas as pd

import momentmap as mm

SIZES = (200, 500, 1_000, 2_000)
BOUNDS = dict.fromkeys("abcde", (0.0, 1.0))
DRAWS, ROUNDS = 300, 20


def measured(count):
    random, names = np.random.default_rng(0), [f"m{place}" for place in range(count)]
    loadings, factors = random.normal(size=(count, len(BOUNDS))), 0.01 * random.normal(size=(count, 10))

    def moments(theta, seed):
        return dict(zip(names, np.sinh(loadings @ list(theta.values()) / 2), strict=True))

    model = mm.Model(moments, BOUNDS)
    covariance = pd.DataFrame(factors @ factors.T + 0.01**2 * np.eye(count), names, names)
    values = pd.Series(model.moments(dict.fromkeys(BOUNDS, 0.4))) + factors @ random.normal(size=10)
    training, targets = mm.simulate(model, DRAWS, workers=1), mm.Targets.of(values, covariance=covariance)
    clock = [process_time()]
    result = mm.estimate(training, targets)
    result.summary()
    clock.append(process_time())
    with tempfile.TemporaryDirectory() as folder:
        mm.save_result(result, folder)
    clock.append(process_time())
    estimating, saving = np.diff(clock)
    print(f"{count:7,} {estimating:9.1f} {saving:7.1f} {saving / estimating:6.2f} {peak():8.2f}", end="", flush=True)
    mm.bootstrap(result, rounds=ROUNDS, workers=1)
    print(f"{process_time() - clock[-1]:11.1f} {peak():8.2f}")


def peak():
    """Of this process's memory so far, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measured(int(sys.argv[2]))
    else:
        print(f"CPU seconds; the bootstrap has {ROUNDS} rounds")
        print("moments  estimate  saving  ratio  peak GB  bootstrap  peak GB", flush=True)
        for size in sys.argv[1:] or SIZES:
            subprocess.run([sys.executable, __file__, "--one", str(size)], check=True)
