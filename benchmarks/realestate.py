"""The figures of docs/models/realestate.md that no command gives. Name parts to run only those."""

from dataclasses import replace

import pandas as pd
from firm import CACHE, run, timed
from scipy.optimize import brentq

import momentmap as mm
from momentmap.models.realestate import PUBLISHED, PUBLISHED_1, PUBLISHED_2, realestate_model, realestate_sample
from momentmap.models.realestate.model import BOUNDS_WITH_DEPARTURES
from momentmap.moments import Recipe, Slope
from momentmap.studies.departures import relative_errors

MODEL = realestate_model()
COLUMNS = {1: PUBLISHED_1, 2: PUBLISHED_2, 3: PUBLISHED}
TARGETS = {
    "slope": PUBLISHED.targets.targeted,
    "leverage": [name for name in PUBLISHED.targets.names if not name.startswith("slope")],
}


def published_theta(specification: int = 3) -> dict[str, float]:
    """With the amount of real estate that gives its share of assets in the data, as the paper sets it."""
    model, estimates = realestate_model(specification=specification), COLUMNS[specification].estimates
    theta = {name: estimates[name] for name in model.parameters if name in estimates}
    amount = brentq(lambda h: model.moments(theta | {"real_estate": h})["real_estate_share"] - 0.14, 0.05, 0.4)
    return theta | {"real_estate": round(amount, 3)}


def speed() -> None:
    """Processor seconds for a draw with its losses, averaged over the box."""
    MODEL.moments(published_theta())
    variants = [{}, {"departures": True}, {"specification": 2}, {"specification": 1}, {"precision": "high"}]
    for keys, size in zip(variants, (200, 100, 50, 50, 5), strict=True):
        draws, seconds = timed(lambda keys=keys, size=size: mm.simulate(realestate_model(**keys), size, workers=1))
        print(f"{keys}: {seconds / size:.3f} s; {size - len(draws.usable)} of {size} fail")


def tables() -> None:
    """Tables 2 and 3 at the published parameters: by default, at high precision, and with wider productivity."""
    found = {}
    for column in COLUMNS:
        theta = published_theta(column)
        for label, keys in (("default", {}), ("high", {"precision": "high"}), ("wide", {"productivity_range": 4})):
            found[column, label] = theta | realestate_model(specification=column, **keys).moments(theta)
    print(pd.DataFrame(found).round(4).to_string())


def slopes() -> None:
    """The slopes on real estate under other controls, at the published parameters and with free equity."""
    price, size, sales = "house_price", "1 / capital", "sales / capital"
    variants = {
        "the model's": ([price, size], ["spell"]),
        "no fixed effects": ([price, size], []),
        "with sales / capital": ([price, size, sales], ["spell"]),
        "without 1 / capital": ([price], ["spell"]),
    }
    cases = {f"column {column}": (column, published_theta(column)) for column in COLUMNS}
    cases["free equity"] = 3, cases["column 3"][1] | {"issuance_cost": 0.0}
    for variable in ("investment", "borrowing"):
        recipe = Recipe({name: Slope(variable, "real_estate_value", *terms) for name, terms in variants.items()})
        found = {
            label: recipe.measure(realestate_model(specification=column).function(theta, 0))
            for label, (column, theta) in cases.items()
        }
        print(variable, pd.DataFrame(found).round(3), sep="\n")


def errors() -> None:
    """The standard errors of the moments in 2,000 firms over 10 years, which stand in for the data's."""
    print(MODEL.recipe.targets(realestate_sample(published_theta())).summary())


def leverage() -> None:
    """The estimate that targets the leverage of the paper's model, .171, in place of the slope."""
    targets = PUBLISHED.targets.with_values({"mean_leverage": 0.171}).targeting(TARGETS["leverage"])
    start = mm.estimate(mm.simulate(MODEL, 4_000, cache=CACHE), targets)
    print(mm.refine(start, realestate_model(precision="high"), workers=1).summary())


def control() -> None:
    """The misspecification study on 200 economies with no departure, and its five worst rows on the true model."""
    baseline = mm.estimate(mm.simulate(MODEL, 4_000, cache=CACHE), PUBLISHED.targets)
    box = {name: BOUNDS_WITH_DEPARTURES[name] for name in MODEL.parameters}
    economies = mm.simulate(replace(MODEL, parameters=box), 200, seed=1, cache=CACHE)
    options = {"quantities": ["output_loss"], "model": MODEL, "workers": 1}
    study = mm.misspecification(baseline, economies, targets=TARGETS, **options)
    print(study.details["errors"].to_string())
    rows = study.table.query("targets == 'slope'")
    worst = relative_errors(rows, "output_loss").abs().nlargest(5).index.to_numpy()
    exact = mm.misspecification(baseline, economies.rows(worst), refine="all", **options).table
    print(exact[["objective", "collateral", "collateral_true", "output_loss", "output_loss_true"]].to_string())


if __name__ == "__main__":
    run(speed, tables, slopes, errors, leverage, control)
