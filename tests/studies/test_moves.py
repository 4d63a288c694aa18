from dataclasses import replace

import numpy as np
import pytest

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe
from momentmap.report.records import record_of
from momentmap.report.verdicts import answer, verdicts
from momentmap.studies.moves import with_moves
from tests.support import draws_of, exactly

TWICE = draws_of(lambda theta: {"m1": theta["a"], "m2": theta["a"]}, a=(-12, 12))


def mean_of(value, error, **options):
    return mm.Targets.of({"m1": value}, std_errors={"m1": error}, **options)


def verdict(estimate, study, name="a"):
    return verdicts(record_of(estimate), {"Study": record_of(study)})[name]


def test_a_nested_shift_has_hausmans_error():
    targets = mm.Targets.of({"m1": 1.0, "m2": 8.0}, std_errors={"m1": 0.1, "m2": 0.5}).targeting(["m1"])
    baseline = exactly(TWICE, targets)
    study = mm.add_one(baseline)
    assert study.table["a_shift_error"][0] == pytest.approx(np.sqrt(0.1**2 - study.table["a_std_error"][0] ** 2), 1e-3)
    assert (
        answer({"a": verdict(baseline, study)})[-1]
        == "a moves by up to 27% (1 to 1.27), most by adding m2; see 'Study'."
    )


@pytest.mark.parametrize("stored", [False, True])
def test_a_part_of_a_panel_is_correlated_with_the_whole_through_its_clusters(stored):
    x = np.random.default_rng(0).normal(size=(200, 4))
    panel, recipe = Panel.balanced({"x": x}), Recipe({"m1": Mean("x")})
    baseline = exactly(TWICE, replace(recipe.targets(panel), shares=None) if stored else recipe.targets(panel))
    study = mm.splits(baseline, {"early": panel.where(panel.time < panel.time.max())}, recipe, whole=panel)
    differences = x[:, :3].mean(axis=1) - x.mean(axis=1)
    assert study.table["a_shift_error"][0] == pytest.approx(differences.std(ddof=1) / np.sqrt(200))


@pytest.mark.parametrize(("whole", "variance"), [(1.0, 2 - 1), (5.0, 2 + 1)])
def test_samples_of_moments_overlap_the_baseline_only_if_they_pool_to_it(whole, variance):
    halves = {"one": mean_of(0.5, np.sqrt(2)), "other": mean_of(1.5, np.sqrt(2))}
    study = mm.splits(exactly(TWICE, mean_of(whole, 1.0)), halves)
    np.testing.assert_allclose(study.table["a_shift_error"] ** 2, variance)


def test_the_more_rows_there_are_the_larger_a_move_must_be():
    baseline, odd = exactly(TWICE, mean_of(1.0, 1e-3)), {"odd": mean_of(1.3, 0.1)}
    alike = {str(number): mean_of(1.0, 0.1) for number in range(47)}
    assert [mm.splits(baseline, rows).details["moves"]["moved"].item() for rows in (odd, odd | alike)] == [1, 0]


@pytest.mark.parametrize(("value", "moved"), [(1.03, 0), (1.095, 1)])
def test_a_significant_shift_counts_unless_it_is_surely_under_a_tenth(value, moved):
    study = mm.splits(exactly(TWICE, mean_of(1.0, 1e-3)), {"other": mean_of(value, 0.005)})
    assert study.details["moves"]["moved"].item() == moved


def test_a_bias_in_targets_that_a_model_made_is_not_excused_by_sampling_noise():
    study = mm.misspecification(exactly(TWICE, mean_of(1.0, 0.5)), {"same": {"m1": 1.0}, "wrong": {"m1": 1.2}})
    assert study.details["moves"][["moved", "cause"]].values.tolist() == [[1, "alternative = wrong"]]


def test_refined_rows_are_not_compared_with_a_surrogates_wrong_baseline():
    model = mm.Model(
        lambda theta, seed: {"m1": np.tanh(8 * theta["a"]) + theta["a"], "m2": np.tanh(6 * theta["a"])}, {"a": (0, 4)}
    )
    values = model.moments({"a": 0.15})
    targets = mm.Targets.of(values, std_errors=dict.fromkeys(values, 1e-3)).targeting(["m1"])
    start = mm.estimate(mm.simulate(model, 16, workers=1), targets, surrogate=mm.Local())
    study = mm.add_one(mm.refine(start, model, workers=1), refine="untrusted", model=model, workers=1)
    assert study.reference["a"] == pytest.approx(0.15, abs=1e-4)
    assert not study.details["moves"]["moved"].any()


@pytest.mark.parametrize("leak", [0.0, 0.02])
def test_an_estimate_that_rests_on_one_moment_is_not_robust(leak):
    def moments(theta):
        return {"m1": theta["a"], "m2": 2 * theta["a"] + leak * theta["b"], "m3": 3 * theta["a"], "only_b": theta["b"]}

    values = moments({"a": 0.5, "b": 0.3})
    baseline = exactly(
        draws_of(moments, a=(-2, 2), b=(-2, 2)), mm.Targets.of(values, std_errors=dict.fromkeys(values, 0.01))
    )
    study = mm.leave_one_out(baseline, {})
    assert verdict(baseline, study).word == "Robust"
    assert verdict(baseline, study, "b")[::2] == ("Inconclusive", "it loses its identification by leaving out only_b")


def test_a_verdict_quotes_no_untrusted_row_and_counts_those_left_out():
    baseline = exactly(TWICE, mean_of(1.0, 1e-3))
    study = mm.splits(baseline, {str(value): mean_of(value, 0.01) for value in (1.0, 1.01, 1.02, 2.0, 9.0)})

    def trusting(*flags):
        doubted = replace(study, table=study.table.assign(trusted=[*map(bool, flags)]), findings=())
        return verdict(baseline, with_moves(doubted, baseline, study.table["sample"]))

    assert trusting(1, 1, 1, 1, 0).reasons == [
        "Study: in 1 of 4 rows, most by 2.0; spans 1 to 2; left out: 1 untrusted"
    ]
    assert trusting(1, 1, 1, 0, 0)[::2] == ("Inconclusive", "it may move in 2 of the untrusted rows")


def test_a_study_of_another_model_gives_no_verdict():
    targets = mm.Targets.of({"m1": 1.0, "m2": 1.0}, std_errors={"m1": 0.01, "m2": 0.01}).targeting(["m1"])
    ours = exactly(draws_of(lambda theta: {"m1": theta["a"], "m2": 3 * theta["a"]}, a=(-12, 12)), targets)
    theirs = exactly(TWICE, targets)
    assert [verdict(each, mm.add_one(theirs)).word for each in (theirs, ours)] == ["Robust", "Not checked"]
    nameless, elsewhere = (
        replace(mm.add_one(theirs), model=""),
        exactly(replace(TWICE, values=TWICE.values / 2), targets),
    )
    assert [verdict(each, nameless).word for each in (theirs, elsewhere)] == ["Robust", "Not checked"]


def test_the_bootstrap_gives_no_interval_for_what_is_not_identified():
    draws = draws_of(
        lambda theta: {"m1": theta["a"] + theta["b"], "m2": 0.0 * theta["a"] + theta["c"], "m3": -theta["c"]},
        a=(-1, 1),
        b=(-1, 1),
        c=(-1, 1),
    )
    study = mm.bootstrap(
        exactly(draws, mm.Targets.of({"m1": 0, "m2": 0, "m3": 0}, std_errors={"m1": 0.1, "m2": 0.1, "m3": 0.1})),
        rounds=5,
    )
    assert np.isinf(study.details["intervals"]["upper_95"]).tolist() == [True, True, False]
    assert "a is not identified" in study.summary()
