"""Every study on every estimator: it works, or is refused for a reason that belongs to the statistics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import momentmap as mm
from momentmap.cli.config.choices import STUDIES
from tests.release import tables
from tests.release.tables import BOUNDS, DECLARED, GMM, HALVES, LIKELIHOOD, PANEL, RECIPE, SIMULATED, sample

TOO_FEW = "matches no moments"
EXACT = "is exact, and has no surrogate"
# By study and estimator, what the refusal says.
REFUSED = {
    **{
        (study, estimator): TOO_FEW
        for study in ("identification", "add_one", "leave_one_out", "subsets", "misspecification")
        for estimator in ("likelihood", "procedure")
    },
    **{(study, each): EXACT for study in ("surrogates", "sizes") for each in ("likelihood", "gmm", "procedure")},
    ("misspecification", "gmm"): "needs rows of data",
    ("profile", "procedure"): "no smooth objective",
}


def by_formula(panel):
    x, lag = panel["x"], panel.lag(panel["x"])
    rho = np.nanmean(x * lag) / np.nanmean(lag**2)
    return {"rho": rho, "sigma": np.nanstd(x - rho * lag)}


PROCEDURE = mm.Procedure(by_formula, BOUNDS, **DECLARED)
MODEL = replace(tables.MODEL, recipe=RECIPE, sample=sample, truth=tables.TRUTH, observations=None)
MODELS = {"polynomial": MODEL, "emulator": MODEL, "likelihood": LIKELIHOOD, "gmm": GMM, "procedure": PROCEDURE}


@cache
def baseline_by(estimator):
    return mm.estimate(PROCEDURE, PANEL, rounds=10) if estimator == "procedure" else tables.baselines()[estimator]


def _monte_carlo(baseline, model, panel, **options):
    if model is MODEL:
        return mm.monte_carlo(SIMULATED, sample=sample, trials=2, draws=30, **{"refine": "none"} | options)
    return mm.monte_carlo(model, trials=2, panel=panel, estimation={"rounds": 5}, **options)


CALLS = {
    "identification": lambda baseline, **options: mm.identification(baseline, points=2, **options),
    "add_one": mm.add_one,
    "leave_one_out": mm.leave_one_out,
    "subsets": mm.subsets,
    "splits": lambda baseline, **options: mm.splits(baseline, HALVES, **options),
    "misspecification": lambda baseline, **options: mm.misspecification(
        baseline, {"noisy": tables.solution(tables.TRUTH, noise=0.1)}, **options
    ),
    "counterfactual": lambda baseline, **options: mm.counterfactual(baseline, "rho", (0.4, 0.6), points=2, **options),
    "bootstrap": lambda baseline, **options: mm.bootstrap(baseline, rounds=3, **options),
    "variants": lambda baseline, **options: mm.variants(baseline, {"same": options["model"]}, **options),
    "profile": lambda baseline, **options: mm.profile(baseline, quantities=["rho"], **options),
    "surrogates": lambda baseline, **options: mm.compare_surrogates(
        baseline, families={"paper": mm.Paper}, ks=[1], draws=3, **options
    ),
    "sizes": lambda baseline, **options: mm.compare_sizes(
        baseline, sizes=[50], surrogates={"local": mm.Local(order=2)}, draws=3, **options
    ),
    "monte_carlo": _monte_carlo,
}


def run(study, estimator, **options):
    usual = {"model": MODELS[estimator], "panel": PANEL, "solves": 0, "workers": 1}
    return CALLS[study](baseline_by(estimator), **usual | options)


def test_the_contract_covers_every_study():
    assert CALLS.keys() == STUDIES.keys()


@pytest.mark.parametrize("estimator", MODELS)
@pytest.mark.parametrize("study", CALLS)
def test_a_study_works_or_says_why_it_cannot(study, estimator):
    if reason := REFUSED.get((study, estimator)):
        with pytest.raises(mm.MomentmapError, match=reason):
            run(study, estimator)
        return
    found = run(study, estimator)
    assert found.name == study
    assert set(found.table["error"]) == {""}
    assert np.isfinite(found.table.filter([*found.estimated, "statistic"])).all(axis=None)
    assert found.summary().startswith(f"Study {study}")


@pytest.mark.parametrize(
    "option", [{"refine": "garbage"}, {"refine": -1}, {"solves": 2.5}, {"workers": 0}, {"refin": "all"}], ids=str
)
def test_a_bad_option_gets_one_error_everywhere(option):
    errors = set()
    for study in CALLS:
        for estimator in MODELS:
            with pytest.raises(mm.MomentmapError, match=next(iter(option))) as error:
                run(study, estimator, **option)
            errors.add(str(error.value))
    assert len(errors) == 1


@pytest.mark.parametrize("estimator", ["emulator", "gmm"])
def test_a_panel_that_is_not_the_baselines_is_refused(estimator):
    with pytest.raises(mm.MomentmapError, match="the baseline's"):
        run("bootstrap", estimator, panel=sample(tables.TRUTH, 1))


def test_model_and_panel_stand_for_the_other_spellings():
    baseline = baseline_by("polynomial")
    pairs = [
        (run("splits", "polynomial"), mm.splits(baseline, HALVES, RECIPE, whole=PANEL)),
        (run("bootstrap", "polynomial"), mm.bootstrap(baseline, RECIPE.resampled(PANEL, 3))),
    ]
    for new, old in pairs:
        pd.testing.assert_frame_equal(new.table, old.table)


@pytest.mark.parametrize("weights", ["two_step", "one_step", "iterated"])
def test_each_subset_of_conditions_is_the_estimate_on_those(weights):
    first = ["variance", "lag_1"]
    table = mm.subsets(mm.estimate(GMM, PANEL, conditions=first, weights=weights), workers=1).table.set_index("added")
    assert list(table.index) == ["", "lag_2", "tails", "lag_2 + tails"]
    for added, row in table.iterrows():
        alone = mm.estimate(GMM, PANEL, conditions=first + added.replace("+", "").split(), weights=weights)
        assert_allclose(row[list(BOUNDS)].astype(float), list(alone.parameters.values()), rtol=1e-6)
        assert row["rho_std_error"] == pytest.approx(alone.std_errors["rho"], rel=1e-5)


def test_the_sensitivity_of_gmm_is_how_it_moves_with_a_conditions_mean():
    def estimate(shift):
        def conditions(theta, panel):
            return (given := tables.conditions(theta, panel)) | {"lag_1": given["lag_1"] - shift}

        return mm.estimate(replace(GMM, function=conditions), PANEL, conditions=["variance", "lag_1"])

    slope = (estimate(1e-3).parameters["rho"] - estimate(-1e-3).parameters["rho"]) / 2e-3
    assert mm.sensitivity(estimate(0)).measures["raw"].loc["rho", "lag_1"] == pytest.approx(slope, rel=1e-4)
    rows = mm.identification(estimate(0), {"lag_1": (-0.05, 0.05)}, points=2, workers=1).table
    assert_allclose(rows["rho"], [estimate(shift).parameters["rho"] for shift in (-0.05, 0.05)], rtol=1e-6)
    assert_allclose(rows["rho_linear"], rows["rho"], rtol=1e-2)


def test_a_function_of_the_users_own_stays_within_a_shared_budget():
    baseline = mm.estimate(mm.simulate(MODEL, 7, workers=1), RECIPE.targets(PANEL).targeting(["variance", "lag_1"]))
    studies = [mm.add_one, lambda baseline, **options: mm.bootstrap(baseline, rounds=3, **options)]
    found = mm.share_solves(baseline, studies, model=MODEL, solves=25, workers=1)
    assert [study.name for study in found] == ["add_one", "bootstrap"]
    assert 7 < len(found[1].reference_estimate.surrogate.draws) <= 32
