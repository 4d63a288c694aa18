"""The commands without a training set. The toy model's truth is a = .5 and b = 1.5."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

from momentmap import load_draws
from momentmap.cli.main import run
from momentmap.core.errors import MomentmapError
from momentmap.smm.loop.pursuit import Pursuit

COUNTED = """
import numpy as np

def moments(theta, seed, tilt=0.0, noise=0.0):
    with open("solves.log", "a") as log:
        print(theta["a"], theta["b"], tilt, seed, file=log)
    a, b = theta["a"], theta["b"]
    shocks = noise * np.random.default_rng(seed).standard_normal(3)
    return {"x": np.exp(a) + tilt + shocks[0], "y": a * b + b + shocks[1], "z[%]": a + b**2 + shocks[2], "gain": a - b}
"""


@pytest.fixture
def solved(project):
    """Gives the distinct solves so far."""
    (project / "toy.py").write_text(COUNTED)
    log = project / "solves.log"
    return lambda: set(log.read_text().splitlines()) if log.exists() else set()


def facts(folder):
    return json.loads(Path(folder, "result.json").read_text())


def test_an_estimate_with_no_size_counts_prints_and_keeps_its_few_solves(solved, capsys):
    run(["estimate", "model=toy", "tracking.enabled=false", "workers=1", "training.size=null", "out=first"])
    result = facts("first")
    assert result["trusted"]
    assert result["estimates"]["a"] == pytest.approx(0.5, abs=1e-3)
    assert len(solved()) == result["model_solves"] + result["derivative_solves"] < 40
    assert len(load_draws("first/training.parquet")) == len(solved())
    assert "Round 1, " in capsys.readouterr().err
    assert yaml.safe_load(Path("first/run_config.yaml").read_text())["training"]["size"] == 0


def test_a_spent_budget_is_marked_and_a_larger_one_goes_on(momentmap, solved):
    assert "NOT converged" in momentmap("estimate training.size=0 estimation.start.a=0.9 estimation.solves=5 out=e")
    assert len(solved()) == 5
    assert any(line.startswith("0.9 ") for line in solved())
    momentmap("estimate training.size=0 estimation.start.a=0.9 out=e")
    assert facts("e")["converged"]
    assert len(solved()) == facts("e")["training"]["size"]


def test_ctrl_c_leaves_the_best_estimate_so_far(momentmap, monkeypatch):
    def ask(pursuit, usual=Pursuit.ask):
        if pursuit.spent > 4:
            raise KeyboardInterrupt
        return usual(pursuit)

    monkeypatch.setattr(Pursuit, "ask", ask)
    with pytest.raises(KeyboardInterrupt):
        momentmap("estimate training.size=0 estimation.start.a=0.9 out=e")
    assert not facts("e")["converged"]
    assert "NOT converged" in Path("e/summary.txt").read_text()


def test_the_precise_model_gives_the_estimate(momentmap):
    momentmap("estimate training.size=0 '+model.precise={tilt:0.1}' out=e")
    assert facts("e")["estimates"]["a"] == pytest.approx(0.4374, abs=1e-3)  # log(exp(.5) - .1)


def test_simulated_weights_give_the_models_own_errors(momentmap, solved):
    sizes = "+model.noise=0.001 +model.observations=100 targets.observations=100"
    momentmap(f"estimate training.size=0 estimation.weights=simulated estimation.weight_samples=60 {sizes} out=e")
    error = float(Path("e/estimates.csv").read_text().splitlines()[1].split(",")[2])
    assert error == pytest.approx(2**0.5 * 0.001 / 1.6487, rel=0.3)


@pytest.mark.parametrize(
    "line",
    [
        "fit",
        "estimate estimator=surrogate",
        "estimate surrogate.order=2",
        "report estimator=surrogate",
        "study study=sizes",
        "study study=surrogates",
    ],
)
def test_what_needs_spread_draws_is_refused_before_any_solve(momentmap, solved, line):
    with pytest.raises(MomentmapError, match=r"training\.size is 0\. Give a size"):
        momentmap(f"{line} training.size=0")
    assert not solved()


def test_the_stages_of_the_pipeline_lead_from_nothing_to_a_report(momentmap):
    keys = "training.size=0 training.path=training training.map_path=fit 'report.studies=[add_one,sizes]'"
    assert "no training set" in momentmap("simulate training.size=0 out=training")
    assert "no surrogate" in momentmap(f"fit {keys} out=fit")
    momentmap(f"estimate {keys} out=estimate")
    assert "the study sizes was not run" in momentmap(f"study study=all {keys} out=studies")
    assert "robust" in momentmap("report 'report.inputs=[estimate,fit,studies]' out=report")


def test_an_estimate_does_not_replace_a_training_set(momentmap):
    momentmap("simulate training.size=10 training.validation_size=0 out=kept")
    with pytest.raises(MomentmapError, match="another run's training set"):
        momentmap("estimate training.size=0 out=kept")
    assert len(load_draws("kept/training.parquet")) == 10


def test_a_plan_solves_only_to_time_the_model_and_bounds_what_follows(momentmap, solved):
    keys = "training.size=20 studies.solves=30 'report.studies=[add_one]'"

    def planned():
        momentmap(f"plan {keys} out=plan")
        return pd.read_csv("plan/plan.csv", index_col="stage").loc["all"]

    before, timed = planned(), solved()
    assert len(timed) == 3
    for command in ("simulate", "estimate", "study"):
        momentmap(f"{command} {keys}")
    spent, after = solved(), planned()
    assert len(spent - timed) <= before["left"]
    assert solved() == spent
    assert after["left"] == 0
    assert len(spent - timed) <= after["cached"] <= len(spent)


def test_the_range_of_a_moved_target_does_not_depend_on_the_start(momentmap):
    keys = "training.size=0 estimation.start.a=0.9 studies.solves=0 studies.identification.points=2"
    momentmap(f"study study=identification {keys} out=s")
    assert list(pd.read_csv("s/study.csv")["target"]) == pytest.approx([1.618721, 1.678721, 2.19, 2.31])
