"""The figures of docs/models/tradeoff.md that no command gives. Name parts to run only those."""

from functools import partial

import numpy as np
import pandas as pd
from firm import CACHE, run, timed

import momentmap as mm
from momentmap.models.tradeoff import PUBLISHED, tradeoff_model, tradeoff_sample
from momentmap.models.tradeoff.economy import Economy
from momentmap.models.tradeoff.population import population_of, stationary_panel
from momentmap.models.tradeoff.solver import LEVELS, slack_of, solve
from momentmap.moments import Panel

ON_MOMENTS = dict(PUBLISHED.estimates)
ON_POLICIES = dict(zip(ON_MOMENTS, [-2.0455, 0.82, 0.4497, 0.0665, 21.5488, 0.6181, 0.235], strict=True))
STATED, BY_SLACK = tradeoff_model(), tradeoff_model(coordinate="slack")
MOMENTS = list(PUBLISHED.targets.names)


def with_slack(theta: dict[str, float]) -> dict[str, float]:
    economy = Economy(**theta)
    return {name: theta.get(name) or slack_of(economy, solve(economy)) for name in BY_SLACK.parameters}


def speed() -> None:
    """A draw in each coordinate, and the share that is usable."""
    for name, model in (("depreciation", STATED), ("slack", BY_SLACK)):
        thetas = model.space.from_unit(np.random.default_rng(0).random((200, len(model.space))))
        model.attempt(thetas[0])  # compiles
        attempts, seconds = timed(lambda model=model, thetas=thetas: [model.attempt(theta) for theta in thetas])
        usable = np.mean([not failure and np.isfinite(list(values.values())).all() for values, failure in attempts])
        print(f"by {name}: {1e3 * seconds / len(thetas):.0f} ms a draw; {usable:.0%} are usable")


def tables() -> None:
    """Table 2's moments at both published estimates, by the number of debt levels."""
    for theta in (ON_MOMENTS, ON_POLICIES):
        panels = {n: stationary_panel(population_of(solve(Economy(**theta), n))) for n in (LEVELS, 2 * LEVELS - 1)}
        print(pd.DataFrame({n: STATED.recipe.measure(panel) for n, panel in panels.items()}).loc[MOMENTS].round(4))
        print(f"The slack is {with_slack(theta)['slack']:.4f}")


def recovery() -> None:
    """Estimates on the model's own moments at both published estimates, and on the data's under identity weights."""
    training, found = mm.simulate(BY_SLACK, 2_000, cache=CACHE), {}
    cases = {
        "on moments": (mm.Targets.of(STATED.moments(ON_MOMENTS)).targeting(MOMENTS), {}),
        "on policies": (mm.Targets.of(STATED.moments(ON_POLICIES)).targeting(MOMENTS), {}),
        "data, identity": (PUBLISHED.targets, {"weights": "identity"}),
    }
    for label, (targets, options) in cases.items():
        result = mm.refine(mm.estimate(training, targets, **options), BY_SLACK, workers=1)
        found[label] = result.parameters | result.outcomes | {"converged": float(result.converged)}
    print(training.summary(), pd.DataFrame(found).round(4), sep="\n")


def _at_truth(theta: dict[str, float], seed: int, firms: int) -> Panel:
    return tradeoff_sample(ON_POLICIES, seed, firms=firms)


def identity() -> None:
    """Table 4's identity-weight columns. These estimates spread as far as the edge, so they are made by slack."""
    study = mm.monte_carlo(
        BY_SLACK,
        with_slack(ON_POLICIES),
        sample=partial(_at_truth, firms=125),
        trials=200,
        targets={"moments": ["mean_*", "var_*"], "policies": ["*_on_*"]},
        weights="identity",
        known=["mean_log_profit", "persistence", "volatility"],
        workers=1,
    )
    print(study.summary())
    print(study.table.groupby("targets")[["trusted", "on_bound", "surrogate_gap"]].agg(["mean", "max"]))


if __name__ == "__main__":
    run(speed, tables, recovery, identity)
