import json

import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError

STUDY = "study model=tradeoff study=monte_carlo out=lab studies.monte_carlo.trials=3 studies.monte_carlo.draws=12"
KNOWN = "studies.monte_carlo.known=[mean_log_profit,persistence,volatility,depreciation,adjustment_cost,issuance_cost]"


def test_the_study_recovers_a_parameter_without_the_projects_training_set(momentmap, project):
    printed = momentmap(f"{STUDY} {KNOWN} +theta.collateral=0.4 studies.monte_carlo.sample.firms=1000")
    table = pd.read_csv(project / "lab" / "study.csv")
    assert list(table["targets"]) == ["moments"] * 3 + ["policies"] * 3
    assert ((table["collateral"] - 0.4).abs() < 4 * table["collateral_std_error"]).all()
    assert "collateral: RMSE, %" in printed
    notes = (project / "outputs" / "cache").rglob("model.json")
    assert "_in_region" in {json.loads(note.read_text())["function"] for note in notes}


def test_the_study_refines_no_trial_if_told_so_and_says_when_theta_overrides_its_truth(momentmap):
    printed = momentmap(
        f"{STUDY} {KNOWN} theta.collateral=0.4 studies.refine=none studies.monte_carlo.sample.firms=300"
    )
    assert "No trial was refined" in printed
    assert "theta overrides the study's truth: collateral = 0.4." in printed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("+studies.monte_carlo.sample.firm=10", "did you mean 'firms'"),
        ("+studies.monte_carlo.sample.seed=1", "Set studies.monte_carlo.seed"),
        ("studies.monte_carlo.values=[0.01]", "Set both"),
        ("+theta.depreciation=0.04", "no finite value"),
    ],
)
def test_a_mistake_is_named(momentmap, keys, message):
    with pytest.raises(MomentmapError, match=message):
        momentmap(f"{STUDY} {keys}")
