import numpy as np
import pytest

import momentmap as mm
from tests.support import BOUNDS, CURVED, MOMENTS, curved, linear, targets_at


def test_the_score_is_the_unexplained_share_of_variance(curved_draws, curved_validation):
    rough, local = (
        mm.validate(curved_draws, curved_validation, targets_at(CURVED), surrogate=each)
        for each in (mm.Paper(1, 0), None)
    )
    rows = rough.table.query("parameter == 'a'")
    np.testing.assert_array_equal(rows["true"], curved_validation.theta[rows["draw"], 0])
    assert rough.one_minus_r2["a"] == pytest.approx(np.var(rows["true"] - rows["estimate"]) / np.var(rows["true"]))
    assert max(local.one_minus_r2.values()) < 1e-4 < min(rough.one_minus_r2.values())


def test_weakly_identified_and_failed_draws_are_counted_and_left_out():
    def fading(theta, seed):
        if theta["c"] > 4.5:
            raise mm.ModelFailure("diverged")
        return linear(theta | {"b": max(theta["b"], 0.01 * theta["b"])}, seed)

    model = mm.Model(fading, BOUNDS)
    validation = mm.simulate_validation(model, 40)
    result = mm.validate(mm.simulate(model, 400), validation, targets_at(model))
    usable = validation.theta[:, 2] < 4.48
    assert result.counts["usable"] == usable.sum() < 40
    assert set(result.table["draw"]) == set(np.flatnonzero(usable & (validation.theta[:, 1] > 0)))


def test_the_approximation_error_restores_coverage(curved_validation):
    precise = targets_at(CURVED).targeting(MOMENTS[:3])
    scores = mm.validate(mm.simulate(CURVED, 150), curved_validation, precise, surrogate=mm.Local(1), noise=5).scores()
    assert scores["sampling_only"].min() < 0.9 < scores["coverage"].min()


def test_training_draws_cannot_validate_themselves(curved_draws):
    with pytest.raises(mm.MomentmapError, match="is the training set"):
        mm.validate(curved_draws, curved_draws)
    part = mm.validate(curved_draws, curved_draws.rows(slice(10)), surrogate=mm.Paper(1, 10))
    assert part.one_minus_r2["a"] > 1e-8  # a draw that was left in would be matched exactly


def test_refined_validation_with_a_fixed_parameter_recovers_the_truth(curved_draws, curved_validation):
    model = mm.Model(curved, BOUNDS, outcomes=["welfare"])
    table = mm.validate(
        curved_draws,
        curved_validation.rows(slice(8)),
        targets_at(CURVED),
        surrogate=mm.Paper(1),
        fixed={"b": 0},
        model=model,
    ).table
    assert set(table["parameter"]) == {"a", "c", "welfare"}
    assert ((table["estimate"] - table["true"]).abs() < 0.1 * table["std_error"]).all()


def test_comparisons_prefer_higher_orders_and_more_draws(curved_draws, curved_validation):
    baseline, few = mm.estimate(curved_draws, targets_at(CURVED)), {"validation": curved_validation, "draws": 8}
    assert mm.choose_surrogate(baseline, orders=(1, 3, 30), ks=(1,), **few) == mm.Local(3, 1)
    sizes = mm.compare_sizes(baseline, sizes=(10, 100, 1_500), surrogates={"local": mm.Local()}, **few).table
    assert "needs over 20" in sizes.loc[0, "error"]
    assert sizes.loc[2, "mean_score"] < sizes.loc[1, "mean_score"]
    weightings = mm.compare_surrogates(baseline, families={"cubic": mm.Paper}, ks=(0, 2), **few).table
    assert weightings.loc[1, "mean_score"] < weightings.loc[0, "mean_score"]
