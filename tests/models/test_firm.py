import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.data import read_compustat, synthetic_compustat
from momentmap.models.firm import PUBLISHED, firm_model, firm_policies, firm_sample
from momentmap.models.firm.model import PRECISIONS, Variant
from momentmap.models.shared.investment.history import BURN_IN, firm_histories
from momentmap.models.shared.shocks import lattice_shocks
from momentmap.moments import corporate_recipe

# By its path, since pyarrow 17 installs a package of its own that is called `benchmarks`.
brute_force = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "brute_force.py")))
MODEL = firm_model()
REFERENCE = pd.read_csv(Path(__file__).with_name("firm_moments.csv"), comment="#").to_dict("records")
ESTIMATE = {name: PUBLISHED.estimates[name] for name in MODEL.parameters}
MILD = ESTIMATE | {
    "persistence": 0.6,
    "volatility": 0.6,
    "returns_to_scale": 0.7,
    "issuance_cost": 0.01,
    "collateral": 0.2,
}


@pytest.mark.parametrize("row", REFERENCE)
def test_core_moments_match_the_finely_converged_reference(row):
    moments = MODEL.moments({name: row[name] for name in MODEL.parameters})
    for name, error in zip(PUBLISHED.targets.targeted, PUBLISHED.targets.std_errors, strict=False):
        assert moments[name] == pytest.approx(row[name], abs=error, rel=0.02), name


@pytest.mark.parametrize(("rho", "sigma", "alpha"), [(0.55, 0.4, 0.6), (0.9, 0.3, 0.8)])
def test_without_frictions_the_moments_have_closed_forms(rho, sigma, alpha):
    delta, pledge, beta, tax = 0.08, 0.3, 1 / 1.03, 1 / 3
    theta = dict(zip(MODEL.parameters, (rho, sigma, 0.0, pledge, 0.0, alpha, delta), strict=True))
    # log k' = rho z + constant, at the user cost of capital that is partly financed by debt.
    user_cost = (1 - (1 - beta * 1.02) * pledge) / beta - (tax * delta + 1 - delta)
    change = 2 * sigma**2 / (1 + rho)  # the variance of z' - z, whose autocorrelation is -(1 - rho) / 2
    now, before = 1 - alpha, alpha * rho
    expected = {
        "mean_profit": user_cost / (alpha * (1 - tax)),
        "mean_leverage": pledge,
        "mean_investment": np.exp(rho**2 * change / 2) - 1 + delta,
        "sd_sales_growth": np.sqrt(change * (now**2 + before**2 - now * before * (1 - rho))),
    }
    moments = MODEL.moments(theta)
    assert {name: moments[name] for name in expected} == pytest.approx(expected, rel=0.005)
    assert moments["value_loss"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("pledge", [0.0, 1.0])
def test_the_solver_agrees_with_brute_force(pledge):
    chain = brute_force.discretise(
        MILD, (13, 100, 24 if pledge else 12), most_cash=0.0 if pledge else 0.1, pledge=pledge
    )
    value, choice = brute_force.solve(chain, MILD, pledge)
    free_value, _ = brute_force.solve(chain, MILD | {"issuance_cost": 0.0}, pledge)
    expected = brute_force.moments(chain, MILD, value, choice, free_value)
    moments = firm_model(cash_flow_pledge=pledge).moments(MILD)
    # The tolerances are those of the brute force's coarse grid.
    for name in ("mean_investment", "mean_profit", "sd_sales_growth", "sd_sales_growth_5y"):
        assert moments[name] == pytest.approx(expected[name], rel=0.03), name
    for name in ("mean_leverage", "autocorr_investment", "slope_investment_q", "mean_dividend", "mean_issuance"):
        assert moments[name] == pytest.approx(expected[name], rel=0.12, abs=2e-3), name
    assert moments["value_loss"] == pytest.approx(expected["value_loss"], abs=1e-3)


def test_the_tables_reading_gives_the_papers_moments_at_its_parameters():
    moments = firm_model(reading="tables").moments(ESTIMATE)
    assert moments["mean_investment"] == pytest.approx(0.0761, abs=0.002)
    assert moments["sd_sales_growth_5y"] == pytest.approx(0.585, abs=0.012)
    assert moments["value_loss"] == pytest.approx(0.0253, abs=0.002)


def test_the_tables_reading_is_the_text_with_twice_the_adjustment_cost():
    doubled = MILD | {"adjustment_cost": 2 * MILD["adjustment_cost"]}
    assert firm_model(reading="Tables").moments(MILD) == MODEL.moments(doubled)
    assert firm_policies(MILD, reading="tables").equals(firm_policies(doubled))
    assert np.array_equal(firm_sample(MILD, firms=20, reading="tables")["q"], firm_sample(doubled, firms=20)["q"])
    with pytest.raises(mm.MomentmapError, match=r"Unknown reading.*tables"):
        firm_model(reading="table")


def test_leverage_is_accurate_where_firms_hoard_cash():
    theta = dict(zip(MODEL.parameters, (0.93, 1.29, 0.28, 0.27, 0.22, 0.67, 0.06), strict=True))
    fine = PRECISIONS["default"]._replace(gaps=80, debts=56, prices=28)
    shocks = lattice_shocks(fine.lattice, 16, BURN_IN, 0)
    expected = firm_histories(Variant().economy(theta), fine, shocks)["leverage"].mean()
    assert expected < theta["collateral"] / 2
    assert MODEL.moments(theta)["mean_leverage"] == pytest.approx(expected, abs=0.0015)


def test_an_iteration_that_sharpening_keeps_in_a_cycle_converges_without_it():
    theta = dict(zip(MODEL.parameters, (0.695, 0.745, 0.162, 0.327, 0.298, 0.809, 0.005), strict=True))
    assert MODEL.moments(theta)["mean_leverage"] == pytest.approx(theta["collateral"], abs=0.003)


def test_a_firms_history_does_not_depend_on_the_others_in_its_group():
    shocks = np.random.default_rng(0).standard_normal((19, BURN_IN + 30))
    shocks.flags.writeable = False
    together, apart = (
        firm_histories(Variant().economy(MILD), PRECISIONS["default"], rows) for rows in (shocks, shocks[5:])
    )
    for name, history in apart.items():
        np.testing.assert_allclose(history, together[name][5:], rtol=1e-9, atol=1e-12, err_msg=name)


def test_moments_are_smooth_in_the_parameters():
    steps = [MODEL.moments(ESTIMATE | {"issuance_cost": cost}) for cost in np.linspace(0.037, 0.040, 7)]
    values = pd.DataFrame(steps)[list(PUBLISHED.targets.targeted)].to_numpy()
    assert np.all(np.abs(np.diff(values, 2, axis=0)) < 0.05 * PUBLISHED.targets.std_errors[:7])


def test_a_firm_that_leaves_the_grid_is_a_recorded_failure():
    shocks = 20 * np.random.default_rng(0).standard_normal((4, 400))
    shocks.flags.writeable = False
    with pytest.raises(mm.ModelFailure, match="edge of the grid"):
        firm_histories(Variant().economy(ESTIMATE), PRECISIONS["default"], shocks)


def test_a_policy_that_does_not_converge_is_a_recorded_failure():
    impossible = PRECISIONS["default"]._replace(gaps=12, debts=8, prices=4, tolerance=0.0)
    with pytest.raises(mm.ModelFailure, match="did not converge"):
        firm_histories(Variant().economy(ESTIMATE), impossible, np.zeros((1, 301)))


def test_investment_falls_with_capital():
    curves = firm_policies(ESTIMATE).query("policy == 'investment / capital'")
    assert curves.groupby("curve")["value"].is_monotonic_decreasing.all()


def test_a_synthetic_export_has_the_models_moments(tmp_path):
    synthetic_compustat(firm_sample(ESTIMATE, firms=1_500, years=12), mean_years=None).to_csv(tmp_path / "export.csv")
    targets = corporate_recipe().targets(read_compustat(tmp_path / "export.csv", max_growth=None).panel)
    moments = MODEL.moments(ESTIMATE)
    assert np.all(np.abs([moments[name] for name in targets.names] - targets.values) < 4 * targets.std_errors)


def test_a_sample_has_the_leverage_of_the_model_with_the_same_pledge():
    sampled = corporate_recipe().measure(firm_sample(MILD, 1, firms=500, cash_flow_pledge=1.0))["mean_leverage"]
    assert sampled == pytest.approx(firm_model(cash_flow_pledge=1.0).moments(MILD)["mean_leverage"], rel=0.02)
    assert sampled > 1.5 * MILD["collateral"]
