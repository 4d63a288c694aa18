"""Each numbered folder holds files as a release wrote them, for the linear model. They are never written again."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import momentmap as mm
from momentmap.cli.config.schema import Config
from momentmap.cli.config.sources import model_from
from tests.support import BOUNDS, COVARIANCE, SLOPES, TRUTH

FOLDERS = sorted(file.parent for file in Path(__file__).parent.glob("[0-9]*/training.parquet"))
pytestmark = pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)


def test_draws_and_targets_open_whole(folder):
    training, validation = (mm.load_draws(folder / f"{name}.parquet") for name in ("training", "validation"))
    targets = mm.read_targets(folder / "targets" / "targets.csv", folder / "targets" / "covariance.csv")
    assert (training.space.bounds, training.outcomes, training.observations) == (BOUNDS, ("welfare",), 1_000)
    assert set(training.failures) == {"", "outlier: m1 is above 4.8"}
    np.testing.assert_allclose(validation.jacobians[0, :5], SLOPES, atol=1e-9)
    assert (targets.observations, targets.definitions, targets.notes) == (500, {"m1": "mean of x"}, ("A note.",))
    np.testing.assert_allclose(targets.covariance, COVARIANCE)
    assert mm.estimate(training, targets, surrogate=mm.Local(1)).parameters == pytest.approx(TRUTH)


def test_results_make_a_report(folder, tmp_path):
    page = mm.write_report([folder / name for name in ("estimate", "fit", "study")], tmp_path).read_text(
        encoding="utf-8"
    )
    assert "0.800 (" in page
    assert page.count(">Robust<") == 4


def test_the_config_still_names_its_model(folder):
    config = Config.checked(yaml.safe_load((folder / "params.yaml").read_text(encoding="utf-8")))
    assert "collateral" in model_from(config.model).parameters
