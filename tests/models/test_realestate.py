"""The paper's equations are written out again here, from its own symbols, and solved by other means."""

from types import SimpleNamespace

import numpy as np
import pytest
from quantecon.markov import rouwenhorst, tauchen

import momentmap as mm
from momentmap.models.realestate import PUBLISHED, PUBLISHED_2, constrained_shares, realestate_model, realestate_sample
from momentmap.models.realestate.equilibrium import aggregate_outcomes
from momentmap.models.realestate.history import population_shocks
from momentmap.models.realestate.model import BOUNDS, Settings
from momentmap.models.realestate.simulation import simulate
from momentmap.models.realestate.value import equity_value

pytestmark = pytest.mark.filterwarnings("ignore:The API of")

ALPHA, PHI, DELTA, DEATH, R = 1 / 3, 6.7, 0.06, 0.08, 0.03
THETA = ALPHA * (PHI - 1) / (1 + ALPHA * (PHI - 1))
AT = {name: PUBLISHED.estimates.get(name, 0.155) for name in BOUNDS}
DEPARTED = {"intangible_share": 0.2, "tax_gap": -0.05, "unsecured_debt": 0.05}
MODEL = realestate_model()


def solved(theta, **keys):
    settings = Settings.of(**keys)
    return settings.economies(theta, population_shocks(settings.precision.lattice, 0))


@pytest.fixture(scope="module")
def at_published():
    return MODEL.moments(AT)


def brute_force(theta, economy):
    """Equation 7 with no adjustment cost, when net worth is the only state, by trying every point of a grid."""
    s, e, tax, q = theta["collateral"], theta["issuance_cost"], 1 / 3 + theta["tax_gap"], 1 / 0.8
    shocks, houses = tauchen(21, theta["persistence"], theta["volatility"], n_std=2.5), rouwenhorst(2, 0.62, 0.06)
    capital = np.repeat(economy.unit * np.exp(np.linspace(-2.6, 2.2, 150)), 16)
    pledged = (1 - DELTA) * capital + (houses.P @ np.exp(houses.state_values))[:, None] * economy.real_estate
    debt = s * pledged / (1 + R) + economy.unsecured_debt - capital * np.tile(np.linspace(0, 1, 16) ** 2, 150)
    order = np.argsort(q * capital - debt, axis=1)
    capital, debt = capital[order], np.take_along_axis(debt, order, axis=1)  # [house price, choice]
    spent, rate = q * capital - debt, np.where(debt > 0, R, 0.02)
    profit = np.exp(THETA / ALPHA * shocks.state_values)[:, None, None] * capital**THETA
    worth = (1 - tax) * profit + q * (1 - DELTA + tax * DELTA) * capital - (1 + (1 - tax) * rate) * debt
    affordable = [np.searchsorted(row, worth).clip(1, len(row) - 1) for row in spent]
    rows, ahead = np.arange(len(worth))[:, None, None], np.zeros(worth.shape)
    for _ in range(70):
        paying = np.maximum.accumulate(ahead - spent, axis=2)
        issuing = np.maximum.accumulate((ahead - (1 + e) * spent)[:, :, ::-1], axis=2)[:, :, ::-1]
        values = [
            np.maximum(worth + paying[rows, house, last - 1], (1 + e) * worth + issuing[rows, house, last])
            for house, last in enumerate(affordable)
        ]
        expected = np.tensordot(shocks.P, sum(houses.P[:, to, None] * values[to] for to in (0, 1)), 1)
        ahead = ((1 - DEATH) * expected + DEATH * (capital - (1 + rate) * debt)) / (1 + R)

    zs, prices = (chain.simulate_indices(20_000, random_state=seed) for seed, chain in enumerate((shocks, houses)))
    choice, records = (0, 1200), []
    for z, house in zip(zs, prices, strict=True):
        payouts = worth[z][choice] - spent[house]
        objective = payouts + e * np.minimum(payouts, 0) + ahead[z, house]
        best = objective.argmax()
        records.append((capital[choice], debt[choice], capital[house, best], payouts[best], objective[best]))
        choice = house, best
    columns = dict(zip(("capital", "debt", "next_capital", "payout", "value"), np.array(records).T, strict=True))
    return SimpleNamespace(z=(PHI - 1) * shocks.state_values[zs], log_price=houses.state_values[prices], **columns)


def test_policy_and_value_agree_with_brute_force():
    theta = AT | DEPARTED | {"persistence": 0.7, "adjustment_cost": 0.0, "issuance_cost": 0.05, "real_estate": 0.4}
    solution = solved(theta).costly
    brute = brute_force(theta, solution.economy)
    ours = simulate(solution, brute.z[None], brute.log_price[None])
    assert np.log(ours.capital / brute.capital)[0, 50:].std() < 0.03
    assert ours.capital.mean() == pytest.approx(brute.capital.mean(), rel=0.005)
    assert np.mean(ours.debt / ours.capital) == pytest.approx(np.mean(brute.debt / brute.capital), abs=0.002)
    # A firm on a grid also issues to reach the next node. A finer grid shrinks that excess, but is slow.
    assert 0.7 < ours.payout.clip(max=0).mean() / brute.payout.clip(max=0).mean() < 1
    np.testing.assert_allclose(equity_value(solution, brute), brute.value, rtol=0.005)


def test_with_free_equity_investment_meets_its_euler_equation():
    c, s, tax, q = 0.03, AT["collateral"], 1 / 3 - 0.05, 1 / 0.8
    firms = solved(AT | DEPARTED | {"adjustment_cost": c}).free_history
    rate = firms.next_capital / firms.capital - 1 + DELTA
    value = (1 - tax) * THETA * firms.profit / firms.capital + q * tax * DELTA + (1 - DELTA) * (q + c * rate)
    shield = (1 - DEATH) * tax * R * s * (1 - DELTA) / (1 + R)
    errors = ((1 - DEATH) * (value + c * rate**2 / 2)[:, 1:] + DEATH + shield) / (1 + R) - (q + c * rate[:, :-1])
    assert abs(errors.mean()) < 3e-4  # the tax shield alone is worth .002
    assert abs(np.corrcoef(errors.ravel(), rate[:, :-1].ravel())[0, 1]) < 0.02


def test_goods_and_labour_markets_clear_at_the_equilibrium_with_free_equity():
    *_, costly, free = solved(AT | {"adjustment_cost": 0.0})
    losses, markup = aggregate_outcomes(costly, free), PHI / (PHI - 1)

    def production(z, capital, demand, wage):
        """Each firm's revenue and labour, from equations 2 to 4."""
        scale, power = demand ** (1 / PHI) * (np.exp(z / (PHI - 1)) * capital**ALPHA) ** (1 / markup), 1 - ALPHA
        labour = (power / markup * scale / wage) ** (1 / (1 - power / markup))
        return scale * labour ** (power / markup), labour

    def capital_unit(demand, wage):
        """The unit in which profit at these prices is the solver's exp((1 - theta) z) k^theta."""
        revenue, labour = production(0.0, 1.0, demand, wage)
        return (revenue - wage * labour) ** (1 / (1 - THETA))

    def totals(firms, demand, wage):
        capital = capital_unit(demand, wage) * firms.capital
        labour = production(firms.z, capital, demand, wage)[1]
        goods = np.exp(firms.z / (PHI - 1)) * capital**ALPHA * labour ** (1 - ALPHA)
        return np.mean(goods ** (1 / markup)), labour.mean(), capital.mean()

    goods, labour, capital = totals(costly, 1.0, 0.03)
    count, supply = 1 / goods, labour / goods / 0.03**0.5  # so that Q = 1 and w = .03 clear the markets
    demand, wage = np.exp(losses["output_loss"]), 0.03 * np.exp(losses["wage_loss"])
    new_goods, new_labour, new_capital = totals(free, demand, wage)
    assert losses["output_loss"] > 0.05
    assert (count * new_goods) ** markup == pytest.approx(demand, rel=1e-9)
    assert count * new_labour == pytest.approx(supply * wage**0.5, rel=1e-9)
    assert np.log(new_labour / labour) == pytest.approx(losses["labour_loss"])
    assert np.log(new_capital / capital) == pytest.approx(losses["capital_loss"])
    assert np.log(totals(free, 1.0, 0.03)[1] / labour) == pytest.approx(losses["partial_labour_loss"])


def test_free_equity_has_no_loss_and_no_collateral_channel():
    values = MODEL.moments(AT | {"issuance_cost": 0.0})
    assert max(abs(value) for name, value in values.items() if name.endswith("_loss")) < 1e-4
    assert abs(values["slope_investment_real_estate"]) < 1e-6


def test_the_published_parameters_give_the_published_losses_and_financing(at_published):
    published = PUBLISHED.estimates | {"autocorr_investment": 0.165, "issuance_share": 0.026, "mean_leverage": 0.171}
    for name in ("output_loss", "tfp_loss", "autocorr_investment", "issuance_share", "mean_leverage"):
        assert at_published[name] == pytest.approx(published[name], rel=0.15)
    assert at_published["real_estate_share"] == pytest.approx(0.14, abs=0.002)


def test_the_tables_reading_gives_the_published_slopes(at_published):
    values = realestate_model(reading="tables").moments(AT)
    assert values["slope_investment_real_estate"] == pytest.approx(0.060, abs=0.009)
    assert values["slope_debt_real_estate"] == pytest.approx(0.070, abs=0.007)
    assert values["output_loss"] == at_published["output_loss"] == pytest.approx(0.071, abs=0.011)
    assert values["tfp_loss"] == pytest.approx(0.014, abs=0.002)


def test_intangible_capital_that_is_recovered_at_death_only_scales_collateral_and_adjustment_cost():
    model, share = realestate_model(reading="tables", departures=True), 0.3
    none = dict.fromkeys(model.parameters, 0.0) | AT | {"adjustment_cost": 0.02}
    scaled = model.moments(none | {name: (1 - share) * none[name] for name in ("collateral", "adjustment_cost")})
    values = model.moments(none | {"intangible_share": share})
    for name in ("output_loss", "tfp_loss", "sd_sales_growth", "autocorr_investment", "issuance_share"):
        assert values[name] == pytest.approx(scaled[name], rel=0.005), name


def test_unsecured_debt_is_a_share_of_the_constrained_firms_mean_capital():
    costly, _free, history, free_history = solved(AT | {"unsecured_debt": 0.1, "issuance_cost": 0.3})
    assert (1 + R) * costly.economy.unsecured_debt == pytest.approx(0.1 * history.capital.mean(), rel=0.002)
    assert free_history.capital.mean() > 1.05 * history.capital.mean()


def test_without_equity_issues_firms_issue_none_and_lose_more(at_published):
    model = realestate_model(specification=2)
    values = model.moments({name: AT[name] for name in model.parameters})
    assert values["issuance_share"] < 1e-5
    assert values["output_loss"] > at_published["output_loss"]
    assert len(PUBLISHED_2.targets.targeted) == len(model.parameters) == 5
    assert "adjustment_cost" not in realestate_model(specification=1).parameters


def test_errors_of_measurement_change_moments_and_not_losses(at_published):
    model = realestate_model(departures=True)
    none = dict.fromkeys(model.parameters, 0.0) | AT
    assert model.moments(none) == at_published
    values = model.moments(none | {"hidden_debt": 0.1, "price_error": 0.03})
    assert values["output_loss"] == at_published["output_loss"]
    assert values["mean_leverage"] == pytest.approx(at_published["mean_leverage"] - 0.1, abs=1e-3)
    attenuation = 0.06**2 / (0.06**2 + 0.03**2)
    slope = "slope_debt_real_estate"
    assert values[slope] == pytest.approx(attenuation * at_published[slope], rel=0.1)


def test_the_grid_holds_calm_firms_that_borrow_all_they_can():
    corner = {"persistence": 0.5, "volatility": 0.08, "collateral": 1.0, "adjustment_cost": 0.04, "real_estate": 0.4}
    assert MODEL.moments(corner | {"issuance_cost": 0.0})["mean_leverage"] > 0.9


def test_tiny_firms_with_much_unsecured_debt_do_not_keep_the_iteration_in_a_cycle():
    model = realestate_model(reading="tables", departures=True)
    theta = [0.938, 0.144, 0.511, 0.015, 0.165, 0.12, 0.385, 0.341, 0.019, 0.259, 0.026, 0.031]
    assert 0 < model.moments(dict(zip(model.parameters, theta, strict=True)))["output_loss"] < 0.2


def test_a_random_sample_has_the_populations_moments(at_published):
    targets = MODEL.recipe.targets(realestate_sample(AT, firms=500))
    gaps = (targets.values - [at_published[name] for name in targets.names]) / targets.std_errors
    assert np.abs(gaps).max() < 3.5


def test_constrained_firms_have_high_q_and_low_productivity_as_in_the_paper():
    shares = constrained_shares(AT).query("curve == 'constrained'").groupby("policy")["value"]
    assert np.ptp(shares.mean()) < 1e-3
    assert shares.last()["share by value / capital"] > 0.9 > 0.1 > shares.first()["share by value / capital"]
    assert shares.first()["share by productivity"] > shares.last()["share by productivity"]


def test_a_sample_and_the_shares_check_what_they_are_given():
    with pytest.raises(mm.MomentmapError, match="No value for real_estate"):
        constrained_shares({name: value for name, value in AT.items() if name != "real_estate"})
    with pytest.raises(mm.MomentmapError, match="No value for intangible_share"):
        realestate_sample(AT, firms=10, departures=True)
    with pytest.raises(mm.MomentmapError, match="The limit is 312,500 firms"):
        realestate_sample(AT, firms=10**9)
    with pytest.raises(mm.MomentmapError, match="whole numbers"):
        realestate_sample(AT, firms=1e3)


@pytest.mark.parametrize(
    "keys", [{"specification": 4}, {"precision": "fine"}, {"reading": "words"}, {"productivity_range": 0.0}]
)
def test_a_bad_key_is_named(keys):
    with pytest.raises(mm.MomentmapError, match=next(iter(keys))):
        realestate_model(**keys)
