import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from momentmap.core.errors import MomentmapError
from momentmap.moments import ByQuantile, Panel, Recipe, policy_functions
from tests.support import REAL_DATA, needs_real_data

CUBIC = "x + z + I(x**2) + x:z + I(z**2) + I(x**3) + I(x**2 * z) + I(x * z**2) + I(z**3)"
TERMS = ["Intercept", *CUBIC.replace("x**", "x ** ").replace("z**", "z ** ").split(" + ")]


def clustered(policy, rows, count, weights=1.0):
    fit = smf.wls(f"{policy} ~ {' + '.join(TERMS[1:count])}", rows, weights=weights)
    fit = fit.fit(cov_type="cluster", cov_kwds={"groups": rows["firm"].factorize()[0]})
    return fit.params[TERMS[:count]], fit.cov_params().loc[TERMS[:count], TERMS[:count]]


@needs_real_data
@pytest.mark.parametrize(("order", "count"), [(2, 6), (3, 10)])
def test_policy_functions_of_real_firms_match_statsmodels(order, count):
    frame = pd.read_csv(REAL_DATA / "hall_invest1993.csv.gz").rename(columns={"cusip": "firm"})
    recipe = Recipe(policy_functions(["inva", "debta"], ["lag(debta)", "cfa"], order))
    targets = recipe.targets(Panel.from_frame(frame, unit="firm", time="year"))

    earlier = frame[["firm", "year", "debta"]].rename(columns={"debta": "x"}).assign(year=frame["year"] + 1)
    rows = frame.merge(earlier).rename(columns={"cfa": "z"})
    for block, policy in zip((slice(count), slice(count, None)), ("inva", "debta"), strict=True):
        coefficients, covariance = clustered(policy, rows, count)
        np.testing.assert_allclose(targets.values[block], coefficients, rtol=1e-6)
        np.testing.assert_allclose(targets.covariance[block, block], covariance, rtol=1e-6)


def test_weighted_coefficients_and_their_covariance_match_statsmodels(frame):
    panel = Panel.from_frame(frame, unit="firm", time="year", weight="w")
    targets = Recipe(policy_functions("y", ["x", "z"], 3)).targets(panel)
    coefficients, covariance = clustered("y", frame.dropna(), 10, frame.dropna()["w"])
    assert targets.names[:5] == ("y_on_constant", "y_on_x", "y_on_z", "y_on_x_2", "y_on_x_x_z")
    np.testing.assert_allclose(targets.values, coefficients, rtol=1e-8)
    np.testing.assert_allclose(targets.covariance, covariance, rtol=1e-7)


def test_states_are_demeaned_before_they_are_multiplied(frame, panel):
    demeaned = frame.copy()
    for name in "xyz":
        demeaned[name] += frame[name].mean() - frame.groupby("firm")[name].transform("mean")
    measured = Recipe(policy_functions("y", ["x", "z"]), within=True).measure(panel)
    np.testing.assert_allclose(list(measured.values()), clustered("y", demeaned.dropna(), 6)[0], rtol=1e-8)


@pytest.mark.parametrize("winsorise", [None, ByQuantile(0.05)])
def test_the_stacked_covariance_of_demeaned_policies_agrees_with_the_bootstrap(winsorise):
    # Large firm effects and a tight fit, so that most of the error lies in the means that are added back.
    generator = np.random.default_rng(0)
    x = generator.normal(size=(500, 1)) + generator.normal(size=(500, 5))
    columns = {"x": x, "y": x**2 + 0.1 * generator.normal(size=x.shape), "v": x + generator.normal(size=x.shape)}
    recipe, panel = Recipe(policy_functions(["y", "v"], "x"), winsorise, within=True), Panel.balanced(columns)
    exact, drawn = recipe.targets(panel), recipe.targets(panel, "bootstrap", rounds=500)
    scale = np.outer(drawn.std_errors, drawn.std_errors)
    np.testing.assert_allclose(exact.covariance / scale, drawn.covariance / scale, atol=0.25)


def test_a_config_adds_policy_functions_to_its_moments(panel):
    entry = {"policies": ["y"], "states": {"before": "lag(y)"}, "order": 1}
    recipe = Recipe.from_config({"moments": {"slope": {"autocorrelation": "y"}}, "policy_functions": entry})
    measured = recipe.measure(panel)
    assert list(measured) == ["slope", "y_on_constant", "y_on_before"]
    assert measured["y_on_before"] == pytest.approx(measured["slope"])


@pytest.mark.parametrize("state", ["0.521 + 0 * z", "z > 0"])
def test_a_state_with_too_few_values_leaves_the_coefficients_undefined(panel, state):
    assert np.isnan(list(Recipe(policy_functions("y", {"s": state})).measure(panel).values())).all()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"policies": "y", "states": ["x", "z"], "order": 30}, "496 terms"),
        ({"policies": "y", "states": "x", "order": 0}, "whole number"),
        ({"policies": "y", "states": ["Y", "x"]}, r"lag\(x\)"),
        ({"policies": [], "states": "x"}, "policies are given as"),
        ({"policies": "y"}, "'states'"),
        ({"policies": "y", "state": "x"}, "did you mean 'states'"),
    ],
)
def test_a_mistake_is_named(entry, message):
    with pytest.raises(MomentmapError, match=message):
        Recipe.from_config({"policy_functions": entry})
