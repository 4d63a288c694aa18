from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import log_expit, log_ndtr, logsumexp
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit
from statsmodels.regression.linear_model import OLS

import momentmap as mm
from tests.direct.support import (
    BOUNDS,
    LINE,
    NORMAL,
    PANEL,
    PROBIT,
    TRUTH,
    index,
    normal,
    regressors,
    residual,
    sample,
    values,
    with_columns,
)  # fmt: skip
from tests.support import warned

TEXTBOOK = {"correction": "none"}
PEER_FIT = {"disp": 0, "tol": 1e-12}


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"errors": "hessian"}, {}),
        ({"cluster": "x", **TEXTBOOK}, {"cov_type": "HC0"}),
        ({"correction": "regression"}, {"cov_type": "cluster", "cov_kwds": {"groups": PANEL.unit}}),
    ],
)
def test_a_probit_matches_statsmodels(options, theirs):
    peer = Probit(PANEL["high"], regressors("x", "w")).fit(**PEER_FIT, **theirs)
    ours = mm.estimate(PROBIT, PANEL, **options)
    assert_allclose(values(ours.parameters), peer.params, rtol=1e-6)
    assert_allclose(values(ours.std_errors), peer.bse, rtol=1e-6)
    assert ours.log_likelihood == pytest.approx(peer.llf, rel=1e-12)
    assert ours.converged
    assert not ours.warnings


def test_outer_product_errors_and_average_effects_match_statsmodels():
    def effect(theta, panel):
        return {"effect": theta["b"] * np.exp(-(index(theta, panel) ** 2) / 2) / np.sqrt(2 * np.pi)}

    peer = Probit(PANEL["high"], regressors("x", "w")).fit(**PEER_FIT)
    scores, margins = peer.model.score_obs(peer.params), peer.get_margeff()
    ours = mm.estimate(PROBIT, PANEL, errors="outer_product")
    assert_allclose(ours.covariance, np.linalg.inv(scores.T @ scores), rtol=1e-6, atol=1e-10)
    ours = mm.estimate(replace(PROBIT, outcomes=effect), PANEL, errors="hessian")
    assert_allclose(
        [ours.outcomes["effect"], ours.std_errors["effect"]], [margins.margeff[0], margins.margeff_se[0]], 1e-6
    )


@pytest.mark.parametrize("seed", range(6))
def test_any_units_bounds_and_start_give_the_same_estimate(seed):
    generator = np.random.default_rng(seed)
    units, reach = 10 ** generator.uniform(-4, 4, 2), 10 ** generator.uniform(0.5, 2, 2)
    counts = generator.poisson(np.exp(0.3 + 0.4 * PANEL["x"])).astype(float)

    def poisson(theta, panel):
        mean = theta["a"] / units[0] + theta["b"] / units[1] * panel["x"]
        return counts * mean - np.exp(mean)

    bounds = {name: (-unit * far, unit * far) for name, unit, far in zip("ab", units, reach, strict=True)}
    start = dict(zip("ab", units * generator.uniform(-3, 3, 2), strict=True))
    ours = mm.estimate(mm.Likelihood(poisson, bounds), PANEL, start=start, errors="hessian")
    peer = Poisson(counts, regressors("x")).fit(**PEER_FIT)
    assert_allclose(values(ours.parameters) / units, peer.params, rtol=1e-6)
    assert_allclose(values(ours.std_errors) / units, peer.bse, rtol=1e-6)


def test_many_rows_take_a_shorter_way_to_the_same_answer(monkeypatch):
    for module in ("surface", "climbing", "likelihood"):
        monkeypatch.setattr(f"momentmap.direct.{module}.MANY", 20_000)
    panel, sizes = sample(TRUTH, 1, firms=5_000), []

    def logit(theta, panel):
        sizes.append(len(panel))
        return log_expit((2 * panel["high"] - 1) * index(theta, panel))

    ours = mm.estimate(mm.Likelihood(logit, PROBIT.parameters), panel, errors="hessian")
    peer = Logit(panel["high"], regressors("x", "w", panel=panel)).fit(**PEER_FIT)
    assert_allclose(values(ours.parameters), peer.params, atol=1e-8)
    assert_allclose(values(ours.std_errors), peer.bse, rtol=1e-5)
    assert sizes.count(len(panel)) < 50


def test_a_year_and_its_square_are_told_apart():
    year = 2000.0 + np.arange(len(PANEL)) % 21
    model = mm.Likelihood(
        lambda theta, panel: -((panel["y"] - theta["a"] - theta["b"] * year - theta["c"] * year**2) ** 2) / 2,
        dict.fromkeys("abc", (-1e5, 1e5)),
    )
    ours, inverse = mm.estimate(model, PANEL, errors="hessian"), np.linalg.pinv(np.vander(year, 3, increasing=True))
    assert_allclose(values(ours.parameters), inverse @ PANEL["y"], rtol=1e-4)
    assert_allclose(values(ours.std_errors), np.linalg.norm(inverse, axis=1), rtol=1e-3)


def test_analytic_scores_change_nothing_and_wrong_ones_are_named():
    def scores(theta, panel, slip=1.0):
        error = residual(theta, panel) / theta["sd"] ** 2
        return {"sd": error**2 * theta["sd"] - 1 / theta["sd"], "a": error, "b": slip * error * panel["x"]}

    plain, given = mm.estimate(NORMAL, PANEL), mm.estimate(replace(NORMAL, scores=scores), PANEL)
    assert_allclose(given.covariance, plain.covariance, rtol=1e-5)
    with pytest.raises(mm.MomentmapError, match="scores for b are not"):
        mm.estimate(replace(NORMAL, scores=lambda theta, panel: scores(theta, panel, 1.05)), PANEL)


def test_weights_count_as_repeated_rows_and_zero_as_none():
    weight = np.arange(len(PANEL)) % 3
    blanked = with_columns(weight=weight, y=np.where(weight > 0, PANEL["y"], np.nan))
    ours = mm.estimate(NORMAL, blanked)
    peer = OLS(np.repeat(PANEL["y"], weight), np.repeat(regressors("x"), weight, axis=0)).fit()
    assert_allclose(values(ours.parameters)[:2], peer.params, rtol=1e-7)
    assert ours.facts()["observations"] == 200


def test_a_mixture_over_units_leaves_the_saddle_of_equal_types():
    generator = np.random.default_rng(2)
    types = np.repeat(np.where(generator.random(60) < 0.4, 2.0, -1.0), 5)
    panel = with_columns(y=types + generator.standard_normal(300))

    def mixture(theta, panel):
        sums = [-((panel["y"] - theta[name]) ** 2).reshape(-1, 5).sum(axis=1) / 2 for name in "ab"]
        return logsumexp(sums, axis=0, b=[[theta["share"]], [1 - theta["share"]]])

    ours = mm.estimate(mm.Likelihood(mixture, LINE | {"share": (0.01, 0.99)}, per="unit"), panel)
    assert sorted(values(ours.parameters)[:2]) == pytest.approx([-1, 2], abs=0.2)
    assert "60 units" in ours.headline()
    with pytest.raises(mm.MomentmapError, match="per='unit'"):
        mm.estimate(mm.Likelihood(mixture, LINE | {"share": (0.01, 0.99)}), panel)


def test_more_starts_find_the_highest_of_several_maxima():
    model = mm.Likelihood(
        lambda theta, panel: -((panel["y"] - np.sin(theta["a"]) - theta["a"] / 10) ** 2), {"a": (-12, 4)}
    )
    one, many = mm.estimate(model, PANEL), mm.estimate(model, PANEL, starts=8)
    assert many.log_likelihood > one.log_likelihood + 1
    assert warned(many, "several maxima")


def test_a_noisy_solver_gets_wider_steps():
    def noisy(theta, panel):
        return normal(theta | {"a": theta["a"] + 1e-7 * np.sin(1e12 * theta["b"] + 1e11 * theta["a"])}, panel)

    exact, ours = mm.estimate(NORMAL, PANEL), mm.estimate(replace(NORMAL, function=noisy), PANEL)
    assert ours.trusted
    assert_allclose(values(ours.parameters), values(exact.parameters), atol=1e-3)
    assert_allclose(values(ours.std_errors), values(exact.std_errors), rtol=0.01)


def test_a_parameter_on_its_bound_counts_as_fixed_and_no_step_leaves_the_bounds():
    def guarded(theta, panel):
        assert -1 <= theta["b"] <= 0.2
        return normal(theta, panel)

    bounded = mm.estimate(mm.Likelihood(guarded, BOUNDS | {"b": (-1, 0.2)}), PANEL)
    fixed = mm.estimate(mm.Likelihood(normal, BOUNDS), PANEL, fixed={"b": 0.2})
    assert bounded.parameters == pytest.approx(fixed.parameters)
    assert bounded.std_errors["a"] == pytest.approx(fixed.std_errors["a"], rel=1e-3)
    assert warned(bounded, "b is on its upper bound")
    widened = mm.estimate(mm.Likelihood(normal, BOUNDS | {"b": (-1, 0.2)}), PANEL, bounds={"b": (-1, 2)})
    assert not widened.warnings


@pytest.mark.parametrize("slope", [lambda b, c: b + 2 * c, lambda b, c: b * c])
def test_what_is_not_identified_has_no_finite_error(slope):
    def density(theta, panel):
        return normal({"a": theta["a"], "b": slope(theta["b"], theta["c"]), "sd": 1}, panel)

    def total(theta, panel):
        return {"slope": slope(theta["b"], theta["c"])}

    ours = mm.estimate(mm.Likelihood(density, {"a": (-3, 3), "b": (0.05, 3), "c": (0.05, 3)}, outcomes=total), PANEL)
    plain = mm.estimate(NORMAL, PANEL, fixed={"sd": 1}).std_errors
    assert values(ours.std_errors) == pytest.approx([plain["a"], np.inf, np.inf, plain["b"]], rel=1e-3)
    assert warned(ours, "Not identified: b, c")


@pytest.mark.parametrize("reach", [5, 500])
@pytest.mark.parametrize("culprit", ["b", "c"])
def test_separation_is_refused_by_name(culprit, reach):
    rare = PANEL["w"] > 1.3
    panel = with_columns(high=PANEL["x"] > 0) if culprit == "b" else with_columns(w=rare, high=(PANEL["y"] > 1) | rare)
    with pytest.raises(mm.MomentmapError, match=f"Perfect separation: moving {culprit} predicts"):
        mm.estimate(replace(PROBIT, parameters=dict.fromkeys("abc", (-reach, reach))), panel)


def test_a_dummy_for_one_row_is_neither_separation_nor_flat():
    alone = np.arange(len(PANEL)) == 0
    model = mm.Likelihood(lambda theta, panel: -((panel["y"] - theta["a"] - theta["b"] * alone) ** 2) / 2, LINE)
    assert mm.estimate(model, PANEL, errors="hessian").std_errors["b"] == pytest.approx(np.sqrt(300 / 299))


def test_a_maximum_on_a_curved_edge_is_found_and_gets_no_errors():
    news = np.random.default_rng(3).standard_normal(300)
    panel, shown = with_columns(y=news), news > 0.5

    def disclosure(theta, panel):
        threshold, scaled = np.log(theta["cost"] / theta["sd"]), panel["y"] / theta["sd"]
        disclosed = np.where(scaled < threshold, -np.inf, -np.log(theta["sd"]) - scaled**2 / 2)
        return np.where(shown, disclosed, log_ndtr(threshold))

    def along_the_edge(sd):
        return -disclosure({"cost": sd * np.exp(news[shown].min() / sd - 1e-12), "sd": sd}, panel).sum()

    ours = mm.estimate(mm.Likelihood(disclosure, {"cost": (0.1, 4), "sd": (0.2, 3)}), panel, start={"cost": 0.4})
    assert ours.log_likelihood == pytest.approx(-minimize_scalar(along_the_edge, bounds=(0.2, 3)).fun, abs=1e-3)
    assert warned(ours, "edge of the support")
    assert not ours.trusted
    assert np.isnan(values(ours.std_errors)).all()
    with pytest.raises(mm.MomentmapError, match="edge of the support"):
        mm.bootstrap(ours)


def test_a_kink_has_its_maximum_but_no_hessian():
    odd = PANEL.where(np.arange(len(PANEL)) > 0)
    ours = mm.estimate(mm.Likelihood(lambda theta, panel: -np.abs(panel["y"] - theta["a"]), {"a": (-5, 5)}), odd)
    assert ours.parameters["a"] == pytest.approx(np.median(odd["y"]), abs=1e-6)
    assert warned(ours, "not smooth")
    assert np.isnan(ours.std_errors["a"])


def test_a_search_that_fails_never_reports_convergence():
    generator = np.random.default_rng(0)
    model = mm.Likelihood(
        lambda theta, panel: -((panel["y"] - theta["a"] + generator.random(300)) ** 2), {"a": (-5, 5)}
    )
    ours = mm.estimate(model, PANEL)
    assert not ours.converged
    assert "NOT converged" in ours.headline()
