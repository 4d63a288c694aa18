"""What must not matter, for every estimator: orders, labels, units, untouched bounds, counts and idle moments.

One regression, y = a exp(b x) + error, is posed to each estimator, and then posed again in another way.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import momentmap as mm
from momentmap.moments import Mean, Panel, Recipe
from tests.support import drawn

NODES, MASSES = np.polynomial.legendre.leggauss(12)  # x is uniform on (-1, 1)


@dataclass(frozen=True)
class Posing:
    """`reach` is how far the bounds lie from the truth, and the units multiply b and the first moment."""

    seed: int
    shuffled_rows: bool = False
    relabelled: bool = False
    counted: bool = False
    parameters: str = "ab"
    moments: tuple[int, ...] = (0, 1, 2)
    unit_of_b: float = 1.0
    unit_of_moment: float = 1.0
    unit_of_weights: float = 1.0
    reach: float = 0.5
    idle_moment: bool = False

    @property
    def bounds(self):
        ends = np.array([-0.5, 1.1]) * self.reach
        bounds = {"a": tuple(np.maximum(2 + ends, 0.01)), "b": tuple(self.unit_of_b * (0.7 + ends))}
        return {name: bounds[name] for name in self.parameters}

    @property
    def panel(self):
        """200 rows in 100 clusters, of which a count repeats each once or twice."""
        random = np.random.default_rng(self.seed)
        x, error, firm = random.uniform(-1, 1, 200), random.normal(size=200), np.arange(200) // 2
        columns = {"x": x, "y": 2 * np.exp(0.7 * x) + 0.3 * error, "firm": firm, "count": random.integers(1, 3, 200)}
        frame = pd.DataFrame(columns)
        if not self.counted:
            frame = frame.loc[frame.index.repeat(frame["count"])].assign(count=self.unit_of_weights)
        if self.shuffled_rows:
            frame = frame.sample(frac=1, random_state=0)
        if self.relabelled:
            frame["firm"] = 10**17 + random.permutation(100)[frame["firm"]]
        kind = "counts" if self.counted else "sampling"
        return Panel.from_frame(frame, unit=None, time=None, cluster="firm", weight="count", weight_type=kind)

    def curve(self, theta, x):
        return theta["a"] * np.exp(theta["b"] / self.unit_of_b * x)

    def unit(self, power):
        return self.unit_of_moment if power == 0 else 1.0

    def likelihood(self, **options):
        def log_density(theta, panel):
            return -(((panel["y"] - self.curve(theta, panel["x"])) / 0.3) ** 2) / 2

        return mm.estimate(mm.Likelihood(log_density, self.bounds), self.panel, **options)

    def gmm(self, **options):
        def conditions(theta, panel):
            error, x = panel["y"] - self.curve(theta, panel["x"]), panel["x"]
            used = {f"m{power}": self.unit(power) * error * x**power for power in self.moments}
            return used | ({"idle": x} if self.idle_moment else {})

        used = [f"m{power}" for power in self.moments]
        return mm.estimate(mm.Conditions(conditions, self.bounds), self.panel, conditions=used, **options)

    def solved(self, theta, seed):
        curve = self.curve(theta, NODES) * MASSES / 2
        return {f"m{power}": self.unit(power) * curve @ NODES**power for power in self.moments} | {"idle": 0.0}

    def smm(self, surrogate):
        statistics = {f"m{power}": Mean(f"{self.unit(power)} * y * x ** {power}") for power in self.moments}
        targets = Recipe(statistics | ({"idle": Mean("x")} if self.idle_moment else {})).targets(self.panel)
        return mm.estimate(drawn(self.solved, self.bounds, 80), targets.targeting(statistics), surrogate=surrogate)

    def refined(self):
        return mm.refine(self.smm(mm.Local(2)), mm.Model(self.solved, self.bounds), workers=1)


# Each with the share of a standard error to which it is held. A map is learned anew, from other draws.
ESTIMATORS = {
    "likelihood": (Posing.likelihood, 1e-3),
    "hessian": (lambda posing: posing.likelihood(errors="hessian"), 1e-3),
    "gmm": (Posing.gmm, 1e-3),
    "iterated": (lambda posing: posing.gmm(weights="iterated"), 1e-3),
    "polynomial": (lambda posing: posing.smm(mm.Local(4)), 0.05),
    "emulator": (lambda posing: posing.smm(mm.Emulator(steps=100)), 0.05),
    "refined": (Posing.refined, 0.05),
}
CHANGES = {
    "the order of the rows": {"shuffled_rows": True},
    "the clusters' labels": {"relabelled": True},
    "counts for rows": {"counted": True},
    "the order of the parameters": {"parameters": "ba"},
    "the order of the moments": {"moments": (2, 0, 1)},
    "a small unit of a parameter": {"unit_of_b": 1e-7},
    "a large unit of a parameter": {"unit_of_b": 1e7},
    "a small unit of a moment": {"unit_of_moment": 1e-7},
    "a large unit of a moment": {"unit_of_moment": 1e7},
    "the unit of the weights": {"unit_of_weights": 1e4},
    "wider bounds": {"reach": 1.5},
    "an untargeted moment": {"idle_moment": True},
}


@cache
def numbers(estimator, posing):
    result = ESTIMATORS[estimator][0](posing)
    table = result.to_frame().set_index("parameter").loc[["a", "b"]]
    table.loc["b", ["estimate", "std_error", "lower_95", "upper_95"]] /= posing.unit_of_b
    tests = [mm.wald_test(result, {"b": 0.6 * posing.unit_of_b})] + ([mm.j_test(result)] if result.gaps else [])
    return table, np.sqrt([test.statistic for test in tests]), (result.trusted, len(result.warnings))


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_changes_no_estimate_error_test_or_warning(estimator, change):
    is_exact = (share := ESTIMATORS[estimator][1]) < 0.01  # otherwise an interval holds the map's own error too
    if estimator == "gmm" and "unit of a moment" in change:
        share = 0.05  # the first of two steps weighs the conditions alike, as in other packages
    for seed in range(2 if estimator == "likelihood" else 1):
        (old, old_tests, old_state), (new, new_tests, new_state) = (
            numbers(estimator, replace(Posing(seed), **changed)) for changed in ({}, CHANGES[change])
        )
        for column in ("estimate", "std_error", "lower_95", "upper_95")[: 4 if is_exact else 2]:
            np.testing.assert_array_less(abs(new[column] - old[column]), share * old["std_error"], column)
        np.testing.assert_allclose(new_tests, old_tests, rtol=share, atol=share)
        np.testing.assert_allclose(new.get("effective_clusters", 0), old.get("effective_clusters", 0), rtol=0.02)
        assert new_state == old_state


@pytest.mark.parametrize("reach", [1e3, 1e6])
@pytest.mark.parametrize("estimator", ["likelihood", "iterated"])
def test_bounds_so_wide_that_their_middle_overflows_change_nothing(estimator, reach):
    (old, _, old_state), (new, _, new_state) = (numbers(estimator, Posing(0, reach=each)) for each in (0.5, reach))
    np.testing.assert_allclose(new[["estimate", "std_error"]], old[["estimate", "std_error"]], rtol=1e-4)
    assert new_state == old_state


@pytest.mark.parametrize("estimator", ["gmm", "polynomial"])
def test_a_duplicated_moment_is_refused_by_name(estimator):
    with pytest.raises(mm.MomentmapError, match=r"m1, m1\.0 (is zero in every row|are linearly dependent)"):
        ESTIMATORS[estimator][0](Posing(0, moments=(0, 1, 2, 1.0)))


def test_an_independent_moment_that_no_parameter_moves_adds_only_its_own_square_to_j():
    posing = Posing(0)
    draws, values = drawn(posing.solved, posing.bounds, 80), posing.solved({"a": 2.01, "b": 0.7}, 0)
    targets = mm.Targets.of(values | {"m2": values["m2"] + 0.01, "idle": 0.03}, std_errors=dict.fromkeys(values, 0.02))
    narrow, wide = (
        mm.estimate(draws, each, surrogate=mm.Local(4)) for each in (targets.targeting(["m0", "m1", "m2"]), targets)
    )
    assert wide.parameters == pytest.approx(narrow.parameters, abs=1e-5)
    assert wide.std_errors == pytest.approx(narrow.std_errors, rel=1e-3)
    assert mm.j_test(wide).statistic == pytest.approx(mm.j_test(narrow).statistic + 1.5**2, rel=1e-3)
