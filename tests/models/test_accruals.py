import numpy as np
import pytest

from momentmap.models.accruals import accruals
from tests.models.support import assert_sample_has_the_moments, points_in

MODEL = accruals()


@pytest.mark.parametrize(
    ("theta", "expected"),
    [({}, (0.063625, 0.069112, 0.0247)), ({"persistence": 0.8, "cash_flow_noise": 0.4}, (0.06287, 0.06883, 0.0268))],
)
def test_uncertainty_and_the_gain_from_accruals_have_their_reference_values(theta, expected):
    solved = MODEL.moments({**MODEL.truth, **theta})
    assert [solved[name] for name in MODEL.outcomes[:2]] == pytest.approx(expected[:2], abs=5e-6)
    assert solved["output_gain"] == pytest.approx(expected[2], abs=5e-5)


@pytest.mark.parametrize("theta", points_in(MODEL, 5))
def test_uncertainty_solves_the_primers_equation(theta):
    rho, shock, signal, earnings, cash_flow = np.array(list(theta.values())) ** 2
    found = MODEL.moments(theta)["uncertainty"]
    past = rho * (signal / (shock + signal)) ** 2 / (1 / earnings + 1 / cash_flow + rho / (shock + signal) + 1 / found)
    assert found == pytest.approx(past + 1 / (1 / shock + 1 / signal))


@pytest.mark.parametrize("theta", points_in(MODEL, 2))
def test_a_simulated_panel_has_the_exact_moments(theta):
    assert_sample_has_the_moments(MODEL, theta)


def test_what_inputs_miss_of_productivity_is_news_to_the_firm():
    panel = MODEL.sample(dict(MODEL.truth), 0)
    surprise, rows = panel["earnings"] - panel["inputs"] / 6, panel.time > 0
    assert surprise.var() == pytest.approx(0.063625 + 0.2**2, rel=0.02)
    for known in (panel["inputs"], panel.lag(panel["earnings"]), panel.lag(panel["cash_flow"])):
        assert abs(np.corrcoef(surprise[rows], known[rows])[0, 1]) < 0.015
