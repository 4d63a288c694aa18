import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import momentmap as mm
from momentmap.core.errors import MomentmapError
from momentmap.data import read_panel, read_targets, write_targets
from momentmap.moments import ByIQR, Mean, Panel, Quantile, Recipe, Slope, Variance
from momentmap.moments.dependence import Dependence
from tests.support import REAL_DATA, needs_real_data

SLOPE = Recipe({"slope": Slope("y", on="x")})


@pytest.mark.parametrize("lags", [None, 0, 2])
@pytest.mark.parametrize("ways", [["firm"], ["state"], ["year"], ["firm", "year"], ["year", "state"]])
def test_the_covariance_is_the_sum_over_all_pairs_of_rows_that_may_be_correlated(frame, ways, lags):
    rows = frame[(frame["firm"] < 60) & (frame["year"] != 1995)].sort_values(["firm", "year"])
    panel = Panel.from_frame(rows, unit="firm", time="year", cluster=ways, serial_lags=lags)
    together = {name: np.equal.outer(*[rows[name].to_numpy()] * 2).astype(float) for name in ways}
    if lags is not None:
        near = np.maximum(1 - np.abs(np.subtract.outer(panel.time, panel.time)) / (lags + 1), 0)
        together |= {"year": near} if "year" in ways else {ways[0]: together[ways[0]] * near}
    kernel = np.maximum.reduce(list(together.values()))
    values = rows[["y", "z"]].to_numpy()
    found = Dependence.of(panel).covariance(values, corrected=False)
    np.testing.assert_allclose(found, values.T @ kernel @ values, rtol=1e-10)


@pytest.mark.parametrize("lags", [None, 2])
def test_the_shares_of_two_parts_of_a_panel_add_up_by_label_to_those_of_the_whole(panel, lags):
    def labelled(part):
        dependence = Dependence.of(part)
        shares = dependence.shares(part["z"][:, None], corrected=False)
        return [pd.Series(values[:, 0], labels) for values, labels in zip(shares, dependence.labels, strict=True)]

    panel = panel.clustered(["state", "time"], serial_lags=lags)
    inside = (panel["y"] > 1) & (panel.time > 1991) & (panel["state"] != "s0")
    for whole, first, second in zip(*map(labelled, (panel, panel.where(inside), panel.where(~inside))), strict=True):
        assert whole.index.is_unique
        np.testing.assert_allclose(first.add(second, fill_value=0)[whole.index], whole, atol=1e-10)


def test_two_way_errors_match_statsmodels(frame, panel):
    rows = frame.dropna()
    groups = np.column_stack([rows[name].factorize()[0] for name in ("state", "year")])
    fit = smf.ols("y ~ x", rows).fit(cov_type="cluster", cov_kwds={"groups": groups})
    targets = SLOPE.targets(panel.clustered(["state", "time"]))
    assert targets.std_errors[0] == pytest.approx(fit.bse["x"], rel=1e-8)
    assert targets.clusters == 12


@pytest.fixture(scope="module")
def series():
    shocks = np.random.default_rng(1).normal(size=(2, 402))
    x, noise = shocks[:, 2:] + shocks[:, 1:-1] + shocks[:, :-2]
    return pd.DataFrame({"month": range(400), "x": x, "y": x + noise})


def test_one_series_has_the_errors_of_newey_and_west_and_a_block_bootstrap_agrees(series):
    fit = smf.ols("y ~ x", series).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": True})
    panel = Panel.from_frame(series, unit=None, time="month", serial_lags=4)
    assert SLOPE.targets(panel).std_errors[0] == pytest.approx(fit.bse["x"], rel=1e-8)
    assert SLOPE.targets(panel, "bootstrap", 400).std_errors[0] == pytest.approx(fit.bse["x"], rel=3.5 / np.sqrt(800))


@needs_real_data
@pytest.mark.parametrize(("cluster", "error"), [("firm", 0.050596), ("year", 0.033389), (["firm", "year"], 0.053558)])
def test_petersens_errors(cluster, error):
    panel = read_panel(REAL_DATA / "petersen.csv", unit="firm", time="year", cluster=cluster).panel
    assert SLOPE.targets(panel).std_errors[0] == pytest.approx(error, abs=5e-7)


def test_demeaning_leaves_the_two_way_error_of_a_mean_as_it_was(panel):
    panel = panel.clustered(["unit", "time"])
    raw, within = (Recipe({"y": Mean("y")}, within=within).targets(panel) for within in (False, True))
    assert within.std_errors == pytest.approx(raw.std_errors, rel=1e-8)


def test_the_number_of_clusters_survives_a_file(panel, tmp_path):
    write_targets(SLOPE.targets(panel.clustered("state")), tmp_path)
    assert read_targets(tmp_path / "targets.csv").clusters == 40


@pytest.mark.parametrize(
    ("by", "lags", "method", "message"),
    [
        (["unit", "time", "state"], None, "influence", "3 ways"),
        (["unit", "state"], 1, "influence", "must be time"),
        ("time", 7, "influence", "too many for the panel's periods"),
        ("time", 10**10, "influence", "too many for the panel's periods"),
        ("time", -1, "influence", "whole number"),
        ("x", None, "influence", "missing in"),
        (["unit", "time"], None, "bootstrap", "clusters of one way"),
    ],
)
def test_a_dependence_that_cannot_be_measured_is_refused(panel, by, lags, method, message):
    with pytest.raises(MomentmapError, match=message):
        SLOPE.targets(panel.clustered(by, serial_lags=lags), method)


def test_a_negative_two_way_variance_is_refused_by_name():
    chequered = Panel.balanced({"x": (-1.0) ** np.add.outer(range(4), range(4))}).clustered(["unit", "time"])
    with pytest.raises(MomentmapError, match="negative variance for level"):
        Recipe({"level": Mean("x")}).targets(chequered)


@pytest.mark.parametrize("method", ["influence", "bootstrap"])
@pytest.mark.parametrize("within", [False, True])
def test_rows_of_weight_zero_are_as_if_absent(frame, method, within):
    recipe = Recipe({"v": Variance("y"), "q": Quantile("y", 0.8), "s": Slope("y", on="x")}, ByIQR(1), within)
    kept = (frame["firm"] % 3 == 0) & (frame["year"] > 1991)
    hidden = frame.assign(w=frame["w"] * kept, y=frame["y"].where(kept, np.inf))
    found, expected = (
        recipe.targets(Panel.from_frame(rows, unit="firm", time="year", weight="w"), method, 10)
        for rows in (hidden, frame[kept])
    )
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-8)
    assert (found.observations, found.clusters) == (kept.sum(), 134 if method == "influence" else 10)


def test_masked_cells_are_missing_in_values_weights_and_the_size_of_the_sample():
    values = np.ma.masked_equal([[1, 3, 0], [5, 0, 0], [0, 0, 0]], 0)
    for panel in (Panel.balanced({"x": list(values)}), Panel.balanced({"x": values.data}, weight=values / values)):
        targets = Recipe({"mean": Mean("x")}).targets(panel)
        assert (targets.values[0], targets.observations, targets.clusters) == (3, 3, 2)


def test_an_outcome_is_averaged_with_the_weights_and_without_missing_rows():
    def function(theta, seed):
        return Panel.balanced({"welfare": [[1.0, 4.0, np.nan, np.inf]]}, weight=[[2, 1, 1, 0]])

    model = mm.Model(function, {"a": (0, 1)}, recipe=Recipe({"one": Mean("1")}), outcomes=["welfare"])
    assert model.moments({"a": 0.5})["welfare"] == 2
