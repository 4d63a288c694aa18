import numpy as np
import pytest
from scipy.stats import chi2

import momentmap as mm
from momentmap.models.shared.investment import economy as firm
from momentmap.models.tradeoff import (
    PUBLISHED,
    decreasing_returns_sample,
    tradeoff_model,
    tradeoff_policies,
    tradeoff_recipe,
    tradeoff_sample,
)
from momentmap.models.tradeoff.economy import DISCOUNT, INTEREST, Economy
from momentmap.models.tradeoff.grid import build_grid, spline
from momentmap.models.tradeoff.slack import solve_at_slack
from momentmap.models.tradeoff.solver import solve
from momentmap.smm.lab.region import holding

ON_MOMENTS = dict(PUBLISHED.estimates)
ON_POLICIES = dict(zip(ON_MOMENTS, [-2.0455, 0.82, 0.4497, 0.0665, 21.5488, 0.6181, 0.235], strict=True))


@pytest.mark.parametrize(
    ("theta", "leverage", "investment", "profit"),
    [(ON_MOMENTS, 0.1774, 0.0600, 0.1325), (ON_POLICIES, 0.1984, 0.0809, 0.1689)],
)
def test_both_published_estimates_give_the_published_means(theta, leverage, investment, profit):
    moments = tradeoff_model().moments(theta)
    assert len(moments) == 8 + 18
    assert moments["mean_leverage"] == pytest.approx(leverage, abs=0.03)
    assert moments["mean_investment"] == pytest.approx(investment, rel=0.03)
    assert moments["mean_profit"] == pytest.approx(profit, rel=0.03)


def test_log_profit_reverts_to_its_mean_at_the_given_rate():
    grid = build_grid(Economy(**ON_POLICIES), 5)
    deviations = np.log(grid.profits) + 2.0455
    assert deviations[-1] == pytest.approx(2 * 0.4497 / np.sqrt(1 - 0.82**2))
    np.testing.assert_allclose((grid.transition @ deviations)[8:13], 0.82 * deviations[8:13], atol=1e-3)
    assert np.sqrt(grid.transition[10] @ deviations**2) == pytest.approx(0.4497, rel=0.01)


def test_investment_and_the_edge_of_finite_value_match_the_closed_form_without_risk():
    # Debt is at its limit, and i solves gamma i^2 / 2 - gamma a i + b = 0, which has a root only if z is low enough.
    delta, gamma, xi = 0.06, 20.0, 0.4
    a = 1 / DISCOUNT - 1 + delta
    highest_profit = gamma * a**2 / 2 + (1 - xi) * a + xi * (INTEREST + delta)

    def economy(profit):
        return Economy(np.log(profit), 0.5, 1e-9, delta, gamma, xi, issuance_cost=0.0)

    investment = solve(economy(highest_profit - 1e-4)).policy.investment
    np.testing.assert_allclose(investment, a - np.sqrt(2e-4 / gamma), atol=1e-6)
    with pytest.raises(mm.ModelFailure, match="no finite value"):
        solve(economy(highest_profit + 1e-6))


@pytest.mark.parametrize("variant", [{}, {"debt_issuance_cost": 0.02}, {"fixed_cost": 0.025}])
def test_the_value_is_the_maximum_of_the_bellman_equation_by_brute_force(variant):
    economy = Economy(**ON_POLICIES, **variant)
    grid, _, value = solve(economy)
    positions, i = np.linspace(0, 120, 481), np.linspace(-0.1, 0.2, 601)[:, None]
    debt = np.interp(positions, np.arange(121), grid.debts)
    for row in (0, 9, 13, 20):
        worths = DISCOUNT * grid.transition[row] @ value
        worth = np.array([spline(worths, position)[0] for position in positions])
        for level in (0, 70, 100, 120):
            p, best = grid.debts[level], []
            for investment, cost in [(i, economy.fixed_cost), *([(0.0, 0.0)] if economy.fixed_cost else [])]:
                g = 1 - economy.depreciation + investment
                fee = economy.debt_issuance_cost * np.maximum(np.minimum(debt - p, debt), 0)
                outlay = investment + economy.adjustment_cost * investment**2 / 2 + cost + fee
                flow = grid.profits[row] - outlay - (1 + INTEREST) * p + debt * g
                best.append(np.max(np.minimum(flow, (1 + economy.issuance_cost) * flow) + g * worth))
            scale = 0.05 * economy.fixed_cost
            found = scale * np.logaddexp(*np.divide(best, scale)) if scale else best[0]
            assert -1e-8 < value[row, level] - found < 2e-4


def test_draws_with_no_finite_value_are_recorded_as_failures():
    draws = mm.simulate(tradeoff_model(order=None), 20, workers=1)
    assert {reason.split(":")[0] for reason in draws.failures} == {"", "the firm has no finite value"}
    assert np.isnan(draws.values[~draws.succeeded]).all()


def test_without_risk_the_slack_is_discounting_less_growth_and_gives_the_closed_form_depreciation():
    gamma, xi, profit, slack = 20.0, 0.4, 0.12, 0.01
    economy, solution = solve_at_slack(Economy(np.log(profit), 0.5, 1e-9, np.nan, gamma, xi, 0.0), slack)
    delta, a = economy.depreciation, 1 / DISCOUNT - 1 + economy.depreciation
    np.testing.assert_allclose(DISCOUNT * (1 - delta + solution.policy.investment), 1 - slack, atol=1e-6)
    highest_profit = gamma * a**2 / 2 + (1 - xi) * a + xi * (INTEREST + delta)
    assert highest_profit - profit == pytest.approx(gamma * (slack / DISCOUNT) ** 2 / 2, rel=1e-3)


@pytest.mark.parametrize("keys", [{}, {"debt_issuance_cost": 0.01}, {"fixed_cost": True}])
def test_every_slack_solves_and_is_the_same_model_at_the_depreciation_that_it_reports(keys):
    by_slack, usual = tradeoff_model(coordinate="slack", order=None, **keys), tradeoff_model(order=None, **keys)
    for point in 0.5 + 0.3 * np.random.default_rng(0).random((3, len(by_slack.space))):
        theta = by_slack.space.named(by_slack.space.from_unit(point))
        found = by_slack.moments(theta)
        expected = usual.moments({name: (theta | found)[name] for name in usual.parameters})
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("fixed_cost", [{}, {"fixed_cost": 0.025}])
def test_a_large_sample_has_the_moments_of_the_stationary_distribution(fixed_cost):
    model, theta = tradeoff_model(fixed_cost=bool(fixed_cost), covariances=True), ON_POLICIES | fixed_cost
    targets = model.recipe.targets(tradeoff_sample(theta, firms=40_000))
    gaps = targets.values - list(model.moments(theta).values())
    assert gaps @ np.linalg.solve(targets.covariance, gaps) < chi2.isf(0.001, 8 + 3 + 18)


def test_the_estimate_in_slack_recovers_the_published_parameters_from_their_moments():
    model, moments = tradeoff_model(coordinate="slack", order=None), tradeoff_model(order=None).moments(ON_MOMENTS)
    known = {name: ON_MOMENTS[name] for name in ("mean_log_profit", "persistence", "volatility", "issuance_cost")}
    free = holding(model, known)
    targets = mm.Targets.of({name: value for name, value in moments.items() if "profit" not in name})
    start = mm.estimate(mm.simulate(free, 30, workers=1), targets, surrogate=mm.Local(order=2))
    found = mm.refine(start, free, workers=1)
    assert found.converged
    assert {name: (known | found.parameters | found.outcomes)[name] for name in ON_MOMENTS} == pytest.approx(
        ON_MOMENTS, rel=0.002
    )


def test_net_worth_as_a_state_spans_the_same_policy_functions():
    panel = tradeoff_sample(ON_POLICIES, firms=500)
    usual = tradeoff_recipe().measure(panel)
    other = tradeoff_recipe(states={"worth": "0.5 + profit - lag(leverage)", "profit": "profit"}).measure(panel)
    assert other["investment_on_worth_2"] == pytest.approx(usual["investment_on_lag_leverage_2"])


def test_investment_rises_with_profit_at_every_leverage():
    curves = tradeoff_policies(ON_MOMENTS).query("policy == 'investment / capital'")
    assert curves.groupby("curve")["value"].is_monotonic_increasing.tolist() == [True] * 3


def test_bad_settings_are_named():
    with pytest.raises(mm.MomentmapError, match="debt_issuance_cost is -1"):
        tradeoff_model(debt_issuance_cost=-1)
    with pytest.raises(mm.MomentmapError, match="0 firms"):
        tradeoff_sample(ON_MOMENTS, firms=0)


def test_under_decreasing_returns_profit_has_the_papers_shock_and_the_budget_balances():
    theta = {"persistence": 0.297, "volatility": 0.489, "returns_to_scale": 0.528, "depreciation": 0.144}
    theta |= {"adjustment_cost": 2.173, "collateral": 0.521, "issuance_cost": 0.235}
    panel = decreasing_returns_sample(theta, firms=2_000)
    p, i, e, z = (panel[name].reshape(-1, 8) for name in ("leverage", "investment", "distribution", "profit"))
    g = 1 - 0.144 + i
    taxed = (1 - firm.TAX) * z + firm.TAX * 0.144 - i - 2.173 * i**2 / 2 + p * g
    np.testing.assert_allclose(e[:, 1:], taxed[:, 1:] - firm.DEBT_RETURN * p[:, :-1], atol=1e-3)
    shock_growth = np.diff(np.log(z)) + (1 - 0.528) * np.log(g[:, :-1])
    assert shock_growth.std() == pytest.approx(0.489 * np.sqrt(2 / (1 + 0.297)), rel=0.03)
