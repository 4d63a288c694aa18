import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from momentmap.core.errors import MomentmapError
from momentmap.moments import (
    Autocorrelation,
    ByIQR,
    ByQuantile,
    Correlation,
    Frequency,
    Mean,
    Panel,
    Quantile,
    Recipe,
    ResidualStdDev,
    Slope,
    StdDev,
    Variance,
)

RECIPE = {
    "mean": Mean("x"),
    "variance": Variance("y"),
    "sd": StdDev("growth(sales, 5)"),
    "frequency": Frequency("x > 1"),
    "quartile": Quantile("y", 0.75),
    "correlation": Correlation("x", "y"),
    "autocorrelation": Autocorrelation("y", fixed_effects="time"),
    "residual": ResidualStdDev("y", on=["x", "z"]),
}


def clustered(formula, frame, cluster, weighted=False, **options):
    rows = frame.dropna()
    model = smf.wls(formula, rows, weights=rows["w"] if weighted else 1.0)
    return model.fit(cov_type="cluster", cov_kwds={"groups": rows[cluster].factorize()[0], **options})


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cluster", ["firm", "state"])
@pytest.mark.parametrize(
    ("statistic", "formula", "term"),
    [
        (Mean("x"), "x ~ 1", "Intercept"),
        (Slope("y", on="x"), "y ~ x", "x"),
        (Slope("y", on="x", controls="z", fixed_effects="time"), "y ~ x + z + C(year)", "x"),
    ],
)
def test_clustered_errors_match_statsmodels(frame, statistic, formula, term, cluster, weighted):
    panel = Panel.from_frame(frame, unit="firm", time="year", cluster=cluster, weight="w" if weighted else None)
    targets = Recipe({"moment": statistic}).targets(panel)
    fit = clustered(formula, frame, cluster, weighted)
    assert targets.values[0] == pytest.approx(fit.params[term], rel=1e-8)
    assert targets.std_errors[0] == pytest.approx(fit.bse[term], rel=1e-8)


def test_two_fixed_effects_match_dummies_and_those_nested_in_clusters_cost_no_freedom(frame):
    frame = frame[frame["firm"] < 50]
    statistic = Slope("y", on="x", fixed_effects=["unit", "time"])
    targets = Recipe({"slope": statistic}).targets(Panel.from_frame(frame, unit="firm", time="year"))
    fit = clustered("y ~ x + C(firm) + C(year)", frame, "firm", use_correction=False)
    correction = 50 / 49 * (fit.nobs - 1) / (fit.nobs - 13)
    assert targets.values[0] == pytest.approx(fit.params["x"], rel=1e-8)
    assert targets.std_errors[0] == pytest.approx(fit.bse["x"] * np.sqrt(correction), rel=1e-8)


def test_moments_on_different_rows_covary_as_in_a_stacked_regression(frame, panel):
    stacked = frame.melt(id_vars="firm", value_vars=["x", "y"])
    expected = clustered("value ~ 0 + variable", stacked, "firm", use_correction=False).cov_params() * 400 / 399
    targets = Recipe({"x": Mean("x"), "y": Mean("y")}).targets(panel)
    np.testing.assert_allclose(targets.covariance, expected, rtol=1e-8)


def test_demeaning_leaves_the_error_of_a_mean_as_it_was(panel):
    raw, within = (Recipe({"x": Mean("x")}, within=within).targets(panel) for within in (False, True))
    assert within.std_errors == pytest.approx(raw.std_errors, rel=1e-8)


@pytest.mark.parametrize(("winsorise", "within"), [(None, False), (ByQuantile(0.15), False), (ByIQR(0.7), True)])
def test_the_bootstrap_agrees_with_influence_functions_within_its_noise(panel, winsorise, within):
    rounds = 400
    recipe = Recipe(RECIPE, winsorise, within)
    analytic, resampled = recipe.targets(panel), recipe.targets(panel, "bootstrap", rounds)
    np.testing.assert_allclose(resampled.std_errors, analytic.std_errors, rtol=3.5 / np.sqrt(2 * rounds))
    correlations = [t.covariance / np.outer(t.std_errors, t.std_errors) for t in (analytic, resampled)]
    np.testing.assert_allclose(*correlations, atol=3.5 / np.sqrt(rounds))


def test_resampled_rounds_are_seeded_and_are_the_bootstrap_of_targets(panel):
    recipe = Recipe(RECIPE)
    draws = recipe.resampled(panel, rounds=20, seed=3)
    np.testing.assert_allclose(draws.cov(), recipe.targets(panel, "bootstrap", rounds=20, seed=3).covariance)
    assert list(draws.columns) == list(RECIPE)
    assert not draws.equals(recipe.resampled(panel, rounds=20, seed=4))


def test_units_do_not_change_relative_errors(panel):
    targets = Recipe({"small": StdDev("x * 1e-9"), "large": StdDev("x * 1e9")}, ByIQR(1), True).targets(panel)
    small, large = targets.std_errors / targets.values
    assert small == pytest.approx(large, rel=1e-6)


@pytest.mark.parametrize("method", ["influence", "bootstrap"])
def test_one_cluster_is_refused(panel, method):
    with pytest.raises(MomentmapError, match="one cluster"):
        Recipe(RECIPE).targets(panel.where(panel.unit == 0), method)


def test_demeaning_across_clusters_is_refused(frame):
    with pytest.raises(MomentmapError, match="each unit to lie in one cluster"):
        Recipe(RECIPE, within=True).targets(Panel.from_frame(frame, unit="firm", time="year", cluster="year"))


def test_rounds_without_a_value_are_counted():
    table = pd.DataFrame({"firm": range(10), "x": [1.0, 2.0, *[np.nan] * 8]})
    targets = Recipe({"rare": Mean("x")}).targets(Panel.from_frame(table, unit="firm", time=None), "bootstrap")
    assert "bootstrap rounds in which rare had no value" in targets.notes[0]


def test_an_absurd_number_of_rounds_is_refused(panel):
    with pytest.raises(MomentmapError, match="100,000"):
        Recipe(RECIPE).resampled(panel, rounds=10**10)
