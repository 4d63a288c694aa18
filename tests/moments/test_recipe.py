import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from momentmap.core.errors import MomentmapError
from momentmap.moments import Autocorrelation, ByIQR, Covariance, Mean, Quantile, Recipe, Slope, corporate_recipe

MANUAL = (Path(__file__).parents[2] / "docs" / "moments.md").read_text(encoding="utf-8")


def test_config_and_python_compose_the_same_recipe():
    config = """
    winsorise: {iqr: 5}
    within: true
    moments:
      level: {Mean: X}
      tail: {quantile: x, probability: 0.9}
      both: {covariance: [y, x]}
      slope: {slope: y, on: x, fixed_effects: [time]}
    """
    statistics = {
        "level": Mean("x"),
        "tail": Quantile("x", 0.9),
        "both": Covariance("x", "y"),
        "slope": Slope("y", on="x", fixed_effects="time"),
    }
    assert Recipe.from_config(yaml.safe_load(config)).definitions == Recipe(statistics, ByIQR(5.0), True).definitions


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"moment": {}}, "did you mean 'moments'"),
        ({}, "needs named statistics"),
        ({"moments": {"a": "x"}}, "Give a statistic"),
        ({"moments": {"a": {"varaince": "x"}}}, "did you mean 'variance'"),
        ({"moments": {"a": {"slope": "y"}}}, "lacks the key 'on'"),
        ({"moments": {"a": {"slope": "y", "on": "x", "fixed_efects": "time"}}}, "did you mean 'fixed_effects'"),
        ({"moments": {"a": {"mean": "x", "lag": 1}}}, "takes none"),
        ({"moments": {"a": {"covariance": "x"}}}, "lists 1 variable"),
        ({"moments": {"a": {"quantile": "x", "probability": 90}}}, "In the moment 'a'.*between 0 and 1"),
        ({"moments": {"a b": {"mean": "x"}, "A_B": {"mean": "y"}}}, "appears twice"),
        ({"moments": {"a": {"mean": "x"}}, "winsorise": 0.01}, "quantile: 0.01"),
        ({"moments": {"a": {"mean": "x"}}, "winsorise": {"quantile": 1}}, "below 0.5"),
        ({"moments": {"a": {"mean": "x"}}, "within": "no"}, "true or false"),
    ],
)
def test_a_faulty_config_is_refused_with_its_fault(config, message):
    with pytest.raises(MomentmapError, match=message):
        Recipe.from_config(config)


def test_definitions_differ_exactly_where_the_measurement_does():
    raw = corporate_recipe().definitions

    def changed(**options):
        return {name for name, line in corporate_recipe(**options).definitions.items() if line != raw[name]}

    assert changed(year_effects=True) == {"autocorr_investment", "autocorr_profit", "resid_sd_profit"}
    assert changed(issuance_threshold=0.02) == {"freq_issuance"}
    assert changed(within=True) == changed(winsorise={"iqr": 5}) == set(raw) - {"freq_issuance"}
    assert Autocorrelation("x").describe() == Slope("X", on="lag(x, 1)").describe()


def test_including_adds_or_replaces_and_leaves_the_original():
    recipe = Recipe({"level": Mean("x")})
    wider = recipe.including({"Level": Mean("y"), "loss": Mean("value_loss")})
    assert wider.definitions == {"level": "mean of y", "loss": "mean of value_loss"}
    assert recipe.definitions == {"level": "mean of x"}


def test_a_recipe_survives_the_trip_to_a_worker():
    recipe = corporate_recipe(winsorise={"iqr": 5}, within=True)
    assert pickle.loads(pickle.dumps(recipe)) == recipe


@pytest.mark.parametrize("method", ["influence", "bootstrap"])
def test_what_cannot_be_measured_is_left_out_with_its_reason(panel, method):
    statistics = {"fine": Mean("x"), "absent": Mean("sale"), "short": Mean("lag(x, 50)"), "flat": Mean("0.1")}
    targets = Recipe(statistics).targets(panel, method, rounds=10)
    assert targets.names == ("fine",)
    assert targets.observations == len(panel)
    assert targets.definitions == {"fine": "mean of x"}
    assert targets.notes == (
        "Left out absent: the panel has no column 'sale' (did you mean 'sales'?).",
        "Left out short: no row has all the values and lags needed.",
        "Left out flat: no sampling error can be measured, as when a variable is constant.",
    )


def test_measuring_an_absent_column_is_an_error(panel):
    with pytest.raises(MomentmapError, match="did you mean 'sales'"):
        Recipe({"level": Mean("sale")}).measure(panel)


def test_measuring_imports_neither_pandas_nor_scipy():
    script = """
import sys, numpy as np
from momentmap.moments import Panel, corporate_recipe
names = "investment profit issuance leverage sales q dividend".split()
moments = corporate_recipe().measure(Panel.balanced(dict(zip(names, np.random.default_rng(0).random((7, 3, 20))))))
print(np.isfinite(list(moments.values())).sum(), "pandas" in sys.modules, "scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["17", "False", "False"]


def test_the_manual_runs_and_its_config_is_its_python_recipe():
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL):
        exec(block, scope)
    (config,) = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)
    assert Recipe.from_config(yaml.safe_load(config)).definitions == scope["targets"].definitions
