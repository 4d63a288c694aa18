"""Small models with known answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.core.parameters import ParameterSpace

ROOT = Path(__file__).parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"
needs_real_data = pytest.mark.needs_real_data

BOUNDS = {"a": (0.0, 2.0), "b": (-1.0, 1.0), "c": (1.0, 5.0)}
TRUTH = {"a": 0.8, "b": 0.2, "c": 2.5}
MOMENTS = ["m1", "m2", "m3", "m4", "m5"]
SLOPES = np.array([[1.0, 0.2, 0.0], [0.3, 1.0, 0.1], [0.0, -0.4, 0.5], [0.7, 0.0, 0.3], [-0.5, 0.6, 0.2]])
_ROOT = 0.02 * (np.eye(5) + np.tril(np.random.default_rng(0).uniform(-0.4, 0.4, (5, 5))))
COVARIANCE = pd.DataFrame(_ROOT @ _ROOT.T, MOMENTS, MOMENTS)


def linear(theta, seed, shift=0.0):
    values = 3 + SLOPES @ [theta[name] for name in BOUNDS] + shift * np.array([1, 0, 0, 0, 0])
    return dict(zip(MOMENTS, values, strict=True)) | {"welfare": 2 * theta["a"] - theta["c"]}


def curved(theta, seed):
    a, b, c = (theta[name] for name in BOUNDS)
    values = [np.exp(a) + 0.2 * b, np.sin(b) + 0.3 * a, np.log(c) + 0.1 * a * b, a * c / (1 + a), np.hypot(b + 2, c)]
    return dict(zip(MOMENTS, values, strict=True)) | {"welfare": a * np.sqrt(c)}


LINEAR = mm.Model(linear, BOUNDS, outcomes=["welfare"])
CURVED = mm.Model(curved, BOUNDS, outcomes=["welfare"])


def targets_at(model, theta=TRUTH, gaps=0.0, **options):
    values = model.moments(theta)
    shifted = np.array([values[name] for name in MOMENTS]) + gaps
    return mm.Targets.of(dict(zip(MOMENTS, shifted, strict=True)), covariance=COVARIANCE, **options)


def vector(named):
    return np.array([named[name] for name in BOUNDS])


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def draws_of(moments, size=40, **bounds):
    """The training set of a function of the parameters alone, without the cost of isolating its solves."""
    design = mm.halton_design(bounds, size)
    values = pd.DataFrame([moments(theta) for theta in design[list(bounds)].to_dict("records")])
    space, failures = ParameterSpace.from_bounds(bounds), np.full(size, "", dtype=object)
    return mm.Draws(space, design[list(bounds)].to_numpy(), tuple(values), values.to_numpy(), failures)


def exactly(draws, targets, **options):
    """The estimate on a surrogate that is exact for a linear model."""
    return mm.estimate(draws, targets, surrogate=mm.Local(order=1), **options)


def rough(theta, seed):
    """The curved model with one moment censored and one kinked, which no polynomial fits."""
    values = curved(theta, seed)
    return values | {"m2": max(values["m2"], 0.0), "m4": values["m4"] + 0.3 * abs(theta["a"] + theta["b"] - 0.9)}


def drawn(function, bounds, points):
    """Draws as a table has them, without a solver: at points of the unit cube, or at so many Halton points."""
    space = mm.Model(function, bounds).space
    theta = mm.halton_design(bounds, points).to_numpy() if isinstance(points, int) else space.from_unit(points)
    rows = pd.DataFrame([function(space.named(each), 0) for each in theta])
    outcomes = tuple(rows.columns.intersection(["welfare"]))
    return mm.Draws(space, theta, tuple(rows), rows.to_numpy(), np.full(len(theta), "", object), outcomes)
