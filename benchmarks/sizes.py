"""Do 5% tests reject a true null 5% of the time, and do 95% intervals cover the truth 95% of the time?

    python benchmarks/sizes.py                  # every experiment: 2,000 trials each, over ten minutes on one core
    python benchmarks/sizes.py misfit bound     # some of them
    python benchmarks/sizes.py speed            # what inference costs, beside the first release

An experiment draws one sample from a model with known truth, and says of each test or interval whether it rejected or
covered. To add one, write such a function and list it in EXPERIMENTS.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import process_time

import numpy as np
import pandas as pd
from release import in_checkout, in_release
from scipy.special import ndtr
from sizes_common import FALSE_ALARM, INTERVAL, POWER, TEST, Check, Checks, covers, rejects
from threadpoolctl import threadpool_limits

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe

TRIALS = 2_000


def profile_covers(study, truth: float, prefix: str = "") -> Check:
    row = study.details["intervals"].iloc[0]
    covered, warned = row[f"{prefix}lower_95"] <= truth <= row[f"{prefix}upper_95"], "may cover less" in study.summary()
    return Check(covered, (0.93, 1.0) if prefix else INTERVAL, warned)


def t_rejects(estimate, moment: str) -> Check:
    return Check(abs(estimate.gaps.t_statistics[estimate.gaps.names.index(moment)]) > 1.96, TEST)


# A curved model with three parameters, five moments to target and two to check, and correlated errors.
BOUNDS, TRUTH = {"a": (0.0, 2.0), "b": (-1.0, 1.0), "c": (1.0, 5.0)}, {"a": 0.8, "b": 0.2, "c": 2.5}
MOMENTS = [f"m{number}" for number in range(1, 8)]
ROOT = 0.02 * (np.eye(7) + np.tril(np.random.default_rng(0).uniform(-0.4, 0.4, (7, 7))))
DATA, SIMULATED = 1_000, 5_000
LOCAL, LINE = mm.Local(refits=1), mm.Paper(order=1, k=0)  # quick, and the second is exact for a linear model


def curved(theta, seed):
    a, b, c = theta["a"], theta["b"], theta["c"]
    values = [np.exp(a) + 0.2 * b, np.sin(b) + 0.3 * a, np.log(c) + 0.1 * a * b, a * c / (1 + a), np.hypot(b + 2, c)]
    return dict(zip(MOMENTS, [*values, a * a - b, np.sqrt(c) + b], strict=True)) | {"welfare": a * np.sqrt(c)}


def rival(theta, seed):
    """The same moments at the truth, and other ones elsewhere."""
    values = curved(theta, seed)
    return values | {"m2": values["m2"] - (theta["a"] - TRUTH["a"]), "m5": values["m5"] + 2 * (theta["b"] - TRUTH["b"])}


def blind_to_b(theta, seed):
    return curved(theta | {"b": TRUTH["b"]}, seed)


@cache
def draws_of(function, size: int = 1_500, **bounds):
    outcomes = [] if bounds else ["welfare"]
    return mm.simulate(mm.Model(function, bounds or BOUNDS, outcomes=outcomes), size, workers=1)


def named(values, covariance, **options):
    names = list(values)
    return mm.Targets.of(values, covariance=pd.DataFrame(covariance, names, names), **options)


def sample(generator, scale: float = 1.0, **options):
    truth, errors = curved(TRUTH, 0), scale * ROOT @ generator.standard_normal(len(MOMENTS))
    values = {name: truth[name] + error for name, error in zip(MOMENTS, errors, strict=True)}
    return named(values, ROOT @ ROOT.T, **options).targeting(MOMENTS[:5])


def regular(generator) -> Checks:
    """A curved model that is true, simulated on five times the data's sample."""
    # The simulation's errors enter the gaps just as the data's do.
    targets = sample(generator, np.sqrt(1 + DATA / SIMULATED), observations=DATA)
    draws, null, checks = simulated(), {"a": TRUTH["a"], "c": TRUTH["c"]}, {}
    for weights in ("optimal", "identity"):
        wide, narrow = (
            mm.estimate(draws, targets, surrogate=LOCAL, weights=weights, fixed=held) for held in ({}, null)
        )
        found = {
            "interval of a parameter": covers(wide, "a", TRUTH["a"]),
            "interval of an outcome": covers(wide, "welfare", curved(TRUTH, 0)["welfare"]),
            "t of a moment": t_rejects(wide, "m4"),
            "J": rejects(mm.j_test(wide)),
            "Wald": rejects(mm.wald_test(wide, null)),
            "distance": rejects(mm.distance_test(narrow, wide)),
            "external validity": rejects(mm.external_validity_test(wide)),
            "comparison of nested models": rejects(mm.model_comparison_test(narrow, wide)),
        }
        checks |= {f"{label}, {weights} weights": check for label, check in found.items()}
    return checks


@cache
def simulated():
    return replace(draws_of(curved), observations=SIMULATED)


def rivals(generator) -> Checks:
    """Two models that are both true: not nested, or copies that differ in their simulations' luck."""
    targets, draws = sample(generator, observations=DATA), draws_of(curved)
    first, second = (mm.estimate(each, targets, surrogate=LOCAL) for each in (draws, draws_of(rival)))
    copies = []
    for copy in "12":
        luck = np.append(ROOT @ generator.standard_normal(len(MOMENTS)) / np.sqrt(250), 0.0)
        own = replace(linear_draws(), values=linear_draws().values + luck, observations=250 * DATA, model_hash=copy)
        copies.append(mm.estimate(own, targets, surrogate=LINE))
    return {
        "comparison of models that are not nested": rejects(mm.model_comparison_test(first, second)),
        "comparison of copies": rejects(mm.model_comparison_test(*copies)),
    }


def tangent(theta, seed):
    """The curved model's linear approximation, on a box so wide that no moment keeps its sign."""
    centre, values = curved(TRUTH, 0), curved(TRUTH, 0)
    for name in TRUTH:
        beside = curved(TRUTH | {name: TRUTH[name] + 1e-4}, 0)
        values = {key: values[key] + (beside[key] - centre[key]) / 1e-4 * (theta[name] - TRUTH[name]) for key in values}
    return values


def linear_draws():
    return draws_of(tangent, 40, a=(-20, 20), b=(-20, 20), c=(-20, 20))


def parabola(theta, seed):
    return {"m1": theta["a"], "m2": theta["a"] ** 2}


def misfit(generator) -> Checks:
    """A model that misses a moment by 35 standard errors. The truth is the parameter that fits best."""
    values = dict(zip(("m1", "m2"), generator.normal([0.0, 0.35], 0.01), strict=True))
    draws, targets = draws_of(parabola, 200, a=(-1, 1)), mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.01))
    found = mm.estimate(draws, targets, surrogate=LOCAL)
    textbook = np.sqrt(found.linearisation.sampling_covariance[0, 0])
    return {
        "interval": covers(found, "a", 0.0),
        "Wald": rejects(mm.wald_test(found, {"a": 0.0})),
        "(the textbook's interval)": Check(abs(found.parameters["a"]) < 1.96 * textbook, (0, 1)),
    }


def bound(generator) -> Checks:
    """The true value of a lies on its bound."""
    targets, draws, bounds = sample(generator), draws_of(curved), {"a": (TRUTH["a"], 2.0)}
    found = mm.estimate(draws, targets, surrogate=LOCAL, bounds=bounds)
    held = mm.estimate(draws, targets, surrogate=LOCAL, fixed={"a": TRUTH["a"]})
    return {
        "interval of that parameter": covers(found, "a", TRUTH["a"]),
        "interval of another": covers(found, "c", TRUTH["c"]),
        "t of a moment": t_rejects(found, "m1"),
        "J": rejects(mm.j_test(found)),
        "Wald, of the bound": rejects(mm.wald_test(found, {"a": TRUTH["a"]})),
        "distance, of the bound": rejects(mm.distance_test(held, found)),
        "external validity": rejects(mm.external_validity_test(found)),
    }


def without_effect(generator) -> Checks:
    """One parameter moves no moment."""
    found = mm.estimate(draws_of(blind_to_b), sample(generator), surrogate=LOCAL)
    return {"interval of another": covers(found, "a", TRUTH["a"]), "J": rejects(mm.j_test(found))}


COLUMNS = [f"x{number}" for number in range(12)]
MEANS = Recipe({name: Mean(name) for name in COLUMNS})


def common_mean(theta, seed):
    return dict.fromkeys(COLUMNS, theta["a"])


def clustered(errors) -> Checks:
    draws, checks = draws_of(common_mean, 20, a=(-3, 3)), {}
    targets = MEANS.targets(Panel.balanced(dict(zip(COLUMNS, errors + 0.5 * errors[0], strict=True))))
    for weights in ("optimal", "diagonal", "identity"):
        found = mm.estimate(draws, targets, surrogate=LINE, weights=weights)
        checks[f"interval, {weights} weights"] = covers(found, "a", 0.0)
        if weights == "optimal":
            checks |= {"J": rejects(mm.j_test(found)), "Wald": rejects(mm.wald_test(found, {"a": 0.0}))}
    some = mm.estimate(draws, targets.targeting(COLUMNS[:8]), surrogate=LINE)
    return checks | {"external validity of 4 moments": rejects(mm.external_validity_test(some))}


def few_clusters(generator) -> Checks:
    """25 clusters and 12 correlated moments, with normal errors."""
    return clustered(generator.standard_normal((len(COLUMNS), 25, 1)))


def skewed_clusters(generator) -> Checks:
    """The same with exponential errors."""
    return clustered(generator.exponential(size=(len(COLUMNS), 25, 1)) - 1)


def histogram(theta, seed):
    edges = ndtr((np.array([-1, 0, 1]) - theta["mean"]) / theta["sd"])
    return dict(zip(("low", "mid", "high", "top"), np.diff([0, *edges, 1]), strict=True))


def singular(generator) -> Checks:
    """The four shares of a histogram of 500 values, with identity weights."""
    truth = histogram({"mean": 0.2, "sd": 1.1}, 0)
    shares = generator.multinomial(500, list(truth.values())) / 500
    targets = named(dict(zip(truth, shares, strict=True)), (np.diag(shares) - np.outer(shares, shares)) / 500)
    found = mm.estimate(
        draws_of(histogram, 400, mean=(-1, 1), sd=(0.5, 2)), targets, surrogate=LOCAL, weights="identity"
    )
    return {"interval": covers(found, "mean", 0.2), "J": rejects(mm.j_test(found))}


def rippled(theta, seed):
    """No surrogate can follow the last moment's ripple, which is as large as two of its standard errors."""
    a, b = theta["a"], theta["b"]
    return {"m1": a, "m2": b, "sum": a + b + 0.04 * np.sin(997 * a + 601 * b)}


def rough_map(generator) -> Checks:
    """The surrogate's error exceeds the standard error of a moment. The truth is drawn anew each time."""
    truth = rippled(dict(zip("ab", generator.uniform(-0.7, 0.7, 2), strict=True)), 0)
    errors = {"m1": 0.01, "m2": 0.01, "sum": 0.02}
    targets = mm.Targets.of({name: generator.normal(truth[name], errors[name]) for name in truth}, std_errors=errors)
    draws = draws_of(rippled, 1_000, a=(-1, 1), b=(-1, 1))
    found = mm.estimate(draws, targets, surrogate=LOCAL)
    ignoring = replace(found, solution=found.taken_as_exact())
    return {
        "interval": covers(found, "a", truth["m1"]),
        "J": rejects(mm.j_test(found)),
        "(J without the surrogate's error)": rejects(mm.j_test(ignoring))._replace(wanted=(0, 1)),
    }


def unknown_correlations(generator) -> Checks:
    """Twelve moments with correlations of 0.8, of which only the standard errors are given."""
    errors = 0.1 * (np.sqrt(0.8) * generator.standard_normal() + np.sqrt(0.2) * generator.standard_normal(len(COLUMNS)))
    targets = mm.Targets.of(dict(zip(COLUMNS, errors, strict=True)), std_errors=dict.fromkeys(COLUMNS, 0.1))
    found = mm.estimate(draws_of(common_mean, 20, a=(-3, 3)), targets, surrogate=LINE)
    worst = abs(found.parameters["a"]) < 1.96 * found.worst_case_errors["a"]
    return {"interval": covers(found, "a", 0.0), "worst-case interval": Check(worst, (0.93, 1.0))}


def ratio(theta, seed):
    return {"first": theta["strength"], "second": theta["strength"] * theta["effect"]}


def weak(generator) -> Checks:
    """The effect is a ratio whose denominator is half a standard error from zero, as with a weak instrument."""
    covariance = 0.01 * np.array([[1, 0.98], [0.98, 1]])
    values = generator.multivariate_normal([0.05, 0.0], covariance)
    draws = draws_of(ratio, 200, strength=(-1, 1), effect=(-5, 5))
    found = mm.estimate(draws, named({"first": values[0], "second": values[1]}, covariance), surrogate=mm.Paper(2, 0))
    study = mm.profile(found, quantities=["effect"])
    return {
        "(the Wald interval)": covers(found, "effect", 0.0)._replace(wanted=(0, 1)),
        "profile interval": profile_covers(study, 0.0),
        "robust set": profile_covers(study, 0.0, "robust_"),
    }


def moved(study) -> bool:
    return bool(study.details["moves"]["moved"].any())


def near_zero(generator):
    """Targets of the linear model at parameters of zero, where any shift is large enough to matter."""
    truth, errors = tangent(dict.fromkeys(TRUTH, 0.0), 0), ROOT @ generator.standard_normal(len(MOMENTS))
    values = {name: truth[name] + error for name, error in zip(MOMENTS, errors, strict=True)}
    return named(values, ROOT @ ROOT.T).targeting(MOMENTS[:5])


def two_rows(generator) -> Checks:
    """Studies with two rows and three parameters: adding a moment, and the two halves of a sample."""
    halves = [near_zero(generator) for _ in range(2)]
    whole = dict(zip(MOMENTS, (halves[0].values + halves[1].values) / 2, strict=True))
    found = mm.estimate(linear_draws(), named(whole, ROOT @ ROOT.T / 2).targeting(MOMENTS[:5]), surrogate=LINE)
    return {
        "false move, adding a moment": Check(moved(mm.add_one(found, workers=1)), FALSE_ALARM),
        "false move, halves": Check(moved(mm.splits(found, dict(enumerate(halves)), workers=1)), FALSE_ALARM),
    }


@cache
def split_study(rows: int):
    """Equal parts of a sample, in which the parameters are sixty errors of a difference from zero."""
    size = 60 * np.sqrt(1 - 1 / rows)

    def exact(error: float):
        return mm.Targets.of(dict.fromkeys(COLUMNS[:1], size / 1_000), std_errors={COLUMNS[0]: error / 1_000})

    found = mm.estimate(draws_of(common_mean, 20, a=(-3, 3)), exact(rows**-0.5), surrogate=LINE)
    return found, mm.splits(found, dict.fromkeys(range(rows), exact(1.0)), workers=1)


def many_rows(generator) -> Checks:
    """Splits of a linear model, whose errors are the same in every sample: one study is run, and its estimates redrawn.

    The true shift is six errors of the difference, and a tenth of the estimate.
    """
    from momentmap.studies.moves import with_moves

    checks = {}
    for rows in (2, 1_000):
        found, study = split_study(rows)
        noise, value = generator.standard_normal(rows) / 1_000, found.parameters["a"]
        shifted = value + noise + (np.arange(rows) == 0) * value / 10 / (1 - 1 / rows)
        shifted -= value / 10 / (rows - 1)
        for label, wanted, estimates in (("false move", FALSE_ALARM, noise), ("true move found", POWER, shifted)):
            drawn = replace(
                study, table=study.table.assign(a=estimates), reference=study.reference | {"a": estimates.mean()}
            )
            checks[f"{label}, {rows:,} rows"] = Check(moved(with_moves(drawn, found, study.table["sample"])), wanted)
    return checks


EXPERIMENTS: list[Callable[[np.random.Generator], Checks]] = [
    regular,
    rivals,
    misfit,
    bound,
    without_effect,
    few_clusters,
    skewed_clusters,
    singular,
    rough_map,
    unknown_correlations,
    weak,
    two_rows,
    many_rows,
]


def report(experiment: Callable[[np.random.Generator], Checks], trials: int) -> bool:
    """Print each check's rate. Gives whether all are right, or else warned of in most samples."""
    print(f"\n{experiment.__name__}: {experiment.__doc__.splitlines()[0]}", flush=True)
    seen, is_right, started = defaultdict(list), True, process_time()
    for seed in np.random.SeedSequence(list(experiment.__name__.encode())).spawn(trials):
        for label, check in experiment(np.random.default_rng(seed)).items():
            seen[label].append(check)
    for label, checks in seen.items():
        rate, warned = np.mean([[check.happened, check.warned] for check in checks], axis=0)
        low, high = checks[0].wanted
        verdict = "" if low <= rate <= high else f"off, with a warning in {warned:.0%} of samples"
        is_right &= not verdict or warned > 0.5
        print(f"  {label:<60}{rate:7.1%}  {verdict}")
    print(f"  {trials:,} trials in {process_time() - started:.0f} s", flush=True)
    return is_right


def timed() -> None:
    """Runs in either version."""
    draws, generator = draws_of(curved), np.random.default_rng(0)
    samples = [sample(generator) for _ in range(201)]
    for number, targets in enumerate(samples):
        if number == 1:  # the first learns the surrogate's scales
            started = process_time()
        found = mm.estimate(draws, targets, surrogate=LOCAL)
        _ = found.to_frame(), found.fit(), mm.j_test(found).p_value, mm.external_validity_test(found).p_value
    print(json.dumps((process_time() - started) / (len(samples) - 1)))


def speed() -> None:
    before, now = in_release(__file__, "timed"), in_checkout(__file__, "timed")
    print(
        f"An estimate with its errors, fit and tests: {1e3 * now:.1f} ms, {now / before:.2f} times the first release's."
    )


if __name__ == "__main__":
    words = sys.argv[1:]
    with threadpool_limits(1):
        if words in (["speed"], ["timed"]):
            globals()[words[0]]()
        else:
            from sizes_direct import DIRECT  # late, since the first release has no likelihoods
            from sizes_hard import HARD

            trials, every = (
                next((int(word) for word in words if word.isdigit()), TRIALS),
                [*EXPERIMENTS, *DIRECT, *HARD],
            )
            chosen = [each for each in every if each.__name__ in words] or every
            sys.exit(not all([report(each, trials) for each in chosen]))  # noqa: C419  # all are to run
