import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import brentq
from scipy.special import ndtri

import momentmap as mm
from momentmap.direct.columns import require_columns
from momentmap.models.earnings import earnings_detection, earnings_dynamic, earnings_static, static
from momentmap.models.earnings.spline import smoothing_spline
from momentmap.moments import Panel
from tests.models.support import assert_printed, assert_recovered, assert_sample_has_the_moments, points_in
from tests.support import REAL_DATA, needs_real_data, warned

STATIC, DYNAMIC, DETECTION = earnings_static(), earnings_dynamic(), earnings_detection()


def test_each_model_has_its_reference_moments():
    assert_printed(STATIC.moments({}), "mean_report sd_report mean_bias", "-.001845 .03019 .003155")
    assert_printed(
        DYNAMIC.moments({}),
        "mean_report mean_price var_report autocov_report_1 autocov_report_2 var_price autocov_price cov_price_report "
        "bias uncertainty",
        "1.3571 5.000 3.2678 2.2222 1.7778 64.70 48.56 13.889 .3571 .3499",
    )
    assert_printed(
        DETECTION.moments(DETECTION.truth),
        "freq_restated repeat_restated mean_restatement sd_restatement freq_manipulation share_undetected",
        ".3754 .8257 .7973 3.723 .7874 .5232",
    )
    doubled = DETECTION.moments({**DETECTION.truth, "detection": 0.2})
    assert doubled["freq_manipulation"] == pytest.approx(0.4282, abs=5e-5)


@pytest.mark.parametrize("theta", points_in(STATIC, 3))
def test_the_moments_are_those_of_reports_chosen_by_brute_force(theta):
    earnings = theta["mean_earnings"] + theta["sd_earnings"] * ndtri((np.arange(2_000) + 0.5) / 2_000)[:, None]
    biases = np.linspace(-0.005, 0.035, 801)
    best = biases[np.argmax(0.04 * np.arctan((earnings + biases) / 0.02) - biases**2 / theta["ease"], axis=1)]
    reports = earnings[:, 0] + best
    expected = {"mean_report": reports.mean(), "sd_report": reports.std(), "mean_bias": best.mean()}
    assert STATIC.moments(theta) == pytest.approx(expected, abs=4e-5)


def test_a_response_so_convex_that_reports_jump_is_a_failure():
    with pytest.raises(mm.ModelFailure, match="do not reveal earnings"):
        earnings_static(response_width=0.005).moments({})


def test_the_spline_is_scipys_with_the_same_trace():
    random = np.random.default_rng(0)
    x, weights = np.sort(random.uniform(0, 1, 120)), random.uniform(0.5, 2, 120)
    y = np.sin(5 * x) + random.normal(0, 0.3, 120)
    curvature = np.diff(np.diff(np.eye(120), axis=0) / np.diff(x)[:, None], axis=0)
    gaps = np.diff(x)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    roughness = np.linalg.eigvalsh(curvature.T @ np.linalg.solve(band, curvature) / np.sqrt(np.outer(weights, weights)))
    penalty = brentq(lambda value: np.sum(1 / (1 + value * roughness)) - 6, 1e-6, 1)
    expected = make_smoothing_spline(x, y, weights, penalty)
    assert smoothing_spline(x, y, weights, 6)(x) == pytest.approx(expected(x), abs=1e-3)


def test_with_the_response_known_the_likelihood_recovers_the_truth():
    assert_recovered(earnings_static(degrees_of_freedom=None), {"ease": 0.00027})


def test_with_a_spline_the_errors_come_from_fitting_it_again_and_the_result_warns(monkeypatch):
    splines = []

    def counted(*arguments):
        splines.append(smoothing_spline(*arguments))
        return splines[-1]

    monkeypatch.setattr(static, "smoothing_spline", counted)
    result = mm.estimate(STATIC, earnings_static(firms=300).drawn(), rounds=10, workers=1)
    assert len({float(spline(0, 1)) for spline in splines}) == 1 + 10
    assert warned(result, "depends on the smoothing")


def test_a_linear_response_is_refused():
    surprise = STATIC.drawn()["surprise"][:2_000, None]
    with pytest.raises(mm.MomentmapError, match="linear in surprise"):
        STATIC.fit(Panel.balanced({"surprise": surprise, "return": 2 * surprise}))


@needs_real_data
@pytest.mark.parametrize(
    ("sample", "degrees", "published", "others"),
    [
        ("presox", 4.953, 0.006758, (-0.01108, 0.03138, 0.00634)),
        ("postsox", 6.285, 0.005387, (-0.003, 0.03293, 0.00605)),
    ],
)
def test_the_authors_samples_give_their_published_ease(sample, degrees, published, others):
    frame = pd.read_csv(REAL_DATA / f"bcll_{sample}.csv.gz").rename(columns={"e": "surprise", "car": "return"})
    model = earnings_static(degrees_of_freedom=degrees)
    fit = model.fit(Panel.from_frame(frame, unit="gvkey", time="fyear"))
    ease, *rest = (fit.parameters | model.outcomes(fit.parameters, fit.problem.data)).values()
    assert ease == pytest.approx(published, rel=0.02)
    assert rest == pytest.approx(others, abs=1e-4)


@pytest.mark.parametrize("theta", points_in(DYNAMIC, 3))
def test_the_filter_is_the_regression_of_the_fundamental_on_all_past_reports(theta):
    rho, lags = theta["persistence"], np.arange(150)
    fundamental = theta["fundamental_sd"] ** 2 / (1 - rho**2) * rho ** np.abs(lags - lags[:, None])
    slopes = np.linalg.solve(fundamental + theta["reporting_noise"] ** 2 * np.eye(150), fundamental[0])
    moments, multiple = DYNAMIC.moments(theta), theta["price_multiple"]
    assert moments["uncertainty"] == pytest.approx(fundamental[0, 0] - slopes @ fundamental[0])
    assert moments["bias"] == pytest.approx(multiple * slopes[0] / theta["manipulation_cost"])
    assert moments["autocov_price"] == pytest.approx(multiple**2 * slopes @ fundamental[0] * rho)


@pytest.mark.parametrize(("noise", "slope"), [(1e-9, 0.2287), (2, 0.204)])
def test_the_lagged_price_has_the_corrected_slope_unless_prices_are_noisy(noise, slope):
    panel = earnings_dynamic(bounds={"price_noise": (0, 4)}, firms=10_000).drawn({"price_noise": noise})
    rows = panel.time > 0
    regressors = np.column_stack([panel.lag(panel["price"]), panel["report"], np.ones(len(panel))])
    found = np.linalg.lstsq(regressors[rows], panel["price"][rows])[0][0]
    assert found == pytest.approx(slope, abs=5e-5 + 0.002 * noise)


def test_gmm_recovers_the_dynamic_model_with_the_reference_errors():
    errors = (0.005, 0.008, 0.006, 0.018, 0.15, 0.013, 0.026)
    assert_recovered(DYNAMIC, dict(zip(DYNAMIC.parameters, errors, strict=True)))


def test_demeaned_or_short_panels_are_refused():
    panel = earnings_dynamic(firms=50).drawn()
    demeaned = {name: (panel[name] - panel[name].mean()).reshape(50, 10) for name in panel.columns}
    with pytest.raises(mm.MomentmapError, match="demeaned"):
        DYNAMIC.fit(Panel.balanced(demeaned))
    with pytest.raises(mm.MomentmapError, match="two years apart"):
        DYNAMIC.fit(panel.where(panel.time < 2))


def test_value_iteration_on_a_grid_and_its_careers_give_the_same_moments():
    amounts, shocks = np.arange(-28, 33) * 0.4, ndtri((np.arange(300) + 0.5) / 300)
    last, now = amounts[:, None, None], amounts
    exposed = (last != 0) | (now != 0)
    flow = (1 + shocks[:, None]) * (now - last) - 0.1 * exposed * (3 + 3 * now**2 / 2)
    value = np.zeros(len(amounts))
    for _ in range(12):  # policy iteration
        choice = np.argmax(flow + 0.9 * (0.1 * value[28] + 0.9 * value), axis=2)
        move = 0.9 * np.array([np.bincount(row, minlength=len(amounts)) for row in choice]) / len(shocks)
        move[:, 28] += 0.1
        reward = np.take_along_axis(flow, choice[:, :, None], 2).mean(axis=(1, 2))
        value = np.linalg.solve(np.eye(len(amounts)) - 0.9 * move, reward)
    assert value[28] == pytest.approx(14.489, rel=0.006)

    random, state, spell, restated = np.random.default_rng(0), 28, [], np.zeros(200_000)
    for year, (shock, luck) in enumerate(zip(random.integers(300, size=200_000), random.random(200_000), strict=True)):
        state = choice[state, shock]
        spell += [(year, amounts[state])]
        if luck < 0.1:
            for when, amount in spell:
                restated[when] = amount
        if luck < 0.1 or state == 28:
            state, spell = 28, []
    measured, exact = (
        DETECTION.recipe.measure(Panel.balanced({"restatement": [restated]})),
        DETECTION.moments(DETECTION.truth),
    )
    assert measured == pytest.approx({name: exact[name] for name in measured}, rel=0.03)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize(
    "theta", [dict(DETECTION.truth), {"detection": 0.3, "fixed_penalty": 1, "variable_penalty": 2}]
)
def test_a_simulated_panel_has_the_exact_moments_with_or_without_later_detections(theta, censored):
    assert_sample_has_the_moments(earnings_detection(censored=censored, mean_incentive=0.5, years=6), theta)


def test_a_panel_that_misses_later_detections_gets_a_warning():
    censored, truth = earnings_detection(censored=True), dict(DETECTION.truth)
    assert "misses later detections" in next(DETECTION.warnings(truth, censored.sample(truth, 0)))
    assert not list(DETECTION.warnings(truth, DETECTION.sample(truth, 0)))
    assert not list(censored.warnings(truth, censored.sample(truth, 0)))
    assert "spans 4 years" in next(censored.warnings(truth, earnings_detection(years=4).sample(truth, 0)))


def test_an_indicator_of_restatements_is_refused():
    with pytest.raises(mm.MomentmapError, match="must hold the amounts"):
        require_columns(Panel.balanced({"restatement": [[0, 1, 1, 0]]}), DETECTION.columns)


def test_penalties_that_leave_no_restatements_are_a_failure():
    with pytest.raises(mm.ModelFailure, match="nothing is restated"):
        DETECTION.moments({"detection": 0.5, "fixed_penalty": 10, "variable_penalty": 10})
