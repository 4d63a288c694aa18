"""The experiments of sizes.py in which the textbook fails: a test must hold its level, or warn where it rejects."""

import numpy as np
from sizes_common import NEVER, Check, Checks

import momentmap as mm
from momentmap.moments import Panel

WIDE, ROUNDS = (-9, 9), 99
AT_MOST = (0.0, 0.07)


def rejections(estimate, name: str, truth: float, **tests) -> Checks:
    """Of each test, and of the estimate's interval: how often it rejects the truth, and does so without a warning."""
    found = {"interval": (abs(estimate.parameters[name] - truth) > estimate.margins[name], estimate.warnings)}
    found |= {label.replace("_", " "): (test.p_value < 0.05, test.warnings) for label, test in tests.items()}
    checks = {}
    for label, (is_rejected, warnings) in found.items():
        checks[f"({label} rejects)"] = Check(is_rejected, (0, 1))
        checks[f"{label} rejects without a warning"] = Check(is_rejected and not warnings, AT_MOST)
    return checks


def of_likelihood(model, panel, name: str, truth: float, *, with_score: bool = True) -> Checks:
    wide, narrow = (mm.estimate(model, panel, fixed=held) for held in ({}, {name: truth}))
    tests = {"Wald": mm.wald_test(wide, {name: truth}), "likelihood_ratio": mm.likelihood_ratio_test(narrow, wide)}
    tests |= {"score": mm.score_test(narrow)} if with_score else {}
    return rejections(wide, name, truth, **tests) | {"(the estimate warns)": Check(bool(wide.warnings), (0, 1))}


def labelled(label: str, checks: Checks) -> Checks:
    return {f"{label}: {name}": check for name, check in checks.items()}


def random_effects(theta, panel):
    y, total = panel["y"].reshape(-1, 4), theta["noise"] ** 2 + 4 * theta["effect"] ** 2
    within = 4 * y.var(axis=1) / theta["noise"] ** 2
    return -(6 * np.log(theta["noise"]) + np.log(total) + within + 4 * (y.mean(1) - theta["mean"]) ** 2 / total) / 2


EFFECTS = mm.Likelihood(random_effects, {"mean": WIDE, "effect": (0, 3), "noise": (0.05, 5)}, per="unit")


def with_effects(generator, effect: float) -> Panel:
    return Panel.balanced({"y": generator.normal(size=(200, 4)) + effect * generator.normal(size=(200, 1))})


def variance_at_zero(generator) -> Checks:
    """A random effect with a standard deviation of 0 or 0.1, in 200 units of 4 periods."""
    checks = {}
    for effect in (0.0, 0.1):
        panel = with_effects(generator, effect)
        checks |= labelled(f"{effect:g}", of_likelihood(EFFECTS, panel, "effect", effect, with_score=effect > 0))
    [row] = mm.profile(mm.estimate(EFFECTS, panel), quantities=["effect"]).details["intervals"].itertuples()
    return checks | {"0.1: profile rejects": Check(not row.lower_95 <= effect <= row.upper_95, AT_MOST)}


def residual(theta, data):
    return data["y"] - theta["level"] - theta["slope"] * data["x"]


def normal_equations(theta, data):
    return {"one": residual(theta, data), "x": residual(theta, data) * data["x"]}


LINE = {"level": WIDE, "slope": WIDE}
SQUARES, EQUATIONS = (
    mm.Likelihood(lambda *given: -(residual(*given) ** 2) / 2, LINE),
    mm.Conditions(normal_equations, LINE),
)


def clustered(generator, x, states) -> Panel:
    """A slope of zero, and errors of whose variance a state's rows share half."""
    y = generator.normal(size=len(states)) + generator.normal(size=states.max() + 1)[states]
    return Panel.balanced({"x": x[:, None], "y": y[:, None], "state": states[:, None]}).clustered("state")


def influential_cluster(generator) -> Checks:
    """100 clusters of 5 rows, of which 1, 5, 10 or 20 are treated; or a further cluster has a third of all rows."""
    states, checks = np.arange(500) // 5, {}
    for count in (1, 5, 10, 20):
        panel = clustered(generator, 1.0 * (states < count), states)
        checks |= labelled(f"{count} treated", of_likelihood(SQUARES, panel, "slope", 0.0))
    states = np.minimum(np.arange(750) // 5, 100)
    panel = clustered(generator, generator.normal(size=750), states)
    return checks | labelled("a third", of_likelihood(SQUARES, panel, "level", 0.0))


def few_periods(generator) -> Checks:
    """100 firms and 6 or 12 years that share shocks, clustered in two ways."""
    checks = {}
    for years in (6, 12):
        x, y = sum(generator.normal(size=(2, *shape)) for shape in ((100, years), (100, 1), (1, years)))
        try:
            found = mm.estimate(EQUATIONS, Panel.balanced({"x": x, "y": y}), cluster=["unit", "time"])
            wald = mm.wald_test(found, {"slope": 0.0})
        except mm.MomentmapError:  # a negative variance is refused
            continue
        checks |= labelled(f"{years} years", rejections(found, "slope", 0.0, Wald=wald))
    return checks


CENTRED = EQUATIONS.changed(prepare=lambda panel: {"y": panel["y"], "x": panel["x"] - panel["x"].mean()})


def first_stage_in_blocks(generator) -> Checks:
    """One series of 400 periods, whose regressor `prepare` centres. The errors come from blocks of 3 periods."""
    x, noise = generator.normal(size=(2, 1, 400))
    panel = Panel.balanced({"x": x, "y": 3 * x + 0.3 * noise})
    found = mm.estimate(CENTRED, panel, serial_lags=2, errors="bootstrap", rounds=ROUNDS, workers=1)
    return rejections(found, "level", 0.0, Wald=mm.wald_test(found, {"level": 0.0}))


NORMAL = mm.Likelihood(
    lambda theta, panel: -np.log(theta["sd"]) - (residual(theta, panel) / theta["sd"]) ** 2 / 2, LINE | {"sd": (0, 9)}
)


def ordinary(generator) -> Checks:
    """Samples with nothing wrong, which must not warn."""
    x, y = generator.normal(size=(2, 100, 1))
    states = np.repeat(np.arange(100), generator.integers(1, 11, 100))
    uneven = clustered(generator, generator.normal(size=len(states)), states)
    estimates = {
        "100 independent rows": mm.estimate(NORMAL, Panel.balanced({"x": x, "y": y})),
        "100 clusters of 1 to 10 rows": mm.estimate(NORMAL, uneven),
        "the same by GMM": mm.estimate(EQUATIONS, uneven),
        "a random effect of 0.5": mm.estimate(EFFECTS, with_effects(generator, 0.5)),
    }
    return {f"{label}: warns": Check(bool(each.warnings), NEVER) for label, each in estimates.items()}


HARD = [variance_at_zero, influential_cluster, few_periods, first_stage_in_blocks, ordinary]
