import json

import numpy as np
import pandas as pd
import pytest

import momentmap as mm

COARSE = "training.size=7 training.validation_size=0"


def test_estimate_reads_the_map_that_fit_saved_and_refuses_a_stale_one(momentmap, project):
    momentmap("fit out=fit")
    assert mm.load_map("fit").moments({"a": 0.5, "b": 1.5})["y"] == pytest.approx(2.25)
    assert "0.5000" in momentmap("estimate estimator=surrogate training.map_path=fit")
    with pytest.raises((mm.MomentmapError, SystemExit)):
        momentmap("estimate training.map_path=fit training.size=99")
    momentmap("fit out=fit surrogate.order=2")
    assert not (project / "fit" / "map.npz").exists()


def test_all_studies_share_one_budget(momentmap, project):
    momentmap(f"study study=all report.studies=[add_one,bootstrap] studies.solves=3 out=all {COARSE}")
    results = [json.loads((project / "all" / name / "result.json").read_text()) for name in ("add_one", "bootstrap")]
    assert [result["model_solves"] for result in results] == [3, 3]


def test_design_aims_a_tables_next_draws_at_its_targets(momentmap, project):
    table = mm.halton_design({"a": (0, 1), "b": (1, 2)}, 60).eval("x = exp(a)\ny = a * b + b")
    table.assign(**{"z[%]": table.a + table.b**2, "gain": table.a - table.b}).to_csv("draws.csv", index=False)
    said = momentmap("design training.path=draws.csv training.size=25 study=subsets out=wave")
    wave = pd.read_csv(project / "wave" / "design.csv")
    assert "aimed at the estimate, subsets" in said
    assert list(wave) == ["a", "b"]
    assert len(wave.drop_duplicates()) == 25
    assert np.abs(wave - [0.5, 1.5]).max().max() < 0.15
