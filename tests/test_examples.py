import numpy as np
import pytest
from scipy.stats import norm

import momentmap as mm
from examples import asymmetric_timeliness, breuer_windisch, disclosure
from tests.support import warned


def test_the_disclosure_cost_agrees_with_both_closed_forms():
    data = disclosure.disclosures({"cost": 0.7, "sigma": 1.0}, seed=1, firms=5_000)
    targets = disclosure.recipe.targets(data)
    result = mm.estimate(mm.simulate(disclosure.model, 150, workers=1), targets)
    share, variance = targets.values
    threshold = norm.isf(share)
    mills = norm.pdf(threshold) / share
    sigma = np.sqrt(variance / (1 + threshold * mills - mills**2))
    by_moments = sigma * (threshold + norm.pdf(threshold) / (1 - share))
    assert result.parameters["cost"] == pytest.approx(by_moments, abs=result.std_errors["cost"])
    own_error = sigma / (1 - share) / np.sqrt(len(data))  # of the estimator that needs no model
    assert result.parameters["cost"] == pytest.approx(disclosure.closed_form_cost(data), abs=3 * own_error)


def test_without_shocks_the_breuer_windisch_firm_is_at_its_steady_state():
    psi, alpha, beta, delta = 0.8, breuer_windisch.ALPHA, breuer_windisch.BETA, breuer_windisch.DELTA
    panel = breuer_windisch.firms({"persistence": 0.5, "volatility": 1e-3, "adjustment_cost": psi}, 0)
    marginal_product = (1 + 2 * psi * delta) * (1 / beta - 1 + delta) - psi * delta**2
    assert panel["capital"].mean() == pytest.approx((alpha / marginal_product) ** (1 / (1 - alpha)), rel=0.04)


def test_the_breuer_windisch_model_is_recovered_from_its_regression_moments():
    truth = {"persistence": 0.7, "volatility": 0.25, "adjustment_cost": 0.8}
    targets = breuer_windisch.recipe.targets(breuer_windisch.firms(truth, seed=1))
    training = mm.simulate(breuer_windisch.model, 50, workers=1)
    for row in mm.estimate(training, targets, surrogate=mm.Local(2)).to_frame().itertuples():
        assert row.lower_95 < truth[row.parameter] < row.upper_95


def test_the_primers_three_estimators_agree_and_the_likelihood_warns_at_its_edge():
    assert disclosure.threshold_at(disclosure.TRUTH) == pytest.approx(0.48106, abs=5e-6)
    assert norm.cdf(disclosure.threshold_at({"cost": 0.25, "sigma": 1})) == pytest.approx(0.0002, abs=5e-5)
    data = disclosure.disclosures(disclosure.TRUTH, seed=1, firms=5_000)
    for cost in (disclosure.moments_cost, disclosure.likelihood_cost, disclosure.closed_form_cost):
        assert cost(data) == pytest.approx(1, abs=0.05)
    result = mm.estimate(disclosure.likelihood, data)
    assert result.parameters["cost"] == pytest.approx(disclosure.likelihood_cost(data), abs=1e-3)
    assert warned(result, "edge of the support")


def test_unbiased_earnings_have_the_primers_asymmetry():
    found = asymmetric_timeliness.recipe.targets(asymmetric_timeliness.firms(asymmetric_timeliness.TRUTH, 0, 20_000))
    assert (np.abs(found.values - [0.131, 0.401, 0.0106]) < 3 * np.sqrt(np.diag(found.covariance)) + 5e-5).all()
