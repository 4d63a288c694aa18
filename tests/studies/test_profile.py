from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import momentmap as mm
from momentmap.moments import Panel
from momentmap.report.records import record_of
from momentmap.report.saving import pictures_of
from momentmap.report.tables import study_table
from tests.support import COVARIANCE, LINEAR, draws_of, exactly, targets_at

GAPS = np.array([0.01, -0.015, 0.005, 0.012, -0.007])


def intervals(baseline, **options):
    return mm.profile(baseline, **options).details["intervals"].set_index("parameter")


def with_errors(error, **values):
    return mm.Targets.of(values, std_errors=dict.fromkeys(values, error))


@pytest.mark.parametrize("weights", ["optimal", "identity"])
def test_a_linear_model_has_the_wald_intervals_and_their_projected_sphere(weights, linear_draws):
    draws, targets = replace(linear_draws, observations=400), targets_at(LINEAR, gaps=GAPS, observations=100)
    baseline, efficient = exactly(draws, targets, weights=weights), exactly(draws, targets)
    found, best = intervals(baseline), efficient.to_frame()
    np.testing.assert_allclose(found[["lower_95", "upper_95"]], baseline.to_frame()[["lower_95", "upper_95"]], 1e-6)
    radius = np.sqrt(stats.chi2(len(COVARIANCE)).ppf(0.95) - mm.j_test(efficient).statistic)
    np.testing.assert_allclose(found["robust_upper_95"], best["estimate"] + radius * best["std_error"], 1e-4)


def test_a_rejected_model_has_empty_robust_sets(linear_draws):
    baseline = exactly(linear_draws, targets_at(LINEAR, gaps=20 * GAPS))
    study = mm.profile(baseline, quantities="A")
    assert study.details["intervals"]["robust_lower_95"].isna().all()
    assert "model is rejected" in study.summary()
    assert study_table(record_of(study)).rows[0][-1] == "empty"
    assert [panel.get_title() for panel in pictures_of(record_of(study))[0].figure.axes] == ["a"]


def test_a_moment_that_is_flat_to_one_side_gives_a_one_sided_interval_with_an_exact_end():
    model = mm.Model(lambda theta, seed: {"m": max(theta["a"], 0.0)}, {"a": (-1, 1)})
    baseline = mm.estimate(mm.simulate(model, 40, workers=1), with_errors(0.05, m=0.06), surrogate=mm.Local())
    row = intervals(baseline, refine="all", model=model, workers=1).loc["a"]
    assert (row["lower_95"], row["open"]) == (-1, "below")
    assert row["upper_95"] == pytest.approx(0.06 + 1.96 * 0.05, abs=1e-3)


def test_a_ratio_has_fiellers_interval_as_a_parameter_and_as_an_outcome():
    covariance = pd.DataFrame([[0.01, 0.005], [0.005, 0.01]], ["m1", "m2"], ["m1", "m2"])
    targets = mm.Targets.of({"m1": 0.4, "m2": -0.1}, covariance=covariance)
    product = draws_of(lambda theta: {"m1": theta["a"], "m2": theta["a"] * theta["b"]}, a=(-1, 1), b=(-3, 3))
    critical = stats.chi2(1).ppf(0.95)
    # (m2 - b m1)^2 = critical x Var(m2 - b m1)
    expected = np.sort(np.roots([0.16 - critical * 0.01, 0.08 + critical * 0.01, 0.01 - critical * 0.01]))
    found = intervals(mm.estimate(product, targets, surrogate=mm.Paper(2, 0)))
    np.testing.assert_allclose(found.loc["b", ["lower_95", "upper_95"]].astype(float), expected, atol=1e-3)
    quotient = draws_of(
        lambda theta: {"m1": theta["a"], "m2": theta["c"], "b": theta["c"] / theta["a"]}, 600, a=(0.1, 1), c=(-1, 1)
    )
    found = intervals(mm.estimate(replace(quotient, outcomes=("b",)), targets, surrogate=mm.Local()))
    np.testing.assert_allclose(found.loc["b", ["lower_95", "upper_95"]].astype(float), expected, atol=0.01)


def test_a_set_in_two_pieces_is_found_whole():
    draws = draws_of(lambda theta: {"m": theta["a"] ** 2 - 0.5}, a=(-1, 1))
    study = mm.profile(mm.estimate(draws, with_errors(0.02, m=-0.25), surrogate=mm.Paper(2, 0)))
    end = np.sqrt(0.25 + 1.96 * 0.02)
    assert study.details["intervals"].loc[0, ["lower_95", "upper_95"]].tolist() == pytest.approx([-end, end], abs=1e-3)
    assert "separate pieces" in study.summary()


def test_a_likelihood_has_the_likelihood_ratio_interval():
    x = np.random.default_rng(0).normal(1, 2, 60)

    def log_density(theta, panel):
        return -np.log(theta["sd"]) - (panel["x"] - theta["mean"]) ** 2 / (2 * theta["sd"] ** 2)

    model = mm.Likelihood(
        log_density, {"mean": (-5, 5), "sd": (0.1, 9)}, outcomes=lambda theta, _: {"variance": theta["sd"] ** 2}
    )
    baseline = mm.estimate(model, Panel.balanced({"x": x[:, None]}), errors="hessian")
    critical = (baseline.margins["sd"] / baseline.std_errors["sd"]) ** 2
    rise = lambda ratio: 60 * (np.log(ratio) + 1 / ratio - 1) - critical  # noqa: E731
    variances = x.var() * np.array([optimize.brentq(rise, 0.1, 1), optimize.brentq(rise, 1, 9)])
    found = intervals(baseline).loc[["sd", "variance"], ["lower_95", "upper_95"]]
    np.testing.assert_allclose(found, [np.sqrt(variances), variances], rtol=1e-3)


def test_a_profile_that_cannot_be_made_says_why(linear_draws):
    baseline = exactly(linear_draws, targets_at(LINEAR))
    with pytest.raises(mm.MomentmapError, match="did you mean 'welfare'"):
        mm.profile(baseline, quantities=["wellfare"])
    with pytest.raises(mm.MomentmapError, match="needs the covariance"):
        mm.profile(exactly(linear_draws, replace(targets_at(LINEAR), covariance=None)))


def test_shared_solves_bring_the_ends_of_a_rough_map_to_the_true_ones():
    model = mm.Model(lambda theta, seed: {"m": theta["a"] + 0.04 * np.sin(20 * theta["a"])}, {"a": (0, 2)})
    baseline = mm.estimate(mm.simulate(model, 12, workers=1), with_errors(0.01, m=1.0), surrogate=mm.Emulator(steps=50))
    ends = [optimize.brentq(lambda a, m=m: model.moments({"a": a})["m"] - m, 0, 2) for m in (0.9804, 1.0196)]
    before, after = mm.profile(baseline), mm.profile(baseline, model=model, solves=40, workers=1)
    assert not before.details["intervals"]["trusted"].item()
    assert after.details["intervals"].loc[0, ["lower_95", "upper_95"]].tolist() == pytest.approx(ends, abs=0.002)
    assert before.model_solves == 0 < after.model_solves <= 40
