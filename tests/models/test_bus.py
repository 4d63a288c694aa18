import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.models.bus import TABLE_IX, bus_model
from momentmap.moments import Panel
from tests.support import REAL_DATA, needs_real_data


@pytest.fixture(scope="module")
def group_4():
    return Panel.from_frame(pd.read_csv(REAL_DATA / "rust_buses.csv").query("group == 4"), unit="bus", time="month")


def costs(named):
    return [named[name] for name in TABLE_IX]


@needs_real_data
@pytest.mark.parametrize("method", ["nfxp", "npl"])
@pytest.mark.parametrize(
    ("discount", "estimates", "errors", "log_likelihood"),
    [(0.9999, [10.0750, 2.2930], [1.582, 0.639], -3304.155), (0, [7.6358, 71.5133], [0.7197, 13.778], -3306.028)],
)
def test_rusts_table_ix(group_4, method, discount, estimates, errors, log_likelihood):
    result = mm.estimate(bus_model(discount=discount, method=method), group_4)
    assert costs(result.parameters) == pytest.approx(estimates, abs=1e-4)
    assert costs(result.std_errors) == pytest.approx(errors, abs=1e-3)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=2e-3)
    assert not result.warnings


@needs_real_data
def test_the_other_errors_and_the_two_step_estimate(group_4):
    for errors, expected in (("hessian", [1.3513, 0.5538]), ("sandwich", [1.1635, 0.4947])):
        assert costs(mm.estimate(bus_model(), group_4, errors=errors).std_errors) == pytest.approx(expected, abs=5e-5)
    two_step = mm.estimate(bus_model(method="hotz_miller"), group_4, rounds=0)
    assert costs(two_step.parameters) == pytest.approx([9.8483, 2.1294], abs=5e-5)


@pytest.mark.parametrize("states", [30, 200])
def test_a_simulated_fleet_gives_back_its_costs_and_its_steps(states):
    result = mm.estimate(model := bus_model(states=states, buses=200, months=200))
    gaps = np.subtract(costs(result.parameters), costs(TABLE_IX))
    assert np.all(np.abs(gaps) < 3 * np.array(costs(result.std_errors)))
    assert np.nanmean(model.drawn()["bins_driven"]) == pytest.approx(0.5953 + 2 * 0.0128, abs=0.01)


def test_an_engine_lasts_its_mileage_at_the_mean_speed():
    solved = bus_model(states=400).moments({})
    miles_a_year = 12 * 5000 * (0.5953 + 2 * 0.0128)
    assert miles_a_year / solved["replacements_a_year"] == pytest.approx(solved["mileage_at_replacement"] - 2500)


@pytest.mark.parametrize(
    ("mileage", "replace", "message"),
    [
        ([1, 4000, 460_000], [0, 1, 0], "Set model.states to 92"),
        ([1, 9000, 100], [0, 0, 1], r"falls without a new engine in 1 row \(unit 0 in 2\)"),
        ([1, 4000, 9000], [0, 0, 0], "Every choice in the panel is 'keep'"),
        ([1, 4000, 9000], [0, 2, 0], "'replace' is none of 0, 1"),
    ],
)
def test_impossible_records_are_refused(mileage, replace, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(bus_model(), Panel.balanced({"mileage": [mileage], "replace": [replace]}))
