from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import norm

import momentmap as mm
from momentmap.models.disclosure import (
    costs,
    credibility,
    disclosure_bounds,
    disclosure_costs,
    disclosure_forward,
    disclosure_static,
    forward,
)
from momentmap.moments import Panel
from tests.models.support import assert_printed, assert_recovered, assert_sample_has_the_moments, points_in

STATIC, COSTS, FORWARD, CREDIBILITY = disclosure_static(), disclosure_costs(), disclosure_forward(), credibility()
DYNAMIC = (
    "frequency repeat_1 repeat_2 repeat_3 mean_earnings_disclosed sd_forecast sd_earnings sd_forecast_error withholding"
)
BELIEFS = np.array([0.2, 0.5, 0.8])
NAN = np.nan


def phi(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def test_each_model_has_its_reference_moments():
    assert_printed(STATIC.moments({}), "frequency mean_forecast sd_forecast withholding", ".3930 .7021 .6312 .4386")
    assert_printed(COSTS.moments({}), DYNAMIC, ".3781 .6236 .5215 .4638 .0833 .2895 .7400 .6672 .2438")
    assert_printed(FORWARD.moments(FORWARD.truth), DYNAMIC, ".2948 .5511 .4354 .3769 .2044 .2152 .7400 .6672 .4104")
    assert_printed(CREDIBILITY.moments({}), "mean_first_report overstatement", ".1351 .31")


@pytest.mark.parametrize("theta", points_in(STATIC, 3))
def test_the_lowest_forecast_less_the_cost_is_what_silent_firms_are_worth(theta):
    forecast = disclosure_static(rows=200_000).drawn(theta)["forecast"]
    silent_worth = -np.nansum(forecast) / np.isnan(forecast).sum()  # all news averages zero
    assert np.nanmin(forecast) - theta["cost"] == pytest.approx(silent_worth, abs=0.02)


def test_the_bounds_hold_for_news_that_is_not_normal():
    random, cost, informed = np.random.default_rng(0), -0.1, 0.6
    news, knows = random.uniform(-1, 1, 100_000), random.random(100_000) < informed
    threshold = brentq(lambda t: t - cost - news[~knows | (news < t)].mean(), -1, 1)
    found = disclosure_bounds(Panel.balanced({"forecast": np.where(knows & (news >= threshold), news, NAN)[:, None]}))
    assert found["cost"] == pytest.approx(cost, abs=0.01)
    assert found["informed_at_least"] < informed < found["informed_at_most"] < 1


def test_the_estimators_recover_the_truth_with_the_reference_errors():
    assert_recovered(STATIC, dict(zip(STATIC.parameters, (0.026, 0.014, 0.017), strict=True)))
    assert_recovered(COSTS, dict(zip(COSTS.parameters, (0.008, 0.005, 0.003, 0.003, 0.12, 0.046), strict=True)))
    assert_recovered(CREDIBILITY, {"honesty": 0.005, "volatility": 0.007})


def test_the_price_of_silence_has_its_reference_values():
    prices = (costs.equilibrium(COSTS.truth).cutoff(BELIEFS) + 0.67) / 2.54
    assert prices == pytest.approx([-0.12718, -0.05235, -0.01612], abs=5e-6)


def test_a_manager_who_ignores_prices_forecasts_by_her_benefit_alone():
    assert COSTS.moments({"price_weight": 0})["frequency"] == pytest.approx(ndtr(0.67) / 2, abs=1e-10)


@pytest.mark.parametrize("theta", points_in(COSTS, 3))
def test_the_likelihood_of_a_career_is_that_of_the_integrals(theta):
    lose, gain, news_sd, surprise_sd, weight, benefit = theta.values()
    error_sd, career = (
        np.sqrt(surprise_sd**2 - news_sd**2),
        [(NAN, 0.9), (NAN, -0.4), (0.3, 0.1), (NAN, 1.2), (-0.1, 0.2)],
    )

    def over_silence(function, price):
        return quad(lambda x: function(x) * phi(x / news_sd) / news_sd * ndtr(weight * (price - x) - benefit), -5, 5)[0]

    belief, expected = lose / (lose + gain), []
    for forecast, earnings in career:
        price = brentq(lambda y, p=belief: p * y + (1 - p) * over_silence(lambda x: y - x, y), -2, 2)
        if np.isnan(forecast):
            uninformed = belief * phi(earnings / surprise_sd) / surprise_sd
            informed = (1 - belief) * over_silence(lambda x, e=earnings: phi((e - x) / error_sd) / error_sd, price)
        else:
            density = phi(forecast / news_sd) / news_sd * phi((earnings - forecast) / error_sd) / error_sd
            uninformed, informed = 0, (1 - belief) * density * ndtr(weight * (forecast - price) + benefit)
        expected.append(np.log(uninformed + informed))
        belief = (uninformed * (1 - gain) + informed * lose) / (uninformed + informed)
    panel = Panel.balanced(dict(zip(("forecast", "earnings"), np.transpose(career)[:, None], strict=True)))
    assert COSTS.function(theta, panel) == pytest.approx(expected, abs=1e-6)


def test_a_gap_starts_the_belief_afresh_with_a_warning():
    panel = disclosure_costs(firms=20).drawn()
    gapped, late = panel.where(panel.time != 4), panel.where(panel.time > 4)
    assert COSTS.function(COSTS.truth, gapped)[gapped.time > 4] == pytest.approx(COSTS.function(COSTS.truth, late))
    assert "20 firms skip a year" in next(COSTS.warnings(COSTS.truth, gapped))
    with pytest.raises(mm.MomentmapError, match="skip a year: 0, 1, 2"):
        CREDIBILITY.fit(gapped)


@pytest.mark.parametrize(("value", "message"), [(NAN, "blank in every row"), (0.1, "never blank")])
def test_a_panel_needs_both_forecasts_and_silence(value, message):
    with pytest.raises(mm.MomentmapError, match=message):
        STATIC.fit(Panel.balanced({"forecast": np.full((9, 1), value)}))


def test_earnings_with_another_mean_or_forecasts_below_the_threshold_get_a_warning():
    def warnings(model, **shifts):
        panel = model.sample(dict(model.truth), 0)
        shifted = replace(panel, columns={name: panel[name] + shifts.get(name, 0) for name in panel.columns})
        return " ".join(model.warnings(model.truth, shifted))

    for model in (COSTS, FORWARD, CREDIBILITY):
        assert not warnings(model)
        assert "earnings average" in warnings(model, earnings=0.2)
    assert not warnings(STATIC)
    assert "below the estimated threshold" in warnings(STATIC, forecast=-0.2)


def test_forward_looking_thresholds_have_their_reference_values_and_prices_average_zero():
    strategy = forward.equilibrium(FORWARD.truth, 0.7)
    assert strategy.cutoff(BELIEFS) == pytest.approx([-0.1577, -0.0260, 0.0449], abs=5e-5)
    beliefs, (uninformed, informed) = strategy.information.beliefs, forward.values(strategy, 0.7)
    assert beliefs * uninformed + (1 - beliefs) * informed == pytest.approx(0, abs=1e-9)


def test_a_myopic_manager_has_the_static_threshold():
    static = [brentq(lambda k, p=p: k + (1 - p) * phi(k) / (p + (1 - p) * ndtr(k)), -5, 5) for p in BELIEFS]
    assert forward.equilibrium(FORWARD.truth, 0).cutoff(BELIEFS) == pytest.approx(0.32 * np.array(static), abs=1e-8)
    assert disclosure_forward(discount=0).moments(FORWARD.truth)["withholding"] == pytest.approx(0.3376, abs=5e-5)


def test_in_simulated_careers_a_manager_at_the_threshold_is_indifferent():
    grid, random, size = np.linspace(0.2, 0.8, 30), np.random.default_rng(0), 20_000
    threshold = CubicSpline(grid, forward.equilibrium(FORWARD.truth, 0.7).cutoff(grid))
    share, error_sd = (0.32 / 0.74) ** 2, np.sqrt(0.74**2 - 0.32**2)
    belief, informed, total = np.full((2, size), 0.5), np.ones(size, dtype=bool), np.zeros((2, size))
    for year in range(20):  # the first row forecasts in the first year, and the second does not
        t = threshold(belief)
        news = random.normal(0, 0.32, size) if year else t[0]
        made = informed & (news > t) if year else np.array([[True], [False]])
        silence = -(1 - belief) * 0.32 * phi(t / 0.32) / (belief + (1 - belief) * ndtr(t / 0.32))
        total += 0.7**year * np.where(made, news, silence)
        withheld = (1 - belief) * ndtr((t - share * random.normal(news, error_sd)) / (0.32 * np.sqrt(1 - share)))
        belief = np.where(made, 0.2, (0.8 * belief + 0.2 * withheld) / (belief + withheld))
        informed ^= random.random(size) < 0.2
    gain = total[0] - total[1]
    assert abs(gain.mean()) < 4 * gain.std() / np.sqrt(size) < 0.003


@pytest.mark.parametrize("theta", [dict(FORWARD.truth), *points_in(FORWARD, 2)])
def test_a_simulated_panel_has_the_stationary_moments(theta):
    assert_sample_has_the_moments(FORWARD, theta)


def test_information_that_does_not_persist_is_a_failure():
    model = disclosure_costs(bounds={"lose_information": (0.1, 0.9)})
    with pytest.raises(mm.ModelFailure, match="does not persist"):
        model.moments({"lose_information": 0.85})


def test_three_reports_have_their_reference_likelihood():
    panel = Panel.balanced({"earnings": [np.diff([0, 1.5, 2.8, 2.0])]})
    assert CREDIBILITY.function(CREDIBILITY.truth, panel).sum() == pytest.approx(-4.6391, abs=5e-5)


def test_the_density_of_a_second_report_integrates_to_one():
    second = np.linspace(-9, 9, 20_001)
    panel = Panel.balanced({"earnings": np.column_stack([np.full_like(second, 1.4), second])})
    density = np.exp(CREDIBILITY.function({"honesty": 0.6, "volatility": 1.2}, panel)[1::2])
    assert np.trapezoid(density, second) == pytest.approx(1, abs=1e-6)


def test_in_simulated_careers_credibility_is_a_martingale_and_prices_average_zero():
    theta = {"honesty": 0.7, "volatility": 1.3}
    reports = credibility(firms=20_000).drawn(theta)["earnings"].reshape(-1, 5).cumsum(axis=1)
    limit = brentq(lambda k: 0.7 * quad(lambda x: (x - k) * norm.pdf(x, 0, 1.3), k, 12)[0] - 0.3 * k, 0, 5)
    assert np.minimum(reports[:, 0], limit).mean() == pytest.approx(0, abs=0.02)
    assert np.mean(limit / np.maximum(reports[:, 0], limit)) == pytest.approx(0.7, abs=0.008)
    assert reports.mean(axis=0)[[0, 4]] == pytest.approx(list(CREDIBILITY.moments(theta).values()), rel=0.05)
