"""`0.2.0` holds what that release wrote for the models of tests/release/tables.py. It is never written again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.report.records import read_record
from tests.release.tables import BOUNDS, TRUTH, solution

FOLDER = Path(__file__).parent / "0.2.0"


def test_draws_and_their_map_open_whole():
    draws, learned = mm.load_draws(FOLDER / "draws.parquet"), mm.load_map(FOLDER / "map")
    assert (len(draws), draws.space.bounds, draws.outcomes, draws.observations) == (60, BOUNDS, ("multiplier",), 9_000)
    np.testing.assert_array_equal(learned.draws.values, draws.values)
    assert learned.moments(TRUTH) == pytest.approx(solution(TRUTH), abs=1e-3)


@pytest.mark.parametrize("estimator", ["emulator", "likelihood", "gmm"])
def test_results_open_whole_and_make_a_report(estimator, tmp_path, monkeypatch):
    folders = sorted((FOLDER / "results" / estimator).iterdir())
    for folder in folders:
        tables = read_record(folder).tables
        for file in folder.glob("*.csv"):
            stored = pd.read_csv(file).select_dtypes("number").dropna(axis="columns", how="all")
            np.testing.assert_allclose(tables[file.stem][stored.columns].astype(float), stored, err_msg=str(file))
    monkeypatch.setattr("momentmap.report.canvas.Picture.rendered", lambda *_: b"")
    page = mm.write_report(folders, tmp_path).read_text(encoding="utf-8")
    stored = json.loads((FOLDER / "results" / estimator / "estimate" / "result.json").read_text(encoding="utf-8"))
    assert f"{stored['estimates']['rho']:.3f} (" in page
