import pandas as pd
import pytest

from momentmap import MomentmapError
from momentmap.cli.config.schema import Config
from momentmap.cli.project import Project
from tests.support import BOUNDS, LINEAR, MOMENTS, TRUTH


def study_on(tmp_path, groups):
    values = LINEAR.moments(TRUTH)
    pd.DataFrame({"moment": MOMENTS[:4], "value": [values[name] for name in MOMENTS[:4]], "std_error": 0.01}).to_csv(
        tmp_path / "targets.csv", index=False
    )
    config = {
        "model": {"source": "tests.support:linear", "parameters": BOUNDS},
        "training": {"size": 120},
        "targets": {"path": str(tmp_path / "targets.csv"), "moments": MOMENTS[:3]},
        "studies": {"groups": groups},
    }
    return Project(Config.checked(config | {"cache": None, "workers": 1})).study("add_one")


def test_a_group_that_the_model_has_and_the_targets_lack_is_left_out_and_named(tmp_path):
    study = study_on(tmp_path, {"fourth": {"moments": ["m4"], "excludes": ["fifth"]}, "fifth": ["m5"]})
    assert study.table["added"].tolist() == ["fourth"]
    assert "no moments for fifth" in study.summary()


def test_a_misspelt_moment_in_a_group_is_still_an_error(tmp_path):
    with pytest.raises(MomentmapError, match="Unknown moment"):
        study_on(tmp_path, {"fourth": ["m4"], "fifth": ["mm5"]})
