import math
from itertools import compress, product

import numpy as np
import pytest
import yaml
from scipy.optimize import minimize_scalar

import momentmap as mm
from momentmap.data import scf_recipe
from momentmap.models.lifecycle import PUBLISHED, SCF_2019, lifecycle_model, lifecycle_policies
from momentmap.models.lifecycle.economy import AGES, Calibration, Preferences
from momentmap.models.lifecycle.grid import build_grid
from momentmap.models.lifecycle.model import PRECISIONS, calibration_with
from momentmap.models.lifecycle.population import population, retiree_cells, worker_cells
from momentmap.models.lifecycle.simulation import decide, lives
from momentmap.models.lifecycle.solver import solve
from momentmap.moments import Mean, Panel, Quantile, Recipe
from momentmap.studies.groups import Group, are_compatible, with_groups
from tests.support import ROOT

THETA = dict(PUBLISHED.estimates)
USUAL, DEFAULT = Calibration(), PRECISIONS["default"]
GRID = build_grid(DEFAULT)
CONFIG = yaml.safe_load((ROOT / "conf/model/lifecycle.yaml").read_text())
# From a separately written solver, by golden-section search on the value function. It is good to about 3%.
REFERENCE = {
    "mean_wealth": 5.30,
    "participation": 0.670,
    "mean_share": 0.396,
    "median_wealth": 2.73,
    "median_share": 0.329,
}


@pytest.fixture(scope="module")
def moments():
    return lifecycle_model().moments(THETA)


@pytest.fixture(scope="module")
def policies():
    return solve(Preferences(**THETA), USUAL, DEFAULT)


def normals(*counts):
    """A product of Gauss-Hermite rules: the nodes of each shock, then the probabilities."""
    rules = [np.polynomial.hermite_e.hermegauss(count) for count in counts]
    nodes, weights = (np.array(list(product(*(rule[part] for rule in rules)))).T for part in (0, 1))
    return *nodes, weights.prod(axis=0) / weights.prod(axis=0).sum()


def stock_returns():
    noise, weights = normals(9)
    returns = np.exp(np.array([[-0.245], [0.115]]) + math.hypot(0.077, 0.114) * noise)
    return returns.ravel(), np.outer([0.146, 0.854], weights).ravel()


def consumption(chosen, cash, cost):
    return cash - chosen.bonds - chosen.stocks - cost * chosen.participation


def test_the_moments_at_the_published_estimate_are_those_of_another_solver(moments):
    assert {name: moments[name] for name in REFERENCE} == pytest.approx(REFERENCE, rel=0.05)


def test_high_precision_moves_no_moment_by_two_percent(moments):
    finer = lifecycle_model(precision="high").moments(THETA)
    assert {name: moments[name] for name in REFERENCE} == pytest.approx({n: finer[n] for n in REFERENCE}, rel=0.02)


@pytest.mark.parametrize("gamma", [1.01, 5.0, 20.0])
def test_without_income_or_cost_the_policy_is_samuelsons(gamma):
    beta, (returns, chances) = 0.95, stock_returns()

    def certain_return(share):
        return (chances @ (share * returns + (1 - share) * math.exp(0.02)) ** (1 - gamma)) ** (1 / (1 - gamma))

    share = minimize_scalar(lambda share: -certain_return(share), bounds=(0, 1), method="bounded").x
    solved = solve(Preferences(gamma, beta, 0.0), USUAL._replace(age_constant=-30.0), DEFAULT)
    cash, least, rate = np.array([200.0, 400.0]), np.full(2, 1e-9), 1.0
    for age in reversed(AGES):
        discount = beta * (1 - USUAL.mortality[age - 23])
        rate = 1 / (1 + (discount * certain_return(share) ** (1 - gamma)) ** (1 / gamma) / rate)
        cells = worker_cells(GRID, np.zeros(2), least) if age < 65 else retiree_cells(GRID, least)
        chosen = decide(solved[age], GRID.cash, cells, cash, 0.0)
        # The grid's least pension, .01 a year, is still worth about .1% of this cash.
        assert consumption(chosen, cash, 0.0) / cash == pytest.approx(rate, rel=0.005)
        assert chosen.participation * chosen.share == pytest.approx(share, abs=0.003)


@pytest.mark.parametrize("age", [25, 40, 55, 63, 64, 75])
def test_the_euler_equations_hold_off_the_grid(policies, age):
    """Next year is built here from the paper's equations, with all five shocks and none of the solver's stages."""
    gamma, beta, cost = THETA.values()
    *noises, weights = normals(3, 3, 3, 5, 5)
    cyclical, other, wage, persistent, transitory = (np.tile(noise, 4) for noise in noises)
    crash, shock = (np.repeat(flags, len(weights)) for flags in ([1, 1, 0, 0], [1, 0, 1, 0]))
    chances = np.tile(weights, 4) * np.where(crash, 0.146, 0.854) * np.where(shock, 0.136, 0.864)
    s1 = np.where(crash, -0.245, 0.115) + 0.077 * cyclical
    stock, bond, growth = np.exp(s1 + 0.114 * other), math.exp(0.02), 0.008 + 0.161 * s1 + 0.017 * wage
    mean = -0.086 + 4.291 * growth
    zeta = np.where(shock, mean + 0.562 * persistent, -mean * 0.136 / 0.864 + 0.037 * persistent)

    errors, premiums = [], []
    for cash, z, average in np.random.default_rng(age).uniform([2, -1, 0.3], [15, 1, 1.5], (25, 3)):
        pension = 0.116 + 0.32 * average if average < 1 else 0.286 + 0.15 * average
        state = np.array([[z], [average]])
        cells = worker_cells(GRID, *state) if age < 65 else retiree_cells(GRID, np.array([pension]))
        now = decide(policies[age], GRID.cash, cells, np.array([cash]), cost)
        if age < 64:
            profile = -3.165 + 0.1237 * (age + 1) - 0.00125 * (age + 1) ** 2
            earned = np.exp(profile + 0.967 * z + zeta + np.where(shock, 0.895, 0.089) * transitory)
            taxable = np.minimum(earned, 2.5)
            income = earned - 0.124 * taxable
            cells = worker_cells(GRID, 0.967 * z + zeta, (average * (age - 22) + taxable) / (age - 21))
        else:
            income = pension / np.exp(growth * (age > 64))
            cells = retiree_cells(GRID, income)
        payoff, saved = now.bonds * bond + now.stocks * stock, (now.bonds + now.stocks).item()
        next_cash = payoff / np.exp(growth) + income
        later = decide(policies[age + 1], GRID.cash, cells, next_cash, cost)
        marginal = chances * (np.exp(growth) * consumption(later, next_cash, cost)) ** -gamma
        implied = (beta * (1 - USUAL.mortality[age - 23]) * marginal @ payoff / saved) ** (-1 / gamma)
        errors.append(implied / consumption(now, cash, cost).item() - 1)
        if now.participation == 1 and now.share < 0.95:
            premiums.append(marginal @ (stock - bond) / marginal.sum())
    # At 64 the kink of the benefit formula lies between two nodes of S, and no later earnings smooth it.
    assert np.abs(errors).mean() < (0.005 if age == 64 else 0.002)
    assert np.abs(errors).max() < (0.02 if age == 64 else 0.01)
    assert np.abs(premiums).mean() < 0.001  # the equity premium is .056


def test_retirees_enter_the_market_where_brute_force_says():
    gamma, beta, cost, pension = 4.0, 0.96, 0.05, GRID.benefits.nodes[26]
    still = USUAL._replace(wage_growth=0.0, wage_loading=0.0, wage_sd=0.0)
    solved = solve(Preferences(gamma, beta, cost), still, DEFAULT)

    returns, chances = stock_returns()
    cash, savings, shares = np.geomspace(pension, 60, 500), np.linspace(0, 60**0.5, 1200) ** 2, np.linspace(0, 1, 21)
    next_cash = pension + savings[:, None, None] * (np.outer(shares, returns - math.exp(0.02)) + math.exp(0.02))
    spent = cash[:, None] - savings - np.array([0, cost])[:, None, None]
    utility = np.maximum(spent, 1e-9) ** (1 - gamma) / (1 - gamma)
    value = cash ** (1 - gamma) / (1 - gamma)
    for age in range(99, 69, -1):
        equivalent = np.interp(next_cash, cash, ((1 - gamma) * value) ** (1 / (1 - gamma)))
        future = beta * (1 - USUAL.mortality[age - 23]) * equivalent ** (1 - gamma) @ chances / (1 - gamma)
        without, holding = (utility + np.stack([future[:, 0], future.max(axis=1)])[:, None]).max(axis=2)
        value = np.maximum(without, holding)
        if age in (99, 85, 70):
            chosen = decide(solved[age], GRID.cash, retiree_cells(GRID, np.full(500, pension)), cash, cost)
            entry = cash[np.argmax(holding > without)]
            assert entry > 4 * pension
            assert cash[np.argmax(chosen.participation > 0.5)] == pytest.approx(entry, rel=0.03)


def test_the_moments_are_those_that_a_recipe_finds_in_the_simulated_panel(policies, moments):
    simulated = list(lives(policies, population(USUAL, DEFAULT, 0), GRID.cash, THETA["participation_cost"]))
    wealth = np.column_stack([wealth for wealth, _ in simulated])
    holds, share = (np.column_stack([chosen[entry] for _, chosen in simulated]) for entry in (0, 1))
    alive = np.broadcast_to(np.cumprod([1, *(1 - np.array(USUAL.mortality))])[:-1], wealth.shape)
    everyone = Panel.balanced({"wealth": wealth, "holds": holds, "share": holds * share}, weight=alive)
    found = Recipe({"mean_wealth": Mean("wealth"), "participation": Mean("holds"), "median_wealth": Quantile("wealth")})
    found = found.measure(everyone)
    holders = Panel.balanced({"share": share}, weight=alive * holds)
    found |= Recipe({"mean_share": Mean("share"), "median_share": Quantile("share")}).measure(holders)
    found |= Recipe({"wealth_80_82": Mean("wealth"), "share_80_82": Mean("share")}).measure(
        everyone.where(np.isin(everyone.time - everyone.time.min() + 23, [80, 81, 82]))
    )
    assert {name: moments[name] for name in found} == pytest.approx(found, rel=5e-4)


@pytest.mark.parametrize("name", THETA)
def test_the_moments_have_the_same_slope_over_small_and_tiny_steps(moments, name):
    model = lifecycle_model()
    small, tiny = (
        np.array([moved[moment] - moments[moment] for moment in REFERENCE]) / step
        for step in (1e-3, 1e-5)
        for moved in [model.moments(THETA | {name: THETA[name] * (1 + step)})]
    )
    assert tiny == pytest.approx(small, abs=0.02 * np.abs(small).max())


def test_draws_in_which_nobody_holds_stocks_are_counted_and_left_out():
    model = lifecycle_model(calibration={"age_constant": -6.5})  # so poor that a high cost keeps everyone out
    draws = mm.simulate(model, 6, workers=1)
    left_out = len(draws) - len(draws.usable)
    assert 0 < left_out < 6
    assert f"{left_out}: nobody holds stocks" in draws.summary()
    assert np.isfinite(draws.usable.values).all()


def test_the_policy_curves_keep_within_the_budget():
    curves = lifecycle_policies(THETA).set_index(["policy", "curve", "cash on hand / wage index"])["value"]
    spent, shares = curves["consumption / wage index"], curves["share in stocks"]
    assert ((spent > 0) & (spent <= spent.index.get_level_values(-1) + 1e-9)).all()
    assert shares.between(0, 1).all()
    assert shares.min() == 0 < shares.max()


def test_the_groups_make_the_papers_72_sets_from_moments_that_model_and_survey_share(moments):
    assert list(moments) == list(scf_recipe().names) == list(SCF_2019.targets.names)
    entries = CONFIG["studies"]["groups"]
    groups = {name: Group(**entry) if isinstance(entry, dict) else Group(entry) for name, entry in entries.items()}
    choices = [list(compress(groups, flags)) for flags in product((0, 1), repeat=len(groups))]
    found = [
        frozenset(with_groups(SCF_2019.targets.targeted, map(groups.get, chosen)))
        for chosen in choices
        if are_compatible(groups, chosen)
    ]

    def profile(name):
        return [f"{name}_{age}_{age + 2}" for age in range(23, 81, 3)]

    papers = product(
        [["mean_wealth"], profile("wealth")],
        [["participation"], profile("participation")],
        [["mean_share"], ["mean_financial_share"], profile("share")],
        [[], ["median_wealth"]],
        [[], ["median_share"], ["median_financial_share"]],
    )
    assert len(found) == 72
    assert set(found) == {frozenset(name for part in parts for name in part) for parts in papers}


def test_the_config_states_every_constant_at_its_default():
    assert list(CONFIG["model"]["calibration"]) == list(Calibration._fields)
    assert calibration_with(CONFIG["model"]["calibration"]) == USUAL
    assert lifecycle_model(calibration={"Interest": 0.01}).fingerprint() != lifecycle_model().fingerprint()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"precision": "hihg"}, "did you mean 'high'"),
        ({"calibration": {"intrest": 0.01}}, "did you mean 'interest'"),
        ({"calibration": {"crash_probability": 14.6}}, "crash_probability is 14.6. Give a number from 0 to"),
        ({"calibration": {"wage_sd": -0.1}}, "wage_sd is -0.1"),
        ({"calibration": {"age_slope": "steep"}}, "Give a finite number"),
        ({"calibration": {"mortality": [0.01, 0.02]}}, "each age from 23 to 99"),
        ({"calibration": {"retirement_age": 64.5}}, "a whole age from 24 to 99"),
        ({"calibration": 0.02}, "Give names and values"),
    ],
)
def test_a_bad_setting_is_named(keys, message):
    with pytest.raises(mm.MomentmapError, match=message):
        lifecycle_model(**keys)


def test_a_later_retirement_and_an_indexed_pension_give_the_incomes_that_they_name():
    keys = {"retirement_age": 68, "benefit_indexation": 1.0, "initial_z_sd": 0.5}
    years = population(calibration_with(keys), DEFAULT._replace(households=1_024), 0)
    assert years[67].cells.average_stride > years[68].cells.average_stride == 0
    assert np.array_equal(years[68].income, years[99].income)
    usual = 0.136 * (0.562**2 + 0.895**2) + 0.864 * (0.037**2 + 0.089**2)
    assert np.log(years[23].income).var() == pytest.approx(usual + (0.967 * 0.5) ** 2, rel=0.1)
