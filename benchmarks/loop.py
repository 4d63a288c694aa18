"""Estimates from nothing, on models with known answers and on the firm: their solves, their accuracy and their time.

The seeds here chose no constant. Counts include the solves for standard errors, and leave out spot checks.
"""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace

import brute_force
import economies
import numpy as np
import pandas as pd
from economies import Economy
from exact import Objective, scipy_minimum
from firm import CACHE, MODEL, TARGETS, run, timed
from scipy.optimize import least_squares

import momentmap as mm
from momentmap.solving import session
from momentmap.surrogates.monomials import monomials

SEEDS = range(100, 104)
CACHED = replace(MODEL, cache=CACHE)


def spent(result: mm.Estimate) -> int:
    return result.model_solves + result.derivative_solves


def numbers(named: dict[str, float], count: int) -> np.ndarray:
    return np.array(list(named.values())[:count])


def dfols(residuals, count: int):
    """From the middle of the box, to a ten-thousandth of each range."""
    import dfols

    return dfols.solve(residuals, np.full(count, 0.5), bounds=(np.zeros(count), np.ones(count)), rhoend=1e-4)


def scored(economy: Economy) -> dict:
    result, count = mm.estimate(economy.model, economy.targets, workers=1), len(economy.truth)
    found = numbers(result.parameters, count)
    exact, errors = economy.exact(found)
    return {
        "name": economy.name,
        "parameters": count,
        "solves": spent(result),
        "trusted": result.trusted,
        "gap": np.max(np.abs(found - exact) / errors),
        "errors": numbers(result.std_errors, count) / errors,
        "covered": np.abs(found - economy.truth) < numbers(result.margins, count),
    }


def say(table: pd.DataFrame, limit: float) -> None:
    errors = np.concatenate(table["errors"].tolist())
    trusted, gaps = table[table["trusted"]], table["gap"]
    print(
        f"Of {len(table)} estimates {len(trusted)} are trusted, {(trusted['gap'] < limit).sum()} within {limit} "
        f"standard errors. The median gap is {gaps.median():.3f}, and the largest {gaps.max():.2f}. Of the standard "
        f"errors {np.mean(np.abs(errors - 1) < 0.25):.1%} are within 25%, and {np.isinf(errors).sum()} infinite."
    )
    print(table.groupby("name")["ratio"].median().round(2).to_dict())
    print(f"Ratio of solves: median {table['ratio'].median():.2f}, largest {table['ratio'].max():.2f}.", flush=True)


def smooth() -> None:
    """Solves over those of DFO-LS and one central Jacobian."""
    every = [economy for seed in SEEDS for economy in economies.smooth_economies(seed)]
    table = pd.DataFrame(map(scored, every))
    table["ratio"] = table["solves"] / [
        dfols(each.residuals, len(each.truth)).nf + 2 * len(each.truth) for each in every
    ]
    say(table, 0.25)


def rough() -> None:
    """Solves for each parameter and one more."""
    table = pd.DataFrame(scored(economy) for seed in range(100, 108) for economy in economies.rough_economies(seed))
    say(table.assign(ratio=table["solves"] / (table["parameters"] + 1)), 1)


def coverage(samples: int = 120) -> None:
    """How often a 95% interval holds the truth, over fresh economies and samples."""
    kinds = {"smooth": economies.job_search, "rough": lambda rng: economies.sawteeth(4, rng, "saturating")}
    for name, make in kinds.items():
        covered = [scored(make(np.random.default_rng([200, sample])))["covered"] for sample in range(samples)]
        print(f"{name}: {np.mean(covered):.1%} of {np.size(covered)} intervals", flush=True)


def coarse_firm(theta: dict[str, float], seed: int) -> dict[str, float]:
    chain = brute_force.discretise(theta, (7, 40, 6), most_cash=0.2)
    return brute_force.moments(chain, theta, *brute_force.solve(chain, theta))


def coarse(samples: int = 4, cloud: int = 400) -> None:
    """The firm on a coarse grid, in three parameters. Its trend is a cubic through many solves around the truth."""
    from firm import REFERENCE

    bounds = {"persistence": (0.5, 0.9), "collateral": (0.0, 0.4), "depreciation": (0.03, 0.12)}
    names = ["mean_investment", "mean_profit", "mean_leverage", "sd_sales_growth", "sd_sales_growth_5y"]
    model = mm.Model(lambda theta, seed: coarse_firm(REFERENCE | theta, seed), bounds, cache=CACHE)
    truth, reach = np.array([REFERENCE[name] for name in bounds]), 0.15 * model.space.width
    near = mm.simulate(
        replace(model, parameters=dict(zip(bounds, zip(truth - reach, truth + reach, strict=True), strict=True))), cloud
    ).usable
    terms, values = monomials(3, 3), near.to_frame()[names].to_numpy()
    fit = np.linalg.lstsq(terms.at(((near.theta - truth) / reach).T).T, values)[0]

    def trend(theta: np.ndarray) -> np.ndarray:
        return terms.at(((theta - truth) / reach)[:, None])[:, 0] @ fit

    errors = 2 * TARGETS.std_errors[TARGETS.positions(names)]
    print("Roughness, in standard errors:", (np.std(values - list(map(trend, near.theta)), axis=0) / errors).round(2))
    for sample in range(samples):
        data = trend(truth) + errors * np.random.default_rng([300, sample]).standard_normal(len(names))
        targets = mm.Targets.of(dict(zip(names, data, strict=True)), std_errors=dict(zip(names, errors, strict=True)))
        result = mm.estimate(model, targets)
        exact = least_squares(lambda theta, data=data: (trend(theta) - data) / errors, truth, x_scale=reach)
        true = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))
        gap, ratios = (
            np.max(np.abs(numbers(result.parameters, 3) - exact.x) / true),
            numbers(result.std_errors, 3) / true,
        )
        print(f"{spent(result)} solves, trusted {result.trusted}, gap {gap:.2f}, errors {ratios.round(2)}", flush=True)


def hard_subsets(rows: Iterable[int]) -> list[mm.Targets]:
    further = np.array([name for name in TARGETS.names if name not in TARGETS.targeted])
    chosen = (further[np.random.default_rng([400, row]).random(len(further)) < 0.5] for row in rows)
    return [TARGETS.targeting([*TARGETS.targeted, *names]) for names in chosen]


def firm() -> None:
    """The baseline, and then its ten rows of add_one, each against SciPy from where it ends."""
    from exact import polished, subset_targets

    baseline = mm.estimate(CACHED, TARGETS)
    exact = scipy_minimum(CACHED, TARGETS, baseline.point)
    gap = np.max(np.abs(baseline.point - exact.point) / exact.std_errors)
    print(f"Baseline: {spent(baseline)} solves, gap {gap:.3f}")
    study = mm.add_one(baseline)
    scores = polished(CACHED, study.table, subset_targets(study, TARGETS, study.table.index))
    print(f"With add_one: {spent(baseline) + study.model_solves} solves, largest gap {scores['textbook'].max():.2f}")


def alone(rows: int = 20) -> None:
    """Random subsets, each from nothing. One misses if the other ends 0.5% lower, and over a standard error away."""
    found = []
    for targets in hard_subsets(range(rows)):
        ours, objective = mm.estimate(CACHED, targets), Objective(CACHED, targets)
        peer, own = dfols(objective, len(MODEL.space)), np.sum(objective(ours.point) ** 2)
        is_apart = np.max(np.abs(peer.x - ours.point) * MODEL.space.width / numbers(ours.std_errors, 7)) > 1
        misses = is_apart and own > 1.005 * peer.obj, is_apart and peer.obj > 1.005 * own
        found.append((spent(ours), peer.nf + 14, *misses, ours.trusted))
    table = pd.DataFrame(found, columns=["solves", "dfols_solves", "missed", "dfols_missed", "trusted"])
    print(table.iloc[:, :2].median().to_dict(), table.iloc[:, 2:].sum().to_dict())


def overhead() -> None:
    """The loop's own CPU time, and the elapsed time on a model of a millisecond beside SciPy's."""
    for parameters, moments in ((7, 17), (20, 100)):
        economy = economies.ridges("rational", parameters, np.random.default_rng(100), misfit=15, moments=moments)
        result, seconds = timed(lambda economy=economy: mm.estimate(economy.model, economy.targets, workers=1))
        print(
            f"{parameters} parameters, {moments} moments: {seconds / spent(result):.3f} s for each of {spent(result)}"
        )
    for economy in (
        economies.job_search(np.random.default_rng(100)),
        economies.responses(3, np.random.default_rng(100)),
    ):

        def slowed(theta: np.ndarray, moments: economies.Moments = economy.moments) -> np.ndarray:
            time.sleep(0.001)
            return moments(theta)

        slow, middle = economy._replace(moments=slowed), np.full(len(economy.truth), 0.5)
        ours = timed(lambda slow=slow: mm.estimate(slow.model, slow.targets), time.perf_counter)[1]
        peer = timed(lambda slow=slow, x=middle: least_squares(slow.residuals, x, bounds=(0, 1)), time.perf_counter)[1]
        print(f"{economy.name}, a millisecond a solve: {ours:.2f} s, and SciPy {peer:.2f} s")


def misfit(rounds: int = 24, rows: int = 2) -> None:
    """Of 8 random subsets, those whose errors lie furthest below the textbook's: estimates on redrawn targets."""
    found = []
    for targets in hard_subsets(range(8)):
        result = mm.estimate(CACHED, targets)
        is_inside = np.array([name not in result.on_bound for name in MODEL.parameters])
        textbook = np.sqrt(np.diag(result.linearisation.sampling_covariance))[:7]
        found.append((np.where(is_inside, numbers(result.std_errors, 7) / textbook, np.nan), result))
    for ratios, result in sorted(found, key=lambda each: np.nanmin(each[0]))[:rows]:
        table = mm.bootstrap(result, rounds=rounds, solves=0, refine="all").table
        names = [name for name in MODEL.parameters if name not in result.on_bound]
        spreads = table[names].std() / [result.std_errors[name] for name in names]
        covered = (
            np.abs(table[names] - [result.parameters[name] for name in names]).to_numpy()
            < 1.96 * table[[f"{name}_std_error" for name in names]].to_numpy()
        )
        print(
            f"Errors over the textbook's {ratios.round(2)}; spread over the errors {spreads.to_numpy().round(2)}; "
            f"covered {covered.mean():.0%}",
            flush=True,
        )


if __name__ == "__main__":
    logging.getLogger("momentmap").setLevel(logging.ERROR)
    with session():
        run(smooth, rough, coverage, coarse, firm, alone, overhead, misfit)
