from dataclasses import replace

import numpy as np
import pytest

import momentmap as mm
from momentmap.direct.resampling import Bootstrap
from tests.direct.support import BOUNDS, NORMAL, PANEL, TRUTH, normal, sample, with_columns
from tests.support import warned


def lagged(theta, panel):
    return -((panel["y"] - theta["a"] * panel.lag(panel["y"])) ** 2)


def gives_up(theta, panel):
    raise mm.ModelFailure("no equilibrium")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"function": lambda theta, panel: np.log(-np.abs(panel["y"]))},
            {},
            r"not finite at the start \(a = 0.* 300 rows",
        ),
        ({"function": gives_up}, {}, "not finite at the start .*: no equilibrium"),
        ({"function": lagged}, {}, r"60 rows \(unit 0 in 0.* lack a lag"),
        ({"function": lambda theta, panel: normal(theta, panel).sum()}, {}, "Do not sum them"),
        ({"function": lambda theta, panel: normal(theta, panel)[1:]}, {}, "each of the 300 rows"),
        ({"function": lambda theta, panel: theta["typo"]}, {}, r"KeyError at test_inputs.py:\d+: 'typo'"),
        ({"function": lambda theta, panel: panel["y"].sort()}, {}, "read-only"),
        ({"function": lambda theta: 0}, {}, r"cannot be called as function\(theta, panel\)"),
        ({"columns": {"pay": mm.Column(), "halve": mm.Column()}}, {}, "'pay', 'halve' .did you mean 'half'"),
        ({"columns": {"y": mm.Column(low=-1)}}, {}, r"'y' is below -1 in \d+ rows \(unit"),
        ({"columns": {"x": mm.Column(values=(0, 1))}}, {}, "'x' is none of 0, 1"),
        ({"rows": "y > 100"}, {}, "None of the panel's rows"),
        ({"rows": "unit == 0 and time < 3"}, {}, "3 parameters to estimate and only 3 observations"),
        ({"warnings": lambda theta, panel: [1 / 0]}, {}, "warnings failed at the estimate"),
        ({"prepare": lambda panel: gives_up({}, panel)}, {}, "cannot use this panel: no equilibrium"),
        ({"outcomes": ["sinal"]}, {}, "did you mean 'signal'"),
        ({}, {"error": "hessian"}, "did you mean 'errors'"),
        ({}, {"errors": "robust"}, "Choose from: sandwich"),
        ({}, {"weights": "iterated"}, "no conditions to choose or to weight"),
        ({}, {"start": {"sd": 9}}, "outside its bounds"),
        ({}, {"rounds": 10**10}, "from 0 to 100,000"),
        ({}, {"surrogate": mm.Local()}, "without a surrogate"),
    ],
)
def test_a_mistake_gets_its_cause_and_remedy(changes, options, message):
    with pytest.raises(mm.MomentmapError, match=message):
        mm.estimate(replace(NORMAL, **changes), PANEL, **options)


def test_blank_rows_are_never_dropped_in_silence():
    panel = with_columns(y=np.where(PANEL.time == 2, np.nan, PANEL["y"]))
    with pytest.raises(mm.MomentmapError, match="In those rows y is blank"):
        mm.estimate(NORMAL, panel)
    ours = mm.estimate(replace(NORMAL, rows="present(y)"), panel)
    assert "60 of the panel's 300 rows are not among" in " ".join(ours.notes)
    assert ours.std_errors == pytest.approx(mm.estimate(NORMAL, PANEL.where(PANEL.time != 2)).std_errors, rel=1e-6)


def test_the_search_turns_back_where_the_model_has_no_value():
    def fragile(theta, panel):
        return gives_up(theta, panel) if theta["sd"] < 0.8 or theta["a"] > 1.3 else normal(theta, panel)

    ours = mm.estimate(mm.Likelihood(fragile, BOUNDS), PANEL)
    assert ours.trusted
    assert ours.parameters == pytest.approx(mm.estimate(NORMAL, PANEL).parameters)


def test_without_data_the_sample_is_simulated_and_says_so():
    ours = mm.estimate(replace(NORMAL, warnings=lambda theta, panel: [f"{len(panel)} rows are few."]), seed=4)
    assert ours.parameters == mm.estimate(NORMAL, sample(TRUTH, 4)).parameters
    assert "simulated" in ours.headline()
    assert ours.facts()["truth"] == TRUTH
    assert warned(ours, "300 rows are few")


def test_a_frame_is_a_cross_section():
    ours = mm.estimate(NORMAL, PANEL.to_frame().drop(columns=["unit", "time"]))
    assert ours.std_errors == pytest.approx(mm.estimate(NORMAL, PANEL, cluster="x").std_errors)


@pytest.mark.parametrize("cluster", [None, "half"])
def test_a_unit_that_is_drawn_twice_becomes_two_whole_units(cluster):
    drawn = Bootstrap(NORMAL.fit(PANEL.clustered(cluster))).drawn(1).panel
    originals = {tuple(path) for path in PANEL["y"].reshape(-1, 5)}
    assert len(np.unique(drawn.unit)) == 60
    assert {tuple(path) for path in drawn["y"].reshape(-1, 5)} <= originals
    assert np.isnan(drawn.lag(drawn["y"])).sum() == 60
