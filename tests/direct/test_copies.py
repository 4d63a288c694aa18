"""A first stage in `prepare` moves with each round, as a first stage that is declared does."""

import numpy as np
import pytest

import momentmap as mm
from momentmap.moments import Panel, Recipe

BOUNDS = {"level": (-9, 9), "slope": (-9, 9)}
X, NOISE = np.random.default_rng(1).normal(size=(2, 4, 60))
PANEL = Panel.balanced({"x": X, "y": 3 * X + np.roll(X, 1, axis=1) + 0.3 * NOISE})
CLUSTERS = {
    "blocks of a series": PANEL.where(PANEL.unit == 0).clustered(serial_lags=2),
    "blocks of a panel": PANEL.clustered("time", serial_lags=2),
    "periods": PANEL.clustered("time"),
    "units": PANEL,
}
MEAN = mm.Conditions(lambda theta, panel: {"mean": panel["x"] - theta["mean"]}, {"mean": (-9, 9)})


def regression(theta, y, x):
    error = y - theta["level"] - theta["slope"] * x
    return {"one": error, "x": error * x}


def twins(used, mean=lambda panel: panel["x"].mean()):
    """A regression on what is `used` of a centred variable: centred by `prepare`, and by a declared first stage."""
    prepared = mm.Conditions(
        lambda theta, data: regression(theta, *data),
        BOUNDS,
        rows="time > 0",
        prepare=lambda panel: (panel["y"], used(panel, panel["x"] - mean(panel))),
    )
    declared = mm.Conditions(
        lambda theta, panel: regression(theta, panel["y"], used(panel, panel["x"] - theta["mean"])),
        BOUNDS,
        rows="time > 0",
        first_stage=MEAN,
    )
    return prepared, declared


def rounds(model, panel):
    return mm.bootstrap(mm.estimate(model, panel), rounds=3, workers=1).table[list(BOUNDS)].to_numpy()


@pytest.mark.parametrize("clusters", CLUSTERS)
@pytest.mark.parametrize("used", [lambda panel, x: x, lambda panel, x: panel.lag(x)], ids=["itself", "lagged"])
def test_each_round_is_that_of_a_declared_first_stage(clusters, used):
    np.testing.assert_allclose(*(rounds(model, CLUSTERS[clusters]) for model in twins(used)), atol=1e-6)


def test_a_lag_that_copies_cannot_give_needs_a_first_stage_that_follows_the_weights():
    def lagged_square(panel, x):
        return panel.lag(x**2)

    panel, weighted = CLUSTERS["periods"], twins(lagged_square, lambda panel: panel.average("x"))
    np.testing.assert_allclose(*(rounds(model, panel) for model in weighted), atol=1e-6)
    for used in (lagged_square, lambda panel, x: np.roll(x, 1)):
        with pytest.raises(mm.MomentmapError, match="prepare or procedure does not follow the weights"):
            rounds(twins(used)[0], panel)


def test_a_procedure_is_resampled_in_blocks():
    procedure = mm.Procedure(lambda panel: {"mean": panel["x"].mean()}, MEAN.parameters)
    options = {"errors": "bootstrap", "rounds": 10, "workers": 1}
    found, right = (mm.estimate(model, CLUSTERS["blocks of a panel"], **options) for model in (procedure, MEAN))
    assert found.std_errors == pytest.approx(right.std_errors)


@pytest.mark.parametrize("clusters", ["periods", "units"])
def test_the_first_stage_of_an_auxiliary_model_moves_in_a_recipes_bootstrap(clusters):
    recipes = [Recipe(mm.auxiliary(model)) for model in twins(lambda panel, x: x)]
    np.testing.assert_allclose(*(recipe.resampled(CLUSTERS[clusters], 3) for recipe in recipes), atol=1e-6)
