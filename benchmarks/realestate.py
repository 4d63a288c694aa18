"""The figures of docs/models/realestate.md that no command gives. Name parts to run only those."""

from dataclasses import replace

import numpy as np
import pandas as pd
from firm import CACHE, run

import momentmap as mm
from momentmap.models.realestate import PUBLISHED, PUBLISHED_1, PUBLISHED_2, realestate_model, realestate_sample

COLUMNS = {1: PUBLISHED_1, 2: PUBLISHED_2, 3: PUBLISHED}
REAL_ESTATE = {1: 0.125, 2: 0.148, 3: 0.155}  # as in the paper, these give real estate the data's share of assets
SIZES = {1: 100, 2: 150, 3: 2_000}
TARGETS = {
    "slope": PUBLISHED.targets.targeted,
    "leverage": [name for name in PUBLISHED.targets.names if not name.startswith("slope")],
}
SOLVES, CHECKED = 1_500, 10


def model(**keys: object) -> mm.Model:
    return replace(realestate_model(**{"reading": "tables"} | keys), cache=CACHE)


def published_theta(column: int = 3) -> dict[str, float]:
    names = realestate_model(specification=column).parameters
    return {name: COLUMNS[column].estimates.get(name, REAL_ESTATE[column]) for name in names}


def training(column: int = 3) -> mm.Draws:
    return mm.simulate(model(specification=column), SIZES[column])


def tables() -> None:
    """Tables 2 and 3 at the published parameters, under each reading and at high precision."""
    variants = {"tables": {}, "text": {"reading": "text"}, "high": {"precision": "high"}}
    found = {
        (column, label): model(specification=column, **keys).moments(published_theta(column))
        for column in COLUMNS
        for label, keys in variants.items()
    }
    print(pd.DataFrame(found).round(4).to_string())


def errors() -> None:
    """The standard errors of the moments in 2,000 firms over 10 years, which stand in for the data's."""
    print(realestate_model().recipe.targets(realestate_sample(published_theta())).summary())


def estimates() -> None:
    """Each column of Table 2, and the third with leverage in place of the slope, at the default precision."""
    cases = {f"column {column}": (column, COLUMNS[column].targets) for column in (3, 2, 1)}
    cases["leverage"] = 3, PUBLISHED.targets.targeting(TARGETS["leverage"])
    for label, (column, targets) in cases.items():
        start = mm.estimate(training(column), targets, surrogate=mm.Local(order=2))
        print(label, mm.refine(start, model(specification=column), workers=1).summary(), sep="\n", flush=True)


def economies() -> None:
    """Table 6 on 4,000 economies, and some of its rows beside exact SMM."""
    baseline = mm.estimate(training(), PUBLISHED.targets, surrogate=mm.Emulator())
    drawn = mm.simulate(model(departures=True), 4_000, seed=1)
    losses = ["output_loss", "tfp_loss"]
    study = mm.misspecification(baseline, drawn, targets=TARGETS, quantities=losses, model=model(), solves=SOLVES)
    print(study.summary(), *(table.round(3).to_string() for table in study.details.values()), sep="\n")
    print(study.table.groupby("targets")["trusted"].mean())

    print("Each row's largest gap to a fresh exact search, in standard errors, and the true objective at both:")
    for _, row in study.table.query("trusted").sample(CHECKED, random_state=0).iterrows():
        moments = dict(zip(drawn.names, drawn.values[row["economy"]], strict=True))
        names = TARGETS[row["targets"]]
        targets = PUBLISHED.targets.with_values({name: moments[name] for name in names}).targeting(names)
        exact = mm.refine(mm.estimate(training(), targets, surrogate=baseline.surrogate), model(), workers=1)
        found = exact.parameters | {"output_loss": exact.outcomes["output_loss"]}
        gap = max(abs(row[name] - value) / exact.std_errors[name] for name, value in found.items())
        solved = model().moments({name: row[name] for name in exact.parameters})
        misses = (np.array([solved[name] for name in targets.names]) - targets.values) / targets.std_errors
        height = np.sum(misses[targets.positions(names)] ** 2)
        print(f"{row['targets']:9} {gap:6.2f} {height:12.2f} {exact.objective:12.2f}", flush=True)


if __name__ == "__main__":
    run(tables, errors, estimates, economies)
