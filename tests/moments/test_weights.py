import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import log_expit

import momentmap as mm
from momentmap.data import read_panel
from momentmap.moments import Mean, Panel, Quantile, Recipe, Slope

CELLS = pd.DataFrame(
    {"works": [0.0, 1] * 4, "school": np.repeat([0.0, 1, 2, 3], 2), "people": [60, 90, 10, 40, 0, 7, 3, 21]}
).assign(town=[0, 1, 2, 3, 3, 2, 0, 1])
ROWS = CELLS.loc[CELLS.index.repeat(CELLS["people"])].reset_index(drop=True)
LOGIT = mm.Likelihood(
    lambda theta, panel: log_expit((2 * panel["works"] - 1) * (theta["level"] + theta["school"] * panel["school"])),
    {"level": (-9, 9), "school": (-9, 9)},
)


def counted(frame=CELLS, **options):
    return Panel.from_frame(
        frame, **{"unit": None, "time": None, "weight": "people", "weight_type": "counts"} | options
    )


def test_counts_give_the_fit_of_frequency_weights_in_statsmodels():
    family = sm.families.Binomial()
    right = sm.GLM(CELLS["works"], sm.add_constant(CELLS["school"]), family, freq_weights=CELLS["people"]).fit()
    result = mm.estimate(LOGIT, counted(), errors="hessian")
    assert list(result.std_errors.values()) == pytest.approx(list(right.bse), rel=1e-5)
    assert result.log_likelihood == pytest.approx(right.llf)


@pytest.mark.parametrize("cluster", [None, "town"])
@pytest.mark.parametrize("covariance", ["influence", "bootstrap"])
def test_counts_give_the_targets_of_the_expanded_rows(covariance, cluster):
    recipe = Recipe({"mean": Mean("works"), "slope": Slope("works", on="school"), "upper": Quantile("school", 0.65)})
    table, rows = (
        recipe.targets(panel, covariance, rounds=10)
        for panel in (counted(cluster=cluster), Panel.from_frame(ROWS, unit=None, time=None, cluster=cluster))
    )
    np.testing.assert_allclose(table.covariance, rows.covariance)
    assert (table.observations, table.clusters) == (rows.observations, rows.clusters)
    assert "as counts, which give 231 rows" in table.notes[-1]


def test_a_counted_history_is_that_many_units_each_with_its_own_lags():
    x = np.arange(6.0).reshape(3, 2)
    panel = Panel.balanced({"x": x}, weight=np.repeat([[2], [0], [1]], 2, axis=1), weight_type="fweight")
    np.testing.assert_array_equal(panel.unit, [0, 0, 1, 1, 2, 2])
    np.testing.assert_array_equal(panel.lag(panel["x"]), [np.nan, 0, np.nan, 0, np.nan, 4])


def test_a_file_of_counts_is_screened_and_then_expanded(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    options = {"weight": "people", "weight_type": "counts", "screens": {"some": "school > 0"}}
    panel = read_panel(tmp_path / "cells.csv", unit=None, time=None, **options).panel
    np.testing.assert_array_equal(panel["works"], ROWS.query("school > 0")["works"])


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (CELLS.assign(people=1.5), {}, "whole numbers, and one is 1.5"),
        (CELLS.assign(people=10**9), {}, "limit is 100,000,000"),
        (CELLS, {"unit": "school", "time": "works"}, "that of unit 0.0 changes"),
        (CELLS.assign(people=2, year=range(8)), {"time": "year"}, "one time series"),
        (CELLS, {"weight": None}, "there are no weights"),
        (CELLS, {"weight_type": "count"}, "did you mean 'counts'"),
    ],
)
def test_what_cannot_be_counts_is_refused(frame, options, words):
    with pytest.raises(mm.MomentmapError, match=words):
        counted(frame, **options)


@pytest.mark.parametrize("errors", ["hessian", "sandwich"])
def test_an_estimate_says_what_it_took_the_weights_for(errors):
    table, survey = (mm.estimate(LOGIT, counted(weight_type=kind), errors=errors) for kind in ("counts", "sampling"))
    assert "taken as counts" in table.notes[0]
    assert "taken as sampling weights" in survey.notes[0]
    assert any("errors and the tests that use them do not hold" in each for each in survey.warnings) == (
        errors == "hessian"
    )
