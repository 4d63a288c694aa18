import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import log_expit

import momentmap as mm
from momentmap.cli.config.sources import recipe_from
from momentmap.moments import Mean, Panel, Recipe, Slope


def logit(theta, panel):
    return log_expit((2 * panel["y"] - 1) * (theta["level"] + theta["slope"] * panel["x"]))


def normal(theta, panel):
    return -((panel["y"] - theta["level"] - theta["slope"] * panel.lag(panel["x"])) ** 2) / 2


def probit_panel(theta, seed, units=1500, weight=None):
    x, noise = np.random.default_rng(seed).normal(size=(2, units, 3))
    return Panel.balanced({"x": x, "y": theta["a"] + theta["b"] * x + noise > 0}, weight=weight)


BOUNDS = {"level": (-9, 9), "slope": (-9, 9)}
LOGIT = mm.Likelihood(logit, BOUNDS)
TRUTH = {"a": 0.3, "b": 0.8}


def test_an_auxiliary_logit_has_the_estimates_and_clustered_errors_of_statsmodels():
    panel = probit_panel(TRUTH, 1)
    options = {"groups": panel.unit, "use_correction": False}
    expected = sm.Logit(panel["y"], sm.add_constant(panel["x"])).fit(disp=0, cov_type="cluster", cov_kwds=options)
    targets = recipe_from({"source": "tests.direct.test_auxiliary:LOGIT", "prefix": "logit_"}).targets(panel)
    assert targets.names == ("logit_level", "logit_slope")
    np.testing.assert_allclose(targets.values, expected.params, rtol=1e-6)
    np.testing.assert_allclose(targets.covariance, expected.cov_params() * 1500 / 1499, rtol=1e-5)


@pytest.mark.parametrize("method", ["influence", "bootstrap"])
def test_it_covaries_with_other_moments_under_weights_and_lags(method):
    panel = probit_panel(TRUTH, 2, 200, np.random.default_rng(0).integers(0, 3, (200, 3)))
    regression = mm.auxiliary(mm.Likelihood(normal, BOUNDS, rows="time > 0"))
    recipe = Recipe({"by_moments": Slope("y", on="lag(x)"), "mean": Mean("y"), **regression})
    covariance = recipe.targets(panel, method, rounds=8).covariance
    np.testing.assert_allclose(covariance[3], covariance[0], rtol=0.01)  # but for the factor (n - 1) / (n - k)


def test_a_probit_is_recovered_through_a_logit():
    recipe = Recipe(mm.auxiliary(LOGIT))
    model = mm.Model(probit_panel, {"a": (-0.5, 1), "b": (0.2, 1.5)}, recipe=recipe, observations=4500)
    result = mm.estimate(
        mm.simulate(model, 40, workers=1), recipe.targets(probit_panel(TRUTH, 5)), surrogate=mm.Local()
    )
    for name, value in TRUTH.items():
        assert abs(result.parameters[name] - value) < 3 * result.std_errors[name] < 0.15


def test_another_auxiliary_model_is_another_structural_model():
    def scaled(by):
        likelihood = mm.Likelihood(lambda theta, panel: logit(theta | {"slope": by * theta["slope"]}, panel), BOUNDS)
        return mm.Model(probit_panel, {"a": (0, 1), "b": (0, 1)}, recipe=Recipe(mm.auxiliary(likelihood)))

    assert scaled(1).fingerprint() == scaled(1).fingerprint() != scaled(2).fingerprint()


def test_an_auxiliary_estimate_on_a_bound_is_refused():
    narrow = Recipe(mm.auxiliary(mm.Likelihood(logit, BOUNDS | {"slope": (0, 0.5)})))
    with pytest.raises(mm.MomentmapError, match="In the auxiliary model: The estimate of slope is on a bound"):
        narrow.targets(probit_panel(TRUTH, 1))
