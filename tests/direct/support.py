"""Small direct models, and data whose answers other packages know."""

import numpy as np
from scipy.special import log_ndtr, ndtr

import momentmap as mm
from momentmap.moments import Panel

BOUNDS = {"a": (-5.0, 5.0), "b": (-5.0, 5.0), "sd": (0.1, 5.0)}
TRUTH = {"a": 1.0, "b": 0.5, "sd": 1.0}


def sample(theta, seed, firms=60, years=5):
    """A regression with two instruments, its sign as a choice, and a column to split by."""
    x, z, w, shock = np.random.default_rng(seed).standard_normal((4, firms, years))
    y = theta["a"] + theta["b"] * x + theta["sd"] * shock
    half = np.repeat(np.arange(firms) % 2, years).reshape(firms, years)
    return Panel.balanced({"x": x, "z": z + x, "w": w, "y": y, "high": y > 1, "half": half})


def residual(theta, panel):
    return panel["y"] - theta["a"] - theta["b"] * panel["x"]


def normal(theta, panel):
    return -np.log(theta["sd"]) - (residual(theta, panel) / theta["sd"]) ** 2 / 2 - np.log(2 * np.pi) / 2


def index(theta, panel):
    return theta["a"] + theta["b"] * panel["x"] + theta["c"] * panel["w"]


def probit(theta, panel):
    return log_ndtr((2 * panel["high"] - 1) * index(theta, panel))


def instruments(theta, panel):
    error = residual(theta, panel)
    return {"one": error, "x": error * panel["x"], "z": error * panel["z"], "w": error * panel["w"]}


def solution(theta):
    return {"mean": theta["a"], "signal": theta["b"] / theta["sd"]}


def redraw_choices(theta, panel, seed):
    return {"high": np.random.default_rng(seed).random(len(panel)) < ndtr(index(theta, panel))}


def least_squares(panel):
    b, a = np.polyfit(panel["x"], panel["y"], 1)
    return {"a": a, "b": b}


PANEL = sample(TRUTH, 0)
LINE = {name: BOUNDS[name] for name in "ab"}
NORMAL = mm.Likelihood(normal, BOUNDS, truth=TRUTH, sample=sample, solution=solution, outcomes=["signal"])
PROBIT = mm.Likelihood(probit, dict.fromkeys("abc", (-5, 5)), redraw=redraw_choices)
GMM = mm.Conditions(instruments, LINE, truth={"a": 1, "b": 0.5}, sample=lambda theta, seed: sample(TRUTH | theta, seed))


def regressors(*names, panel=PANEL):
    return np.column_stack([np.ones(len(panel)), *(panel[name] for name in names)])


def values(named):
    return np.array(list(named.values()))


def with_columns(panel=PANEL, **columns):
    frame = panel.to_frame().rename(columns={"unit": "firm", "time": "year"}).assign(**columns)
    return Panel.from_frame(frame, unit="firm", time="year", weight="weight" if "weight" in columns else None)
