"""However states and choices are labelled and ordered, the estimate is that of plain arrays, or it is refused."""

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Panel
from tests.support import warned

AGE = np.arange(12)
KEEP = 0.4 * np.eye(12) + 0.6 * np.eye(12)[np.minimum(AGE + 1, 11)]
MOVES, BOUNDS = [KEEP, KEEP[[0] * 12]], {"upkeep": (-2, 2), "price": (-20, 20)}
SHUFFLED, WORDS = np.random.default_rng(0).permutation(12), np.array([f"age {age}" for age in AGE], dtype=object)


def model(choices=("keep", "scrap"), flows=lambda values: values, matrix=lambda values: values, turn=1, **options):
    def payoffs(theta):
        return dict(list(zip(choices, [flows(-theta["upkeep"] * AGE), -theta["price"]], strict=True))[::turn])

    return mm.Choices(payoffs, dict(zip(choices, map(matrix, MOVES), strict=True)), BOUNDS, discount=0.9, **options)


PANEL = model(sample_size=(60, 20)).drawn({"upkeep": 0.1, "price": 3.0})
RIGHT = pytest.approx(mm.estimate(model(), PANEL).parameters)


def coded(states=AGE, choices=(0, 1)):
    state, choice = (
        np.array(labels)[PANEL[name].astype(int)] for labels, name in [(states, "state"), (choices, "choice")]
    )
    frame = pd.DataFrame({"firm": PANEL.unit, "year": PANEL.time, "state": state, "choice": choice})
    return Panel.from_frame(frame, unit="firm", time="year")


def framed(labels, order=SHUFFLED, columns=SHUFFLED[::-1]):
    return lambda matrix: pd.DataFrame(matrix, labels, labels).iloc[order, columns]


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("names", [(0, 1), (1, 0), (1, 2), (False, True), ("1", "0"), (10**17, 10**17 + 1)])
def test_choices_that_are_named_by_numbers_are_matched_by_name(names, turn):
    assert mm.estimate(model(names, turn=turn), coded(choices=names)).parameters == RIGHT


@pytest.mark.parametrize("labels", [AGE, AGE.astype(str), AGE + 1, 0.5 * AGE, WORDS])
def test_labelled_payoffs_and_transitions_may_come_in_any_order(labels):
    labelled = model(flows=lambda values: pd.Series(values, labels).iloc[np.roll(AGE, 5)], matrix=framed(labels))
    result = mm.estimate(labelled, coded(states=labels))
    assert result.parameters == RIGHT
    assert set(result.tables()["probabilities"]["state"]) == set(labels)


def test_labelled_regressors_are_put_in_order():
    plain, shuffled = (
        mm.estimate(model(method="hotz_miller", regressors=regressors), PANEL, rounds=0).parameters
        for regressors in (np.c_[AGE, AGE**2], pd.DataFrame(np.c_[AGE, AGE**2]).iloc[SHUFFLED])
    )
    assert shuffled == pytest.approx(plain)


def test_a_simulated_sample_holds_the_labels():
    labelled = model((2, 1), matrix=framed(AGE + 1, AGE, AGE), sample_size=(60, 20))
    drawn = labelled.drawn({"upkeep": 0.1, "price": 3.0})
    np.testing.assert_array_equal([drawn["state"], drawn["choice"]], [PANEL["state"] + 1, 2 - PANEL["choice"]])


def test_numbers_from_zero_still_serve_where_they_are_no_other_label():
    assert mm.estimate(model((10, 20), matrix=framed(5000 * AGE, AGE, AGE)), PANEL).parameters == RIGHT
    assert mm.estimate(model(matrix=framed(AGE.astype(str))), PANEL).parameters == RIGHT


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"choices": (1, 2)}, "Unknown choice in the column 'choice': '0'"),
        ({"matrix": framed(AGE + 1, AGE, AGE)}, "Unknown state in the column 'state': '0'"),
        ({"matrix": framed(AGE + 1)}, "what order the plain arrays have"),
        ({"matrix": framed(WORDS, np.argsort(WORDS), np.argsort(WORDS))}, "what order the plain arrays have"),
        ({"matrix": lambda matrix: framed(AGE)(matrix).reset_index(drop=True)}, "Only one side"),
        ({"matrix": framed(np.minimum(AGE, 10), AGE, AGE)}, "'10' appears twice"),
    ],
)
def test_what_is_ambiguous_is_refused(options, words):
    with pytest.raises(mm.MomentmapError, match=words):
        mm.estimate(model(**options), PANEL)


def test_words_in_alphabetical_order_beside_plain_arrays_get_a_warning():
    assert warned(mm.estimate(model(matrix=framed(list("abcdefghijkl"), AGE, AGE)), PANEL), "alphabetical")
    assert not mm.estimate(model(matrix=framed(list("lkjihgfedcba"), AGE, AGE)), PANEL).warnings
