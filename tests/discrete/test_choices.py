from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

import momentmap as mm
from momentmap.moments import Panel

WEAR = np.arange(6.0)
WORN = 0.4 * np.eye(6) + 0.6 * np.eye(6)[np.minimum(np.arange(6) + 1, 5)]
MOVES = {"run": WORN, "repair": WORN[np.maximum(np.arange(6) - 2, 0)], "scrap": WORN[[0] * 6]}
BOUNDS = {"upkeep": (0.01, 3.0), "repair": (-5.0, 5.0), "price": (0.0, 9.0)}
TRUTH = {"upkeep": 0.25, "repair": 1.5, "price": 2.5}


def payoffs(theta):
    """Three choices, not linear in the parameters. A new machine cannot be repaired."""
    repair = np.where(WEAR > 0, -theta["repair"], -np.inf)
    return {"run": -np.expm1(theta["upkeep"]) * WEAR, "repair": repair, "scrap": -theta["price"]}


def machines(transitions=MOVES, function=payoffs, parameters=BOUNDS, **options):
    return mm.Choices(function, transitions, parameters, **{"discount": 0.8, **options})


def by_value_iteration(flows, matrices, discount=0.8):
    flows, values = np.array(np.broadcast_arrays(*flows.values())), np.zeros(6)
    for _ in range(130):
        worth = flows + discount * np.array(list(matrices.values())) @ values
        values = np.log(np.exp(worth).sum(axis=0))
    return log_softmax(worth, axis=0)


def cells(panel):
    return panel["choice"].astype(int), panel["state"].astype(int)


def vector(result, errors=False):
    return np.array([(result.std_errors if errors else result.parameters)[name] for name in result.parameters])


@pytest.fixture(scope="module")
def panel():
    return machines(sample_size=(400, 25)).drawn(TRUTH, seed=1)


@pytest.fixture(scope="module")
def nested(panel):
    return mm.estimate(machines(), panel)


def test_the_nested_fixed_point_agrees_with_value_iteration_inside_a_plain_likelihood(panel, nested):
    plain = mm.Likelihood(lambda theta, rows: by_value_iteration(payoffs(theta), MOVES)[cells(rows)], BOUNDS)
    expected = mm.estimate(plain, panel, start=TRUTH)
    np.testing.assert_allclose(vector(nested), vector(expected), rtol=1e-6)
    np.testing.assert_allclose(vector(nested, True), vector(expected, True), rtol=1e-5)
    assert nested.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert np.all(np.abs(vector(nested) - list(TRUTH.values())) < 3 * vector(nested, True))
    assert nested.converged
    assert not nested.warnings


def test_a_myopic_agent_is_a_logit(panel):
    def static(theta):
        return {"run": 0.0, "stop": theta["level"] + theta["slope"] * WEAR}

    stops = replace(panel, columns={"state": panel["state"], "choice": np.minimum(panel["choice"], 1)})
    model = machines({"run": WORN, "stop": WORN}, static, {"level": (-9, 9), "slope": (-9, 9)}, discount=0)
    result = mm.estimate(model, stops, errors="hessian")
    logit = sm.Logit(stops["choice"], sm.add_constant(stops["state"])).fit(disp=0)
    np.testing.assert_allclose([vector(result), vector(result, True)], [logit.params, logit.bse], rtol=1e-6)


@pytest.mark.parametrize("start", [(0.01, -5, 0), (3, 5, 9), (3, -5, 0)])
@pytest.mark.parametrize("method", ["nfxp", "npl"])
def test_each_search_by_itself_ends_at_the_maximum_from_a_corner(panel, nested, method, start):
    model = machines(method=method)
    found = model.search(dict(zip(BOUNDS, start, strict=True)), model.prepare(panel), BOUNDS)
    assert found == pytest.approx(nested.parameters, abs=1e-5)


@pytest.mark.parametrize("method", ["hotz_miller", "renewal"])
def test_two_step_methods_are_exact_when_frequencies_are_the_models_probabilities(method):
    choices, states = np.indices((3, 6)).reshape(2, -1)
    weights = np.exp(by_value_iteration(payoffs(TRUTH), MOVES)).ravel()
    rows = pd.DataFrame({"choice": choices, "state": states, "weight": weights})
    population = Panel.from_frame(rows, unit=None, time=None, weight="weight")
    fit = machines(method=method).fit(population)
    assert fit.parameters == pytest.approx(TRUTH, abs=1e-6)


def test_a_poor_first_estimate_is_noticed_and_the_renewal_form_is_bootstrapped(panel):
    poor = mm.estimate(machines(method="renewal", regressors=np.ones(6)), panel, rounds=0)
    assert any("standard errors from the maximum" in warning for warning in poor.warnings)
    with pytest.raises(mm.MomentmapError, match="no sandwich errors"):
        mm.estimate(machines(method="renewal"), panel, errors="sandwich")


def test_counted_transitions_add_the_error_that_a_first_stage_adds():
    """Two states whose four probabilities of moving are few enough to estimate as a likelihood of their own."""

    def matrices(theta):
        return {name: [[1 - theta[f"{name}{s}"], theta[f"{name}{s}"]] for s in (0, 1)] for name in "ab"}

    def moves(theta, rows):
        table, (choice, state) = np.array(list(matrices(theta).values())), cells(rows)
        following = np.roll(state, -1)
        return np.log(table[choice, state, following])

    def flows(theta):
        return {"a": theta["gain"] * np.array([0.0, 1.0]), "b": theta["fee"]}

    bounds, chances = {"gain": (-9, 9), "fee": (-9, 9)}, {"a0": 0.2, "a1": 0.6, "b0": 0.9, "b1": 0.8}
    data = machines(matrices(chances), flows, bounds, sample_size=(300, 6)).drawn({"gain": 2.0, "fee": 0.0})
    first = mm.Likelihood(moves, dict.fromkeys(chances, (0.01, 0.99)), rows="time < 5")
    counted, staged = (
        mm.estimate(model, data)
        for model in (machines("frequencies", flows, bounds), machines(matrices, flows, bounds, first_stage=first))
    )
    known = mm.estimate(machines(matrices(staged.first_stage), flows, bounds), data)
    np.testing.assert_allclose(vector(counted), vector(staged), rtol=1e-6)
    np.testing.assert_allclose(vector(counted, True), vector(staged, True), rtol=1e-4)
    assert counted.std_errors["fee"] > 1.05 * known.std_errors["fee"]


def test_em_ends_at_the_maximum_of_the_mixture_even_from_equal_types():
    def typed(theta, careless):
        return payoffs({"upkeep": 0.25, "repair": theta["repair"] + careless * theta["extra"], "price": 2.5})

    def minus_log_likelihood(point):
        theta = dict(zip(bounds, point, strict=True))
        tables = [by_value_iteration(typed(theta, kind), MOVES) for kind in (0, 1)]
        careers = [table[cells(data)].reshape(300, 20).sum(axis=1) for table in tables]
        return -logsumexp(careers, b=[[1 - theta["share"]], [theta["share"]]], axis=0).sum()

    bounds = {"repair": (-5, 5), "extra": (0, 6), "share": (0.01, 0.99)}
    model = machines(MOVES, typed, bounds, type_shares="share", sample_size=(300, 20))
    data = model.drawn({"repair": 0.5, "extra": 2.0, "share": 0.3})
    direct = minimize(minus_log_likelihood, [0.5, 2.0, 0.3], method="SLSQP", bounds=bounds.values(), tol=1e-10)
    found = model.search({"repair": 0.0, "extra": 0.0, "share": 0.5}, model.prepare(data), bounds)
    np.testing.assert_allclose(list(found.values()), direct.x, atol=1e-4)
    late = mm.estimate(model, data.where(data.time > 5), fixed={"share": 0.3})
    assert any("start in different states" in warning for warning in late.warnings)


def test_counterfactual_probabilities_solve_the_model_anew_and_carry_the_estimates_error(nested):
    def probabilities(theta):
        return np.exp(by_value_iteration(payoffs(theta | {"price": 12.0}), MOVES, 0.7)).ravel()

    table = machines(discount=0.7).probabilities(nested, changes={"price": 12.0})
    np.testing.assert_allclose(table["probability"], probabilities(nested.parameters), atol=1e-9)
    moved = [nested.parameters | {name: value + 1e-6} for name, value in nested.parameters.items()]
    slopes = (np.array([*map(probabilities, moved)]) - probabilities(nested.parameters)) / 1e-6
    covariance = nested.covariance.loc[list(BOUNDS), list(BOUNDS)].to_numpy()
    np.testing.assert_allclose(table["std_error"], np.sqrt(np.diag(slopes.T @ covariance @ slopes)), atol=1e-6)
    assert (table.query("choice == 'scrap'")["change"] < 0).all()


def test_long_run_shares_are_those_of_a_long_simulation():
    model = machines(sample_size=(2000, 60))
    drawn, solved = model.drawn(TRUTH), model.moments(TRUTH)
    shares = np.bincount(drawn["choice"][drawn.time >= 20].astype(int)) / 80_000
    assert [solved["share_repair"], solved["share_scrap"]] == pytest.approx(shares[1:], abs=0.004)


def test_named_choices_and_a_redrawn_panel_with_gaps(panel, nested):
    frame = panel.to_frame().rename(columns={"unit": "machine", "time": "year"})
    frame["choice"] = np.array(["Run", "Repair", "Scrap"])[cells(panel)[0]]
    named = Panel.from_frame(frame, unit="machine", time="year")
    assert mm.estimate(machines(), named).parameters == pytest.approx(nested.parameters)
    ragged = named.where((named.time % 4 != 1) & (named.time >= named.unit % 3))
    again = machines().redraw(TRUTH, ragged, 0)
    firsts = np.diff(ragged.unit, prepend=-1) > 0
    np.testing.assert_array_equal(again["state"][firsts], ragged["state"][firsts])
    assert machines().fit(again).parameters == pytest.approx(TRUTH, rel=0.15)


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("state", 6, {}, r"state is outside the grid 0, \.\.\., 5 in 1 row \(unit 0 in 0\)"),
        ("state", 0.5, {}, "outside the grid"),
        ("state", np.nan, {}, "state is blank in 1 row"),
        ("choice", 3, {}, "2 is 'scrap'"),
        ("choice", 1, {}, "'repair' in state 0, where the payoff is minus infinity"),
        ("choice", 0, {"rows": "choice == 0"}, "Every choice in the panel is 'run'"),
        ("choice", 0, {"rows": "state < 5", "method": "hotz_miller"}, "never shows 'run' in state 5"),
        ("choice", 0, {"rows": "state < 5", "transitions": "frequencies"}, "cannot be counted"),
        ("choice", 0, {"rows": "choice < 2 or state < 5", "method": "renewal", "regressors": np.eye(6)}, "perfectly"),
        ("choice", 0, {"transitions": MOVES | {"scrap": WORN}, "method": "renewal"}, "resets the state"),
    ],
)
def test_a_panel_that_the_model_cannot_explain_is_refused(panel, column, value, options, message):
    changed = replace(panel, columns=dict(panel.columns) | {column: np.append(value, panel[column][1:])})
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(machines(**options), changed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 1.0}, "from 0 to below 1"),
        ({"method": "hotz"}, "Unknown method"),
        ({"transitions": MOVES | {"run": 0.9 * WORN}}, "do not sum to one"),
        ({"function": lambda theta: np.zeros((6, 3))}, "must name two choices"),
        ({"function": lambda theta: {"run": WEAR, "repair": WEAR[:5], "scrap": 0}}, "'repair' has the shape"),
        ({"function": lambda theta: theta["cost"]}, "raised KeyError"),
        ({"function": lambda theta: payoffs(theta) | {"run": np.log(WEAR - 1)}}, "'run' in state 0 is nan"),
        ({"type_shares": "price"}, "bounds within 0 and 1"),
        ({"regressors": np.ones((5, 2))}, "each of the 6 states"),
    ],
)
def test_a_mistake_in_the_model_is_refused_where_it_is_written(options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        machines(**options)
