import pandas as pd
import pytest

from momentmap.core.errors import MomentmapError

NOISY = """
import numpy as np

def moments(theta, seed):
    a, b = theta["a"], theta["b"]
    noise = 0.001 * np.random.default_rng(seed).normal(size=2) * (seed > 0)
    return {"x": np.exp(a) + noise[0], "y": a * b + b + noise[1], "z[%]": a + b**2, "gain": a - b}
"""


def test_two_step_weights_and_a_swarm_from_the_command(project, momentmap):
    (project / "toy.py").write_text(NOISY)
    two_step = "estimate out=out estimation.weights=simulated estimation.weight_samples=40 training.size=40"
    with pytest.raises(MomentmapError, match=r"Set model\.observations"):
        momentmap(two_step)
    search = "estimator=swarm estimator.solves=20 estimator.population=10 surrogate=local"
    printed = momentmap(f"{two_step} +model.observations=10000 targets.observations=100 {search}")
    assert "The covariance is the model's, over 40 samples" in printed
    a = pd.read_csv(project / "out" / "estimates.csv").iloc[0]
    assert a["estimate"] == pytest.approx(0.5, abs=1e-3)
    assert a["std_error"] == pytest.approx(0.01 / 1.6487, rel=0.3)
