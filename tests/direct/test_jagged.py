import numpy as np
import pytest

from momentmap.direct import Likelihood
from momentmap.direct.jagged import JaggedLikelihood
from momentmap.moments import Panel

VALUES = np.random.default_rng(0).normal(0.3, 1, 400)
PANEL = Panel.balanced({"x": VALUES[:, None]})


def rippled(theta, panel):
    """A normal mean, whose standard error is 0.05, with ripples on one row that are a little shorter than that."""
    return -((panel["x"] - theta["mean"]) ** 2) / 2 + (np.arange(400) == 0) * 0.4 * np.cos(150 * theta["mean"])


def test_the_search_looks_past_ripples_and_the_error_ignores_them():
    start = {"mean": VALUES.mean() + 0.1}
    stuck = Likelihood(rippled, {"mean": (-1, 1)}, start=start).fit(PANEL)
    fit = JaggedLikelihood(rippled, {"mean": (-1, 1)}, start=start).fit(PANEL)
    highest = max(rippled({"mean": mean}, PANEL).sum() for mean in np.linspace(0.1, 0.5, 2_000))
    assert stuck.log_likelihood + 0.1 < highest <= fit.log_likelihood + 1e-6
    assert np.linalg.norm(fit.influence) == pytest.approx(0.05, rel=0.1)
