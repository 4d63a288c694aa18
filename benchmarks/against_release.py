"""1,024 sets of moments on a fitted map, beside another checkout: `python benchmarks/against_release.py CHECKOUT`.

Each version learns its own map from the same draws and stays alive, and the two take turns, so that both meet the same
disturbances. The times are CPU time on one core.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from firm import TARGETS, timed, training

import momentmap as mm

DRAWS, TURNS = 1_000, 5


def serve(file: str) -> None:
    """One timing for each line of input."""
    baseline = mm.estimate(mm.load_draws(file), TARGETS)
    for _ in sys.stdin:
        study, seconds = timed(lambda: mm.subsets(baseline, solves=0, workers=1))
        print(seconds, len(study.table), flush=True)


def compare(other: Path) -> None:
    with TemporaryDirectory() as folder:
        mm.save_draws(training(DRAWS), file := Path(folder, "draws.parquet"))
        versions = {"this": Path(__file__).parents[1], "other": other}
        servers = {
            name: subprocess.Popen(
                [sys.executable, __file__, "--serve", str(file)],
                env=os.environ | {"PYTHONPATH": str(root / "src"), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for name, root in versions.items()
        }
        seconds = {name: [] for name in servers}
        for _ in range(TURNS):
            for name, server in servers.items():
                print(file=server.stdin, flush=True)
                took, rows = server.stdout.readline().split()
                seconds[name].append(float(took))
        for server in servers.values():
            server.communicate()
    this, other = (median(seconds[name]) for name in versions)
    print(f"{int(rows):,} sets take {this:.2f} s here and {other:.2f} s there: {this / other:.2f} times as long.")


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else compare(Path(sys.argv[1]))
