import numpy as np
import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError
from momentmap.moments import Panel


def small(**changes):
    table = {
        "firm": list("bbaaa"),
        "year": [2004, 2005, 2003, 2000, 2001],
        "x": [4.0, 5, 3, 0, 1],
        "kind": list("uuvvv"),
    }
    return pd.DataFrame({**table, **changes})


def test_lags_cross_neither_a_gap_nor_a_unit():
    panel = Panel.from_frame(small(), unit="firm", time="year")
    np.testing.assert_array_equal(panel["x"], [0, 1, 3, 4, 5])
    np.testing.assert_array_equal(panel.lag(panel["x"]), [np.nan, 0, np.nan, np.nan, 4])
    np.testing.assert_array_equal(panel.lag(panel["x"], 2), [np.nan, np.nan, 1, np.nan, np.nan])


@pytest.mark.parametrize("periods", [1, 3, 4, 9])
def test_a_balanced_panel_lags_like_its_own_frame(periods):
    balanced = Panel.balanced({"x": np.arange(12.0).reshape(3, 4)})
    ragged = Panel.from_frame(balanced.to_frame(), unit="unit", time="time")
    np.testing.assert_array_equal(balanced.lag(balanced["x"], periods), ragged.lag(ragged["x"], periods))


def test_a_balanced_panel_shares_its_arrays_and_cannot_change_them():
    table = np.ones((2, 3))
    column = Panel.balanced({"x": table})["X"]
    assert np.shares_memory(column, table)
    assert table.flags.writeable
    assert not column.flags.writeable


@pytest.mark.parametrize("columns", [{}, {"x": np.ones(3)}, {"x": np.ones((2, 3)), "y": np.ones((3, 2))}])
def test_arrays_of_other_shapes_are_refused(columns):
    with pytest.raises(MomentmapError, match="one shape"):
        Panel.balanced(columns)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"year": [2004, 2004, 2003, 2000, 2001]}, "duplicate rows for b in 2004"),
        ({"year": [2004, None, 2003, 2000, 2001]}, "'year' is missing in 1 rows"),
        ({"year": [2004.5, 2005, 2003, 2000, 2001]}, "holds '2004.5'"),
        ({"year": pd.date_range("2000", periods=5)}, "whole numbers"),
        ({"x": [1, -1, 1, 1, 1]}, "none negative"),
        ({"time": 1.0}, "Rename the column time"),
    ],
)
def test_a_faulty_frame_is_refused_with_its_fault(changes, message):
    with pytest.raises(MomentmapError, match=message):
        Panel.from_frame(small(**changes), unit="firm", time="year", weight="x")


def test_an_unknown_column_is_named_with_the_nearest_one():
    with pytest.raises(MomentmapError, match="did you mean 'year'"):
        Panel.from_frame(small(), unit="firm", time="yaer")


def test_no_lag_reaches_before_a_window():
    panel = Panel.from_frame(small(), unit="firm", time="year")
    window = panel.where(panel.time >= 2001)
    np.testing.assert_array_equal(window.lag(window["x"]), [np.nan, np.nan, np.nan, 4])


def test_a_split_has_a_panel_for_each_label():
    parts = Panel.from_frame(small(kind=["u", "u", "v", None, "v"]), unit="firm", time="year").split("kind")
    assert {label: list(part["x"]) for label, part in parts.items()} == {"u": [4, 5], "v": [1, 3]}
