import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pytest
import yaml

from momentmap.cli.main import run
from momentmap.models.disclosure import disclosure_static
from tests.support import ROOT

MODELS = [
    *("agency_cara", "agency_hara", "disclosure_static", "disclosure_costs", "disclosure_forward", "credibility"),
    *("earnings_static", "earnings_dynamic", "earnings_detection", "accruals"),
]


def command(line):
    run([*line.split(), "tracking.enabled=false", "workers=1", "out=out"])


@pytest.mark.parametrize("name", MODELS)
def test_the_config_has_the_functions_keys_and_solves_at_the_defaults(name, project):
    keys = yaml.safe_load((ROOT / "conf" / "model" / f"{name}.yaml").read_text())["model"]
    function = resolve_name(keys.pop("source"))
    assert keys == {key: each.default for key, each in inspect.signature(function).parameters.items()}
    command(f"solve model={name}")
    written, model = pd.read_csv("out/moments.csv"), function()
    assert dict(zip(written["moment"], written["value"], strict=True)) == pytest.approx(model.moments(model.truth))


def test_blank_lines_in_a_file_of_forecasts_are_silent_firms(project):
    forecasts = disclosure_static().drawn()["forecast"]
    Path("panel.csv").write_text("\n".join(["forecast", *(str(value).replace("nan", "") for value in forecasts), ""]))
    command("estimate model=disclosure_static data.path=panel.csv")
    assert pd.read_csv("out/bounds.csv")["informed_at_least"][0] == pytest.approx(pd.notna(forecasts).mean(), abs=1e-3)


def test_without_data_the_estimate_is_on_a_sample_that_it_calls_simulated(project):
    command("estimate model=earnings_static model.firms=200 estimation.rounds=5")
    assert "simulated" in json.dumps(json.loads(Path("out/result.json").read_text())["notes"])
