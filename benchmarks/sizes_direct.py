"""The experiments of sizes.py for likelihoods and conditions."""

import numpy as np
from scipy.special import log_ndtr, ndtr
from sizes_common import TEST, Check, Checks, covers, rejects

import momentmap as mm
from momentmap.moments import Panel

WIDE = (-5, 5)
ROUNDS = 19  # the fewest at which a bootstrap test can have a level of 5%


def index(theta, panel):
    return theta["a"] + theta["b"] * panel["x"] + theta["c"] * panel["z"]


PROBIT = mm.Likelihood(
    lambda theta, panel: log_ndtr((2 * panel["y"] - 1) * index(theta, panel)),
    dict.fromkeys("abc", WIDE),
    outcomes=lambda theta, panel: {"chance": ndtr(theta["a"] + theta["b"])},
)


def shocks(generator, count: int, firms: int, years: int, shared: float):
    """Standard normals, of whose variance a firm's years have a share in common."""
    common, own = generator.standard_normal((count, firms, 1)), generator.standard_normal((count, firms, years))
    return np.sqrt(shared) * common + np.sqrt(1 - shared) * own


def probit_checks(panel: Panel, errors: str) -> Checks:
    null = {"b": 0.5, "c": 0.0}
    wide, narrow = (mm.estimate(PROBIT, panel, errors=errors, fixed=held) for held in ({}, null))
    return {
        "interval of a parameter": covers(wide, "b", 0.5),
        "interval of an outcome": covers(wide, "chance", ndtr(0.7)),
        "likelihood ratio": rejects(mm.likelihood_ratio_test(narrow, wide)),
        "score": rejects(mm.score_test(narrow)),
        "Wald": rejects(mm.wald_test(wide, null)),
    }


def probit(generator) -> Checks:
    """A probit on 500 independent rows, with Hessian errors."""
    x, z, shock = shocks(generator, 3, 500, 1, 0.0)
    return probit_checks(Panel.balanced({"x": x, "z": z, "y": 0.2 + 0.5 * x + shock > 0}), "hessian")


def clustered_probit(generator) -> Checks:
    """The same on 150 firms whose 5 years share half their variance, with the sandwich."""
    x, z, shock = shocks(generator, 3, 150, 5, 0.5)
    return probit_checks(Panel.balanced({"x": x, "z": z, "y": 0.2 + 0.5 * x + shock > 0}), "sandwich")


def regression_on(name: str) -> mm.Likelihood:
    return mm.Likelihood(lambda theta, panel: -((panel["y"] - theta["b"] * panel[name]) ** 2) / 2, {"b": WIDE})


def equally_wrong(generator) -> Checks:
    """Two models that each leave out one of two equal causes, on 150 such firms."""
    x, z, shock = shocks(generator, 3, 150, 5, 0.5)
    panel = Panel.balanced({"x": x, "z": z, "y": x + z + shock})
    return {"Vuong": rejects(mm.vuong_test(*(mm.estimate(regression_on(name), panel) for name in "xz")))}


def instrumented(theta, panel):
    error = panel["y"] - theta["b"] * panel["x"]
    return {name: error * panel[name] for name in ("z1", "z2", "z3")}


IV = mm.Conditions(instrumented, {"b": WIDE})
TWO_STAGES = mm.Conditions(
    lambda theta, panel: {"second": (panel["y"] - theta["b"] * theta["p"] * panel["z1"]) * panel["z1"]},
    {"b": WIDE},
    first_stage=mm.Likelihood(lambda theta, panel: -((panel["x"] - theta["p"] * panel["z1"]) ** 2) / 2, {"p": WIDE}),
)


def endogenous(generator, firms: int) -> Panel:
    z1, z2, z3, shock, noise = shocks(generator, 5, firms, 4, 0.5)
    x = z1 + 0.5 * z2 + 0.5 * z3 + 0.5 * shock + noise
    return Panel.balanced({"z1": z1, "z2": z2, "z3": z3, "x": x, "y": x + shock})


def gmm(generator) -> Checks:
    """Two-step GMM with three instruments on 200 firms and on 30, and a regressor from a first stage."""
    checks = {}
    for firms in (30, 200):
        wide = mm.estimate(IV, panel := endogenous(generator, firms))
        checks |= {f"interval, {firms} firms": covers(wide, "b", 1), f"J, {firms} firms": rejects(mm.j_test(wide))}
    return checks | {
        "score": rejects(mm.score_test(mm.estimate(IV, panel, fixed={"b": 1}))),
        "interval after a first stage": covers(mm.estimate(TWO_STAGES, panel), "b", 1),
    }


def dependent(generator) -> Checks:
    """A slope under shocks to 50 firms and 50 years, and in a series of 1,000 periods with autocorrelation 0.5."""
    x, shock = shocks(generator, 2, 50, 50, 0.5) + generator.standard_normal((2, 1, 50))
    both = mm.estimate(regression_on("x"), Panel.balanced({"x": x, "y": x + shock}), cluster=["unit", "time"])
    x, shock = (
        np.convolve(each, 0.5 ** np.arange(40), "valid")[None] for each in generator.standard_normal((2, 1_039))
    )
    series = mm.estimate(regression_on("x"), Panel.balanced({"x": x, "y": x + shock}), serial_lags=12)
    return {"interval, two-way clusters": covers(both, "b", 1), "interval, 12 serial lags": covers(series, "b", 1)}


MEAN = mm.Likelihood(
    lambda theta, panel: -((panel["y"] - theta["mean"]) ** 2) / 2,
    {"mean": WIDE},
    scores=lambda theta, panel: {"mean": panel["y"] - theta["mean"]},
    redraw=lambda theta, panel, seed: {"y": np.random.default_rng(seed).normal(theta["mean"], 1, len(panel))},
)
MEANS = mm.Conditions(lambda theta, panel: {name: panel[name] - theta["mean"] for name in "yz"}, {"mean": WIDE})


def bootstrapped(generator) -> Checks:
    """Bootstrap tests of a mean of 50 rows, of 19 rounds each. The parametric one has its null on a bound."""
    y, z = shocks(generator, 2, 50, 1, 0.0)
    panel, effort = (
        Panel.balanced({"y": y, "z": z}),
        {"rounds": ROUNDS, "seed": generator.integers(2**32), "workers": 1},
    )
    bounded = mm.estimate(MEAN, panel, bounds={"mean": (0, 5)})
    tests = {
        "Wald, resampled": mm.bootstrap_test(mm.estimate(MEAN, panel), {"mean": 0}, **effort),
        "likelihood ratio, parametric": mm.bootstrap_test(bounded, {"mean": 0}, parametric=True, **effort),
        "J, recentred": mm.bootstrap_test(mm.estimate(MEANS, panel), **effort),
    }
    return {label: Check(test.p_value <= 0.05, TEST, bool(test.warnings)) for label, test in tests.items()}


DIRECT = [probit, clustered_probit, equally_wrong, gmm, dependent, bootstrapped]
