"""The tests that a likelihood or conditions have."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_expit
from scipy.stats import chi2
from statsmodels.discrete.discrete_model import Probit

import momentmap as mm
from tests.direct.support import GMM, LINE, NORMAL, PANEL, PROBIT, index, probit, regressors, with_columns
from tests.support import warned

LOGIT = replace(PROBIT, function=lambda theta, panel: log_expit((2 * panel["high"] - 1) * index(theta, panel)))


def test_likelihood_ratio_and_score_match_statsmodels():
    wide, narrow = (mm.estimate(PROBIT, PANEL, errors="hessian", fixed=fixed) for fixed in ({}, {"b": 0, "c": 0}))
    peer = Probit(PANEL["high"], regressors("x", "w")).fit(disp=0, tol=1e-12)
    ratio = mm.likelihood_ratio_test(narrow, wide)
    assert (ratio.statistic, ratio.p_value) == pytest.approx((peer.llr, peer.llr_pvalue), rel=1e-6)
    point = np.array(list(narrow.parameters.values()))
    score = peer.model.score(point)
    assert mm.score_test(narrow).statistic == pytest.approx(
        score @ np.linalg.solve(-peer.model.hessian(point), score), rel=1e-6
    )


def test_repeated_rows_fool_no_test_that_knows_their_clusters():
    once = PANEL.where(PANEL.time == 0)
    copies = with_columns(**{name: np.repeat(once[name], 5) for name in ("x", "w", "high")})
    found = []
    for panel in (once, copies):
        wide, narrow = mm.estimate(PROBIT, panel), mm.estimate(PROBIT, panel, fixed={"c": 0})
        tests = (
            mm.likelihood_ratio_test(narrow, wide),
            mm.score_test(narrow),
            mm.vuong_test(wide, mm.estimate(LOGIT, panel)),
        )
        found.append([test.p_value for test in tests])
    assert found[1] == pytest.approx(found[0], rel=1e-4)


def test_a_smaller_model_may_be_written_out_and_a_null_on_a_bound_halves_the_p_value():
    smaller = mm.estimate(mm.Likelihood(lambda theta, panel: probit(theta | {"c": 0}, panel), LINE), PANEL)
    wide = mm.estimate(PROBIT, PANEL, errors="hessian")
    plain = mm.likelihood_ratio_test(smaller, wide)
    assert plain.p_value == pytest.approx(chi2.sf(plain.statistic, 1))
    side = {"c": (0, 5) if wide.parameters["c"] > 0 else (-5, 0)}
    bounded = mm.estimate(PROBIT, PANEL, errors="hessian", bounds=side)
    assert mm.likelihood_ratio_test(mm.estimate(PROBIT, PANEL, fixed={"c": 0}), bounded).p_value == pytest.approx(
        plain.p_value / 2
    )


def test_the_score_test_of_linear_conditions_is_the_rise_in_their_objective():
    panel = PANEL.clustered("x")
    narrow = mm.estimate(GMM, panel, fixed={"b": 0.4}, weights="iterated")
    wide = mm.estimate(GMM, panel, weights=narrow.weight_matrix)
    assert mm.score_test(narrow).statistic == pytest.approx(narrow.objective - wide.objective, rel=1e-5)


def test_vuong_is_the_t_statistic_of_the_differences():
    panel = PANEL.clustered("x")
    first, second = mm.estimate(PROBIT, panel, fixed={"c": 0}), mm.estimate(LOGIT, panel, fixed={"b": 0, "a": 0})
    differences = probit(first.parameters, panel) - LOGIT.function(second.parameters, panel)
    error = np.sqrt(300) * differences.std(ddof=1)
    assert mm.vuong_test(first, second).statistic == pytest.approx(differences.sum() / error)
    assert mm.vuong_test(second, first, correction="bic").statistic == pytest.approx(
        (np.log(300) / 2 - differences.sum()) / error
    )
    assert mm.vuong_test(first, second).favours == "first"
    assert warned(mm.vuong_test(mm.estimate(PROBIT, panel), mm.estimate(LOGIT, panel)), "may overlap")


def test_tests_refuse_what_they_cannot_compare():
    wide, narrow = mm.estimate(PROBIT, PANEL), mm.estimate(PROBIT, PANEL, fixed={"c": 0.1})
    other_rows = mm.estimate(PROBIT, PANEL.where(PANEL.time > 0))
    for test, message in [
        (lambda: mm.vuong_test(wide, narrow), "special case"),
        (lambda: mm.likelihood_ratio_test(wide, narrow), "Swap"),
        (lambda: mm.likelihood_ratio_test(narrow, other_rows), "same rows"),
        (lambda: mm.vuong_test(wide, mm.estimate(GMM, PANEL)), "two likelihoods"),
        (lambda: mm.score_test(wide), "there are none"),
        (lambda: mm.j_test(wide), "matches none"),
        (lambda: mm.bootstrap_test(wide), "condition to spare"),
        (
            lambda: mm.bootstrap_test(mm.estimate(replace(PROBIT, redraw=None), PANEL), {"c": 0}, parametric=True),
            "cannot simulate",
        ),
    ]:
        with pytest.raises(mm.MomentmapError, match=message):
            test()


@pytest.mark.parametrize(
    ("model", "null", "parametric", "freedom"),
    [(PROBIT, {"b": 0}, True, 1), (NORMAL, {"signal": 0}, False, 1), (GMM, None, False, 2)],
)
def test_the_null_holds_in_the_rounds_of_a_bootstrap_test_though_not_in_the_data(model, null, parametric, freedom):
    panel = PANEL if null else with_columns(y=PANEL["y"] + PANEL["w"])
    test = mm.bootstrap_test(mm.estimate(model, panel), null, parametric=parametric, rounds=39, workers=1)
    assert test.p_value == 1 / 40
    assert freedom / 2 < test.draws.mean() < 2 * freedom
