import numpy as np
import pytest
from scipy.optimize import least_squares

import momentmap as mm
from tests.support import BOUNDS, COVARIANCE, CURVED, MOMENTS, TRUTH, curved, targets_at, vector, warned


def direct_search(targets):
    root = np.linalg.inv(np.linalg.cholesky(COVARIANCE))

    def residuals(theta):
        values = curved(dict(zip(BOUNDS, theta, strict=True)), 0)
        return root @ ([values[name] for name in MOMENTS] - targets.values)

    return least_squares(residuals, vector(TRUTH), bounds=np.array(list(BOUNDS.values())).T, xtol=1e-12, ftol=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("surrogate", [mm.Local(), mm.Paper(1, 0)], ids=str)
def test_refining_reaches_the_objective_of_a_direct_search(seed, surrogate, curved_draws):
    targets = targets_at(CURVED, gaps=np.random.default_rng(seed).normal(0, 0.2, 5))
    result, direct = mm.refine(mm.estimate(curved_draws, targets, surrogate=surrogate), CURVED), direct_search(targets)
    assert result.converged
    assert result.objective == pytest.approx(2 * direct.cost, rel=1e-4)
    assert np.all(np.abs(vector(result.parameters) - direct.x) < 0.1 * vector(result.std_errors))


def test_refining_counts_its_solves_and_stays_in_the_box(curved_draws, tmp_path):
    def logged(theta, seed):
        with (tmp_path / "solves").open("a") as log:
            print(*vector(theta), file=log)
        return curved(theta, seed)

    model = mm.Model(logged, dict(reversed(BOUNDS.items())), spot_check=False)
    targets = targets_at(CURVED, TRUTH | {"a": 2.0}).targeting(MOMENTS[:3])
    result = mm.refine(mm.estimate(curved_draws, targets, surrogate=mm.Paper(1)), model)
    assert result.parameters == pytest.approx(TRUTH | {"a": 2.0}, abs=2e-3)
    seen = np.loadtxt(tmp_path / "solves")
    assert result.model_solves + result.derivative_solves == len(seen)
    assert result.model_solves <= 10
    assert max(theta[0] for theta in seen) <= 2.0


def test_refining_says_when_it_runs_out_of_solves(curved_draws):
    result = mm.refine(mm.estimate(curved_draws, targets_at(CURVED), surrogate=mm.Paper(1, 0)), CURVED, max_solves=1)
    assert not result.converged
    assert warned(result, "did not converge")


def test_refining_on_a_model_that_always_fails_is_an_error(curved_draws):
    with pytest.raises(mm.MomentmapError, match="ZeroDivisionError"):
        mm.refine(mm.estimate(curved_draws, targets_at(CURVED)), mm.Model(lambda theta, seed: 1 / 0, BOUNDS))


def test_tiktak_agrees_with_a_direct_search_and_has_a_falling_trace(curved_draws):
    targets = targets_at(CURVED, gaps=np.array([0.02, -0.03, 0.01, 0.025, -0.015]))
    result = mm.tiktak(mm.estimate(curved_draws, targets), CURVED, starts=5, evaluations=60)
    np.testing.assert_allclose(vector(result.parameters), direct_search(targets).x, atol=1e-3)
    assert result.trace()["objective"].is_monotonic_decreasing
