import numpy as np
import pytest
from scipy.optimize import least_squares

import momentmap as mm
from momentmap.smm.search import Objectives, minimise_all
from momentmap.surrogates.base import Focus
from tests.support import drawn


def test_every_row_of_one_search_is_at_scipys_minimum():
    rng = np.random.default_rng(0)
    slopes = np.vstack([np.eye(4), rng.normal(0, 0.5, (3, 4))])

    def moment_map(points):
        values = np.exp(points @ slopes.T)
        return values, values[:, :, None] * slopes

    foci = []
    for _ in range(30):
        columns = np.append(rng.permutation(4), rng.permutation([4, 5, 6])[: rng.integers(4)])
        target = np.exp(slopes @ rng.uniform(-0.3, 1.3, 4))[columns] + rng.normal(0, 0.3, len(columns))
        root = 30 * np.tril(np.eye(len(columns)) + rng.normal(0, 0.2, (len(columns),) * 2))
        foci.append(Focus(columns, target, root, rng.uniform(0, 0.2, 4), rng.uniform(0.8, 1, 4)))
    found = minimise_all(moment_map, Objectives.of(foci), np.full((30, 1, 4), 0.5), np.full(30, 1e-10))
    assert found.converged.all()
    for focus, [point] in zip(foci, found.points, strict=True):
        peer = least_squares(
            lambda x, focus=focus: focus.root @ (np.exp(slopes @ x)[focus.columns] - focus.target),
            np.full(4, 0.5),
            bounds=(focus.lower, focus.upper),
            ftol=1e-14,
        )
        np.testing.assert_allclose(point, peer.x, atol=1e-5)


def test_moments_that_span_many_orders_of_magnitude_lead_to_the_truth():
    def growth(theta, seed):
        level = np.exp(theta["level"] / (1 - theta["share"]))
        return {"output": level, "variance": (level * theta["risk"]) ** 2, "labour": 1 - theta["share"]}

    truth, bounds = (
        {"share": 0.35, "level": 6.0, "risk": 0.1},
        {"share": (0, 0.95), "level": (1, 12), "risk": (0.01, 1)},
    )
    values = growth(truth, 0)
    targets = mm.Targets.of(values, std_errors={name: 0.05 * value for name, value in values.items()})
    exact = mm.refine(mm.estimate(drawn(growth, bounds, 400), targets), mm.Model(growth, bounds), workers=1)
    assert exact.parameters == pytest.approx(truth, rel=0.01)
    assert np.isfinite(list(exact.std_errors.values())).all()


@pytest.mark.parametrize("persistence", [0.99, 0.998])
def test_standard_errors_hold_where_a_moment_curves_sharply(persistence):
    def variance(theta, seed):
        return {"variance": 1 / (1 - theta["rho"] ** 2)}

    bounds, values = {"rho": (0, 0.9999)}, variance({"rho": persistence}, 0)
    targets = mm.Targets.of(values, std_errors={"variance": 0.02 * values["variance"]})
    start = mm.estimate(drawn(variance, bounds, 200), targets, surrogate=mm.Local())
    exact = mm.refine(start, mm.Model(variance, bounds), workers=1)
    assert exact.std_errors["rho"] == pytest.approx(0.01 * (1 - persistence**2) / persistence, rel=0.02)


def test_a_search_leaves_the_plateau_of_a_censored_moment():
    def issuing(theta, seed):
        return {"size": theta["scale"], "issuance": max(0.04 - theta["cost"], 0.0) ** 2}

    draws = drawn(issuing, {"scale": (0, 1), "cost": (0, 1)}, 300)
    targets = mm.Targets.of({"size": 0.5, "issuance": 0.0009}, std_errors={"size": 1e-4, "issuance": 1e-4})
    assert mm.estimate(draws, targets).parameters["cost"] == pytest.approx(0.01, abs=0.005)
