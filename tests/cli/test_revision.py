import json
from pathlib import Path

import pandas as pd
import pytest

import momentmap as mm

QUICK = "training.size=40 training.validation_size=0 surrogate=local surrogate.order=2"


def solves():
    return sum(len(pd.read_parquet(file)) for file in Path("outputs/cache").glob("*/solves-*/*.parquet"))


def test_a_wider_bound_includes_the_earlier_set(momentmap):
    momentmap(f"simulate {QUICK} out=first")
    momentmap(f"simulate {QUICK} training.size=50 model.bounds.a=[0,1.25] training.include=first out=wider")
    assert solves() == 50
    assert mm.load_draws("wider/training.parquet").space.bounds["a"] == (0, 1.25)


def test_constraints_and_constants_reach_the_estimate_on_a_stored_set(momentmap):
    momentmap(f"simulate {QUICK} out=first")
    keys = f"{QUICK} training.path=first estimator=surrogate"
    momentmap(f"estimate {keys} 'model.constraints=\"a + b <= 1.9\"' out=bound")
    facts = json.loads(Path("bound/result.json").read_text())
    assert facts["binding"] == ["a + b <= 1.9"]
    assert facts["estimates"]["a"] + facts["estimates"]["b"] == pytest.approx(1.9)
    assert facts["external_validity"]["degrees_of_freedom"] == 1
    assert "elasticity" in momentmap(f"estimate {keys} estimation.calibrated.b=[1.5,0.1] targets.external=[] out=held")
    momentmap("report report.inputs=[held] report.labels.b=Beta out=report")
    assert "a & Beta &" in Path("report/tables/calibration.tex").read_text()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("model.bounds.aa=[0,2]", "did you mean 'a'"),
        ("'model.constraints=\"a + b > 9\"'", "No parameters within the bounds"),
        ("estimation.calibrated.c=[1,0.1]", "Unknown parameter in the calibrated"),
        ("estimation.weights=shrunk", "number of clusters"),
        ("training.include=nowhere", "no such file"),
        ("training.nested_at.a=0", "no draws are included"),
        ("targets.external=[x]", "is targeted"),
        ("'targets.curves=\"x_{age}\"'", "No two moments"),
        ("report.labels.gian=Gain", "did you mean 'gain'"),
    ],
)
def test_a_bad_key_costs_one_solve_at_most(momentmap, key, message):
    with pytest.raises(mm.MomentmapError, match=message):
        momentmap(f"report {QUICK} {key}")
    assert solves() <= 1


@pytest.mark.parametrize(("setting", "value", "estimate"), [("tilt", 0.2, 0.3707), ("b", 1.4, 0.516), ("seed", 3, 0.5)])
def test_variants_vary_a_key_a_parameter_or_the_seed(momentmap, setting, value, estimate):
    momentmap(
        f"study {QUICK} study=variants studies.variants.setting={setting} studies.variants.values=[{value}] out=it"
    )
    assert pd.read_csv("it/study.csv")["a"][0] == pytest.approx(estimate, abs=1e-3)
