import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe

GROUP = np.repeat(np.arange(20), 3)
FRAME = pd.DataFrame({"short": GROUP, "y": np.random.default_rng(0).normal(size=60)})
MEAN = Recipe({"mean": Mean("y")})


@pytest.mark.parametrize("kind", ["int64", "uint64", "Int64", object])
def test_identifiers_of_eighteen_digits_stay_apart(kind):
    panel = Panel.from_frame(FRAME.assign(long=pd.array(10**17 + GROUP, dtype=kind)), unit=None, time=None)
    assert MEAN.targets(panel.clustered("long")).covariance == MEAN.targets(panel.clustered("short")).covariance
    assert list(panel.split("long")) == [str(10**17 + group) for group in range(20)]


def test_long_identifiers_stay_apart_in_arrays_and_in_the_names_of_parts():
    panel = Panel.balanced({"long": 10**17 + GROUP.reshape(20, 3), "sixteen": 10**15 + GROUP.reshape(20, 3)})
    assert len(panel.split("long")) == 20
    assert list(panel.split("sixteen")) == [str(10**15 + group) for group in range(20)]


def test_large_amounts_stay_numbers():
    assert Panel.from_frame(FRAME.assign(gdp=10**16 * GROUP), unit=None, time=None)["gdp"].dtype == float


@pytest.mark.parametrize("merged", [1e17 + GROUP, (1e8 + GROUP).astype(np.float32)])
def test_identifiers_that_a_float_may_have_merged_are_refused(merged):
    with pytest.raises(mm.MomentmapError, match="more digits than a float holds"):
        Panel.from_frame(FRAME.assign(firm=merged), unit=None, time=None, cluster="firm")


def gap(theta, data):
    return data["y"] - theta["mean"]


BOX = {"mean": (-9, 9)}
READERS = {
    "likelihood": mm.Likelihood(lambda theta, panel: -(gap(theta, panel) ** 2), BOX),
    "log": mm.Likelihood(lambda theta, panel: -np.log(panel["y"]) * (panel["sector"] == "a"), BOX),
    "conditions": mm.Conditions(lambda theta, panel: {"mean": panel["y"].astype(float) - theta["mean"]}, BOX),
    "prepare": mm.Conditions(lambda theta, data: {"mean": gap(theta, data)}, BOX, prepare=lambda p: {"y": p["y"]}),
    "procedure": mm.Procedure(lambda panel: {"mean": panel["y"].mean()}, BOX),
    "declared": mm.Likelihood(gap, BOX, columns={"y": mm.Column()}),
    "rows": mm.Likelihood(gap, BOX, rows="y > 0"),
}


@pytest.mark.parametrize("reader", READERS)
def test_a_cell_of_text_is_named_with_its_row_and_the_function_is_not_blamed(reader):
    frame = FRAME.assign(
        y=FRAME["y"].astype(object).mask(FRAME.index == 7, "0.4 (est.)"), sector="a", year=[1, 2, 3] * 20
    )
    with pytest.raises(mm.MomentmapError, match=r"'y' holds text.*'0.4 \(est.\)', in 1 row \(unit 2 in 2\)") as found:
        mm.estimate(READERS[reader], Panel.from_frame(frame, unit="short", time="year"))
    assert "function" not in str(found.value)


def test_a_mistake_in_a_function_that_also_reads_labels_is_still_its_own():
    model = mm.Likelihood(lambda theta, panel: (panel["sector"] == "a") * theta["maen"], BOX)
    with pytest.raises(mm.MomentmapError, match=r"KeyError.*Fix the function"):
        mm.estimate(model, FRAME.assign(sector="a"))


def test_a_stray_word_that_makes_a_comparison_false_without_an_error_is_warned_of():
    frame = FRAME.assign(high=[1, 0] * 29 + [1, "n/a?"], sector=["a", "b"] * 30)
    model = mm.Likelihood(lambda t, p: -((p["y"] - t["mean"] - (p["high"] == 1) - (p["sector"] == "a")) ** 2), BOX)
    [warning] = mm.estimate(model, frame).warnings
    assert "'high' holds text, not numbers: 'n/a?', in 1 row (unit 59)" in warning
