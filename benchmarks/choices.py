"""Dynamic discrete choice: its speed on Rust's buses, and how well the auditor model's truth is recovered.

python benchmarks/choices.py [speed] [recovery] [--buses FILE] [--ruspy FOLDER]

FILE has the columns bus, month, mileage and replace; if it also has `group`, group 4 is used. Without it a simulated
fleet of that size stands in. FOLDER is a clone of github.com/OpenSourceEconomics/ruspy, which may be installed instead.
The package of that name on PyPI is another.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import momentmap as mm
from momentmap.models.auditor import TRUTH, auditor_model
from momentmap.models.bus import bus_model
from momentmap.moments import Panel

BUSES = Path(__file__).parents[2] / "shared" / "data" / "rust_buses.csv"
RUSPY_START = [2.0, 10.0]  # that of its own replication test
ROUNDS, TURN = 7, 0.15  # each method's turns, and the CPU seconds for which it repeats in one
SAMPLES = 100


def ours(model, panel):
    """From the panel to the estimates, the outcomes and all their errors."""
    result = mm.estimate(model, panel)
    return [(result.parameters[name], result.std_errors[name]) for name in result.parameters]


def ruspy_for(frame):
    """The same estimate by ruspy's nested fixed point, with its gradient and L-BFGS-B. None if ruspy is absent."""
    try:
        from ruspy.estimation.criterion_function import get_criterion_function
    except ImportError:
        return None
    from scipy.optimize import minimize

    frame = frame.assign(state=np.ceil(frame["mileage"] / 5000) - 1, decision=frame["replace"])
    before = frame.groupby("bus")[["state", "decision"]].shift()
    usage = frame.get("bins_driven", frame["state"] - before["state"].mask(before["decision"] == 1, -1))
    frame = frame.assign(usage=usage).set_index(["bus", "month"])
    model = {"discount_factor": 0.9999, "num_states": 90, "maint_cost_func": "linear", "cost_scale": 0.001}

    def estimated():
        total = get_criterion_function({"model_specifications": model, "method": "NFXP"}, frame)[0]
        found = minimize(total["criterion_function"], RUSPY_START, jac=total["criterion_derivative"], method="L-BFGS-B")
        by_row = get_criterion_function({"model_specifications": model, "method": "NFXP_BHHH"}, frame)[0]
        scores = by_row["criterion_derivative"](found.x)
        return list(zip(found.x, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), strict=True))

    return estimated


def fleet(path):
    if not path.is_file():
        print(f"There is no {path}, so the fleet is simulated.")
        return bus_model().drawn().to_frame().rename(columns={"unit": "bus", "time": "month"})
    frame = pd.read_csv(path)
    return frame.query("group == 4") if "group" in frame else frame


def speed(path):
    frame = fleet(path)
    panel = Panel.from_frame(frame, unit="bus", time="month")
    runs = {
        "momentmap, 90 states": partial(ours, bus_model(), panel),
        "momentmap, 900 states of 5,000 miles": partial(ours, bus_model(states=900), panel),
        "momentmap, 900 states of 500 miles": partial(ours, bus_model(states=900, bin_miles=500), panel),
    }
    if peer := ruspy_for(frame):
        runs["ruspy, 90 states"] = peer
    else:
        print("ruspy is absent, and is skipped. See --ruspy.")
    answers, seconds = {name: run() for name, run in runs.items()}, {name: [] for name in runs}
    for name, run in list(runs.items()) * ROUNDS:  # in turns, so that all meet the same machine
        turn = process_time()
        while process_time() - turn < TURN:
            started = process_time()
            run()
            seconds[name].append(process_time() - started)
    base = np.median(seconds["momentmap, 90 states"])
    print(f"{'':38}{'CPU ms':>8}{'ratio':>8}  replacement and maintenance cost")
    for name, times in seconds.items():
        estimates = "  ".join(f"{value:.4f} ({error:.4f})" for value, error in answers[name])
        print(f"{name:38}{1000 * np.median(times):8.1f}{np.median(times) / base:8.1f}  {estimates}")


def recovery():
    model = auditor_model()
    results = [mm.estimate(model, model.drawn(seed=seed)) for seed in range(SAMPLES)]
    rows = pd.concat([result.to_frame() for result in results])
    truth = rows["parameter"].map(model.moments(TRUTH) | TRUTH)
    rows = rows.assign(truth=truth, covered=truth.between(rows["lower_95"], rows["upper_95"]))
    table = rows.groupby("parameter", sort=False).agg(
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        deviation=("estimate", "std"),
        std_error=("std_error", "mean"),
        coverage=("covered", "mean"),
    )
    print(f"The auditor model over {SAMPLES} samples, of which {sum(each.converged for each in results)} converged")
    print(table.round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="speed or recovery; by default both")
    parser.add_argument("--buses", type=Path, default=BUSES)
    parser.add_argument("--ruspy", type=Path)
    arguments = parser.parse_args()
    sys.path += [str(arguments.ruspy)] if arguments.ruspy else []
    if "speed" in (arguments.parts or ["speed"]):
        speed(arguments.buses)
    if "recovery" in (arguments.parts or ["recovery"]):
        recovery()
