"""A probit on a million rows from its log density alone, beside statsmodels, which has its derivatives in closed form.

    python benchmarks/likelihood.py speed     # 4 and 8 parameters, and a tenth of the rows
    python benchmarks/likelihood.py wide      # 16 parameters

The levels of the tests are in sizes.py.
"""

from time import process_time

import numpy as np
from firm import run
from scipy.special import log_ndtr
from statsmodels.discrete.discrete_model import Probit

import momentmap as mm
from momentmap.moments import Panel


def race(rows: int, count: int) -> None:
    generator, names = np.random.default_rng(0), [f"x{number}" for number in range(1, count)]
    design = np.column_stack([np.ones(rows), generator.standard_normal((rows, count - 1))])
    chosen = design @ np.linspace(-0.5, 0.5, count) + generator.standard_normal(rows) > 0
    panel = Panel.balanced({"y": chosen[:, None]} | {name: design[:, [1 + place]] for place, name in enumerate(names)})
    sizes = []

    def log_density(theta, panel):
        sizes.append(len(panel))
        return log_ndtr((2 * panel["y"] - 1) * (theta["constant"] + sum(theta[name] * panel[name] for name in names)))

    model, estimate = mm.Likelihood(log_density, dict.fromkeys(["constant", *names], (-5, 5))), mm.estimate
    started = process_time()
    peer = Probit(chosen.astype(float), design).fit(disp=0)
    errors, between = peer.bse, process_time()
    table = estimate(model, panel, errors="hessian").to_frame()
    theirs, ours = between - started, process_time() - between
    gap = max(np.abs(table["estimate"] - peer.params).max(), np.abs(table["std_error"] / errors - 1).max())
    print(
        f"{rows:>9,} rows, {count:2} parameters: {ours:5.2f} s, {ours / theirs:.1f} times statsmodels' {theirs:.2f} s; "
        f"{sum(sizes) / rows:.0f} evaluations; estimates and errors agree to {gap:.0e}"
    )


def speed() -> None:
    """CPU time of the estimate with its Hessian errors."""
    for rows, count in ((100_000, 8), (1_000_000, 4), (1_000_000, 8)):
        race(rows, count)


def wide() -> None:
    """A Hessian by differences takes a number of evaluations that grows with the square of the parameters."""
    race(1_000_000, 16)


if __name__ == "__main__":
    run(speed, wide)
