import pytest

import momentmap as mm
from tests.support import draws_of, exactly

NAMES = ["mean", "Wealth 26_28", "wealth_23_25", "irf(-1)", "irf(2)", "irf(0.5)", "net_debt_10", "net_debt_9", "sd_5"]
TARGETS = mm.Targets.of(dict.fromkeys(NAMES, 1.0))


def test_names_tell_the_curves_and_the_order_along_them():
    assert TARGETS.with_curves(["irf({horizon})", "*_{age}"]).curves == {
        "irf by horizon": ("horizon", ("irf(-1)", "irf(0.5)", "irf(2)"), (-1, 0.5, 2)),
        "wealth by age": ("age", ("wealth_23_25", "Wealth 26_28"), (24, 27)),
        "net_debt by age": ("age", ("net_debt_9", "net_debt_10"), (9, 10)),
    }


@pytest.mark.parametrize(("pattern", "message"), [("wealth", "names no index"), ("welth_{age}", "No two moments")])
def test_a_pattern_that_gives_no_curve_is_refused(pattern, message):
    with pytest.raises(mm.MomentmapError, match=message):
        TARGETS.with_curves(pattern)


def test_a_curve_enters_and_leaves_a_study_as_one():
    names = ["mean", "y_1", "y_2", "z_1", "z_2", "sd"]
    draws = draws_of(lambda theta: dict.fromkeys(names, theta["a"]), a=(0, 2))
    targets = mm.Targets.of(dict.fromkeys(names, 1.0), std_errors=dict.fromkeys(names, 0.1)).with_curves("*_{age}")
    baseline = exactly(draws, targets.targeting(["mean", "Y by age"]))
    added = mm.add_one(baseline, workers=1).table
    assert added["added"].tolist() == ["z by age", "sd"]
    assert added["a_std_error"].tolist() == pytest.approx([0.1 / 5**0.5, 0.1 / 4**0.5])
    assert mm.leave_one_out(baseline, {}, workers=1).table["left_out"].tolist() == ["mean", "y by age"]
