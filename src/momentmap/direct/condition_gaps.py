"""A GMM model's mean conditions as gaps, which gives them the tests that simulated moments have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isnan

import numpy as np

from momentmap.core.arrays import Array
from momentmap.core.errors import ModelFailure
from momentmap.core.matrices import whitened
from momentmap.core.shrinkage import intensity
from momentmap.direct.condition_system import System
from momentmap.direct.conditions import ConditionsFit
from momentmap.direct.noise import sampling_noise
from momentmap.inference.constants import through_constants
from momentmap.inference.distributions import ChiSquared
from momentmap.inference.first_order import FirstOrder
from momentmap.inference.gaps import Gaps
from momentmap.inference.influence import DATA
from momentmap.inference.sandwich import directions_of

FEW = 50  # clusters for each condition to spare, below which it matters that the weights are estimated


@dataclass(frozen=True, eq=False, kw_only=True)
class _ConditionGaps(Gaps):
    """`hansen` is the objective, if its weights are optimal. `factor` is the covariance's for small samples."""

    hansen: float | None
    factor: float
    is_small: bool
    is_centred: bool

    @cached_property
    def j_test(self) -> ChiSquared:
        """Hansen's J, or Newey's for other weights, with an uncentred covariance.

        From G clusters that cannot pass G. With few, (G - 1) J / (G - J) is used, which is Hotelling's T-squared.
        """
        test = super().j_test
        if not test.degrees_of_freedom or isnan(test.statistic):
            return test
        statistic = self.factor * test.statistic if self.hansen is None else self.hansen
        if not self.is_small:
            return replace(test, statistic=statistic, freedom=np.inf)
        clusters = self.noise.freedom + 1
        if self.is_centred and self.hansen is not None:
            return replace(test, statistic=statistic * (clusters - 1) / clusters)
        if statistic >= clusters:  # two steps' weights are not quite those at the estimate
            statistic = min(self.factor * test.statistic, clusters - 1e-9)
        return replace(test, statistic=(clusters - 1) * statistic / (clusters - statistic))


class ConditionSlopes(FirstOrder):
    """`gradients` are in the free parameters' own units, and `rank` is what the search found."""

    def __init__(self, gaps: Gaps, quantities: Sequence[str], gradients: Array, widths: Array, rank: int) -> None:
        self.quantities, self.targeted = quantities, [gaps.names[place] for place in gaps.targeted]
        self.slopes, self.gradients, self.root = gaps.slopes[gaps.targeted] * widths, gradients * widths, gaps.root
        self.covariance = gaps.noise[gaps.targeted].covariance(DATA)
        found = directions_of(whitened(self.covariance)[0] @ self.slopes)
        self.directions = found._replace(is_seen=found.sizes > (0.0 if rank == len(widths) else found.sizes[rank]))


def gaps_of_conditions(fit: ConditionsFit) -> Gaps:
    """Conditions that the estimate does not use are among them too, as a test of it."""
    problem, names, means, contributions, slopes = fit.problem, fit.names, fit.means, fit.contributions, fit.jacobian
    assert contributions is not None
    if problem.options.conditions:
        system = System(replace(problem, options=replace(problem.options, conditions=None)))
        try:
            means, contributions, slopes = (
                system.means(fit.theta),
                system.contributions(fit.theta)[0],
                system.jacobian(fit.theta, problem.free)[:, problem.free],
            )
            names = system.names
        except ModelFailure:  # one that is not used need not be finite
            pass
    correction, count, free = problem.options.correction, problem.clusters, len(fit.pinned)
    factor = 1.0 if correction == "none" else count / (count - 1)
    factor *= (len(problem) - 1) / (len(problem) - free) if correction == "regression" else 1.0
    is_small = correction != "none" and count < FEW * (len(fit.names) - free + fit.pinned.sum() + len(fit.walls.names))
    seen = fit.split(np.ones(free, dtype=bool))[0]
    targeted, noise = (
        np.array([names.index(name) for name in fit.names]),
        sampling_noise(fit, contributions, "sandwich"),
    )
    if constants := problem.calibration:
        system, moved = (
            System(replace(problem, options=replace(problem.options, conditions=names))),
            constants.positions,
        )
        jacobian = system.jacobian(fit.theta, np.isin(range(len(fit.theta)), moved))
        noise += through_constants(constants, jacobian[:, moved])
    is_shrunk = isinstance(problem.options.weights, str) and problem.options.weights == "shrunk"
    return _ConditionGaps(
        names,
        means,
        np.zeros(len(names)),
        targeted,
        noise,
        slopes,
        np.sqrt(len(problem)) * fit.root,
        fit.pinned,
        seen=np.linalg.qr(seen)[0],
        has_estimated_weights=bool(fit.is_optimal and is_small),
        shrinkage=intensity(noise[targeted].covariance(DATA), count) if is_shrunk else None,
        walls=fit.walls,
        hansen=fit.objective if fit.is_optimal and not constants else None,
        factor=factor,
        is_small=bool(is_small),
        is_centred=problem.options.centred,
    )
